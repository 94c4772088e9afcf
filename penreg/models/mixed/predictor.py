"""Predictions of a mixed model."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from penreg.arrays import Matrix
from penreg.base.predictor import LinearPredictor
from penreg.base.scoring import Predicted
from penreg.checks import check_choice, check_flag, reject_unknown
from penreg.design.new_groups import groups_of
from penreg.errors import listing


@dataclass(frozen=True, eq=False)
class MixedPredictor(LinearPredictor):
    """The fixed effects, and a row of random effects for each group."""

    tag: ClassVar[str] = "mixed"

    effects_by_group: Matrix

    def predicted(self, data: Any, **options: Any) -> Predicted:
        return Predicted.of(self.predict(data, **options))

    def predict(
        self,
        data: Any = None,
        which: str = "mean",
        *,
        random_effects: bool = True,
        new_groups: str = "population",
        groups: Any = None,
        exog_re: Any = None,
        offset: Any = None,
        unseen: str = "raise",
        **unknown: Any,
    ) -> pd.Series:
        """Predict for new rows, or for the training rows.

        Parameters
        ----------
        data, offset, unseen
            As in `PenalizedResults.predict`.
        which : {"mean", "linear"}, default "mean"
            The two are the same.
        random_effects : bool, default True
            Add each known group's effects. With False, it is the population's prediction.
        new_groups : {"population", "nan", "raise"}, default "population"
            What a group that the fit did not see gets. By default its effects are zero.
        groups, exog_re : array, optional
            The new rows' groups and random effects' columns, if the model's were arrays.

        Returns
        -------
        pandas.Series
            A row with a missing value or group gets NaN.
        """
        known = ["data", "which", "random_effects", "new_groups", "groups", "exog_re"]
        reject_unknown("predict", unknown, [*known, "offset", "unseen"])
        check_choice("which", which, ["mean", "linear"])
        check_choice("new_groups", new_groups, ["population", "nan", "raise"])
        if (data is None or self.design.groups is None) and not (
            groups is None and exog_re is None
        ):
            raise ValueError("groups= and exog_re= are for new rows of a model that has groups.")
        index, (eta,) = self.linear_predictor(data, offset, unseen)
        if check_flag("random_effects", random_effects) and self.design.groups is not None:
            labels, codes, Z = groups_of(self.design, data, index, groups, exog_re, unseen)
            new = (codes < 0) & labels.notna().to_numpy()
            if new_groups == "raise" and new.any():
                raise ValueError(
                    f"The fit did not see the groups {listing(labels[new].unique().tolist())}. "
                    "Pass new_groups='population' to give them no random effects."
                )
            added = np.where(codes < 0, np.nan, (Z * self.effects_by_group[codes]).sum(axis=1))
            eta = eta + np.where(new & (new_groups == "population"), 0.0, added)
        return pd.Series(eta, index=index)
