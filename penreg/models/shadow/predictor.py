"""Predictions of a shadow model, which are differences."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from penreg.base.predictor import LinearPredictor
from penreg.checks import check_choice, reject_unknown
from penreg.errors import warn


@dataclass(frozen=True, eq=False)
class ShadowPredictor(LinearPredictor):
    """β, and the linear predictor of the mean training row."""

    tag: ClassVar[str] = "shadow"

    origin: float

    def predict(
        self,
        data: Any = None,
        which: str = "mean",
        *,
        baseline: Any = None,
        offset: Any = None,
        unseen: str = "raise",
        **unknown: Any,
    ) -> pd.Series:
        """Predict differences in the mean response, between rows that have the same shadow.

        The response's level is not identified. Without `baseline`, a warning says so.

        Parameters
        ----------
        data, offset, unseen
            As in `PenalizedResults.predict`.
        which : {"mean", "linear"}, default "mean"
            The two are the same.
        baseline : "mean", or one row of data, optional
            What the differences are from: by default, the mean of the training rows.

        Returns
        -------
        pandas.Series
        """
        reject_unknown("predict", unknown, ["data", "which", "baseline", "offset", "unseen"])
        check_choice("which", which, ["mean", "linear"])

        index, (eta,) = self.linear_predictor(data, offset, unseen)
        if baseline is None:
            warn(
                "The intercept is not identified, so these are differences from the mean training "
                "row, and not values of the response. Pass baseline='mean', or a row, to say so."
            )
        if baseline is None or isinstance(baseline, str):
            check_choice("baseline", baseline or "mean", ["mean"])
            origin = self.origin
        else:
            if self.design.encoder.offset_option is True:
                raise ValueError("The baseline's offset is unknown. Give offset= a column's name.")
            (origins,) = self.linear_predictor(baseline, None, unseen)[1]
            if len(origins) != 1 or np.isnan(origins[0]):
                raise ValueError("baseline must be one row, with no missing value.")
            origin = origins[0]
        return pd.Series(eta - origin, index=index, name="difference")
