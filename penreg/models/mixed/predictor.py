"""Predictions of a mixed model."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Matrix
from penreg.base.predictor import LinearPredictor, RegressionPredictor
from penreg.base.scoring import Predicted
from penreg.checks import check_choice, check_flag, reject_unknown
from penreg.design.grouping_factors import GroupingFactor
from penreg.design.new_groups import factors_in, groups_of
from penreg.errors import listing
from penreg.losses import Loss
from penreg.tuning.measures import suitable_measures

# For each grouping factor: the rows' labels, levels and columns, and the levels' effects.
Terms = list[tuple[pd.Series, Indices, Matrix, Matrix]]


@dataclass(frozen=True, eq=False)
class MixedPredictor(LinearPredictor):
    """The fixed effects, and a row of random effects for each group."""

    tag: ClassVar[str] = "mixed"
    for_new_groups: ClassVar[dict[str, bool]] = {"random_effects": False}

    effects_by_group: Matrix

    def predicted(self, data: Any, **options: Any) -> Predicted:
        options["which"] = "linear"
        eta = self.predict(data, **options)
        if self.family.quadratic:
            return Predicted.of(eta)
        new = self.encode(data, options.get("offset"), options.get("unseen", "raise"))
        return Predicted(eta.index, eta.to_numpy()[None], new.spread(new.offset))

    def _terms(self, data: Any, index: pd.Index, groups: Any, exog_re: Any, unseen: str) -> Terms:
        found = groups_of(self.design, data, index, groups, exog_re, unseen)
        return [(*found, self.effects_by_group)]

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
        which : {"mean", "linear", "class"}, default "mean"
            The expected response, the linear predictor, or a binomial model's likelier class.
        random_effects : bool, default True
            Add each known group's effects. With False, all are zero: the population's prediction.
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
        check_choice("which", which, ["mean", "linear", *["class"] * bool(self.family.classes)])
        check_choice("new_groups", new_groups, ["population", "nan", "raise"])
        if (data is None or self.design.groups is None) and not (
            groups is None and exog_re is None
        ):
            raise ValueError("groups= and exog_re= are for new rows of a model that has groups.")
        index, (eta,) = self.linear_predictor(data, offset, unseen)
        grouped = check_flag("random_effects", random_effects) and self.design.groups is not None
        for labels, codes, Z, effects in (
            self._terms(data, index, groups, exog_re, unseen) if grouped else []
        ):
            new = (codes < 0) & labels.notna().to_numpy()
            if new_groups == "raise" and new.any():
                raise ValueError(
                    f"The fit did not see the groups {listing(labels[new].unique().tolist())}. "
                    "Pass new_groups='population' to give them no random effects."
                )
            added = np.where(codes < 0, np.nan, (Z * effects[codes]).sum(axis=1))
            eta = eta + np.where(new & (new_groups == "population"), 0.0, added)
        plain = RegressionPredictor(self.design, self.slopes, self.intercepts, self.family)
        return plain.labelled(index, eta, which)


@dataclass(frozen=True, eq=False)
class MultilevelPredictor(MixedPredictor):
    """Any family, and the effects of each of several `factors`, or else of the design's groups."""

    tag: ClassVar[str] = "multilevel"

    factors: list[GroupingFactor]
    effects_by_factor: list[Matrix]
    loss: Loss

    @property
    def measures(self) -> list[str]:
        return super().measures if self.loss.quadratic else suitable_measures(self.loss)

    def _terms(self, data: Any, index: pd.Index, groups: Any, exog_re: Any, unseen: str) -> Terms:
        if not self.factors:
            return [
                (
                    *groups_of(self.design, data, index, groups, exog_re, unseen),
                    self.effects_by_factor[0],
                )
            ]
        if groups is not None or exog_re is not None:
            raise ValueError("The formula's grouping columns are read from the data. Drop groups=.")
        found = factors_in(self.design, self.factors, data, index, unseen)
        return [(*one, own) for one, own in zip(found, self.effects_by_factor, strict=True)]
