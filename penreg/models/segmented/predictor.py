"""Predictions of a segmented regression."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from penreg.arrays import Indices
from penreg.base.predictor import LinearPredictor
from penreg.base.scoring import Predicted
from penreg.checks import check_choice, reject_unknown
from penreg.design.rows import side_column
from penreg.design.table import Table, as_frame, is_frame
from penreg.design.times import read_times


@dataclass(frozen=True, eq=False)
class SegmentedPredictor(LinearPredictor):
    """A row of coefficients for each segment, and the time at which each of them starts."""

    tag: ClassVar[str] = "segmented"

    firsts: pd.Index

    def segment_of(self, data: Any, given: Any, index: pd.Index) -> Indices:
        """Return each row's segment, or -1 if it has no time."""
        option, what, times = self.design.encoder.time_option, "time", self.design.time
        if data is not None:
            table = Table(as_frame(data)) if is_frame(data) or isinstance(data, pd.Series) else None
            if given is None and (option is True or table is None):
                raise ValueError("New rows need their times too: predict(data, time=...).")
            given = option if given is None else given
            what, column = side_column("time", given, table, index, labelled=hasattr(data, "iloc"))
            times = read_times(what, column)
        segments = np.full(len(index), -1)
        if (known := ~times.isna()).any():
            try:
                segments[known] = (
                    np.sum([times[known] >= first for first in self.firsts], axis=0).clip(1) - 1
                )
            except TypeError:
                raise ValueError(
                    f"{what} holds {times.dtype}, but the fit had {self.firsts.dtype}. Convert it."
                ) from None
        return segments

    def predicted(self, data: Any, **options: Any) -> Predicted:
        return Predicted.of(self.predict(data, **options))

    def predict(
        self,
        data: Any = None,
        which: str = "mean",
        *,
        time: Any = None,
        offset: Any = None,
        unseen: str = "raise",
        **unknown: Any,
    ) -> Any:
        """Predict each row by the segment that its time is in. Later times are in the last.

        Parameters
        ----------
        data, offset, unseen
            As in `PenalizedResults.predict`.
        which : {"mean", "linear", "segments"}, default "mean"
            The first two are the same. The third gives every segment's, and needs no time.
        time : array or column name, optional
            The new rows' times. They are needed if the model's were an array.

        Returns
        -------
        pandas.Series, or pandas.DataFrame with a column for each segment
        """
        reject_unknown("predict", unknown, ["data", "which", "time", "offset", "unseen"])
        check_choice("which", which, ["mean", "linear", "segments"])
        if data is None and time is not None:
            raise ValueError("time= is for new rows. Pass them as well: predict(data, time=...).")
        index, eta = self.linear_predictor(data, offset, unseen)
        if which == "segments":
            return pd.DataFrame(eta.T, index, pd.RangeIndex(len(eta), name="segment"))
        segments = self.segment_of(data, time, index)
        return pd.Series(
            np.where(segments < 0, np.nan, eta[segments, np.arange(len(index))]), index
        )
