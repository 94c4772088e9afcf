"""Held-out scores of any path of regression coefficients."""

from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np

from penreg.arrays import Indices, Matrix
from penreg.errors import warn
from penreg.estimation.estimator import Estimator
from penreg.estimation.fitted_path import LinearFits
from penreg.estimation.subsample import Subsample
from penreg.losses.cox import Cox
from penreg.progress import Tick
from penreg.tuning import survival_scores
from penreg.tuning.estimator import HeldOut, PathEstimator
from penreg.tuning.folds import Fold, require_fit_without_each, times_held_out
from penreg.tuning.measures import DEVIANCE, Measure
from penreg.tuning.options import FitOptions
from penreg.tuning.scores import Curve, FoldScore, pool

AnyLinearFits = TypeVar("AnyLinearFits", bound=LinearFits)


@dataclass(frozen=True, eq=False)
class RegressionEstimator(PathEstimator[AnyLinearFits]):
    """The estimator of a model whose fits are coefficients of the design's columns.

    A subclass writes `fit`, which returns `LinearFits`. The rest follows from the loss.

    Attributes
    ----------
    regression : The rows, the loss and the penalty, and the solver for them.
    """

    regression: Estimator
    measure: Measure = DEVIANCE

    @property
    def cells(self) -> int:
        return int(self.regression.X.size)

    def subset(self, part: Subsample) -> Self:
        return replace(self, regression=self.regression.subset(part))

    def fit_folds(
        self, folds: list[Fold], paths: list[AnyLinearFits], options: FitOptions, tick: Tick
    ) -> list[list[HeldOut]]:
        require_fit_without_each(folds, self.regression.loss, "choose lam without folds")
        return super().fit_folds(folds, paths, options, tick)

    def linear_predictors(self, fits: LinearFits, places: Indices) -> Matrix:
        """Return the linear predictors of some of its rows, for each `lam`."""
        whole = self.regression
        eta = fits.linear(whole.X, whole.rows[places]) + whole.offset[..., places]
        if not whole.loss.has_intercept:
            # Measured from the means of all the rows, so that the folds can be compared.
            eta -= (fits.slopes[:, 0] @ whole.columns.centre[fits.columns])[:, None]
        return eta

    def score(self, training: Self, fits: AnyLinearFits, fold: Fold) -> Any:
        loss, convention = self.regression.loss, self.regression.convention
        if not isinstance(loss, Cox):
            eta = self.linear_predictors(fits, fold.test.rows)
            return self.measure.score(loss, fold.test, eta, convention.scores_both_classes)
        eta = self.linear_predictors(fits, np.arange(len(loss.y)))
        if self.measure.maximize:
            return survival_scores.concordance(loss, fold, eta)
        return survival_scores.added_deviance(loss, fold, eta, convention.cox_cv_by_rows)

    def curve(self, scores: list[Any], folds: list[Fold]) -> Curve:
        return checked_curve(scores, folds, self.measure, self.regression.convention.se_over_folds)


def checked_curve(
    scores: list[FoldScore | None], folds: list[Fold], measure: Measure, over_folds: bool
) -> Curve:
    """Pool the folds that could be scored. Warn of the others, and of infinite scores."""
    scored = [score for score in scores if score is not None]
    if len(scored) < len(scores):
        lack = "hold one class only" if measure.name == "auc" else "have no pair to compare"
        problem = f"{len(scores) - len(scored)} of the {len(scores)} folds {lack}"
        if len(scored) < 2:
            raise ValueError(f"{problem}, so they have no {measure.title}. Use measure='deviance'.")
        warn(f"{problem}, and are left out of the {measure.title}. Use fewer folds.")
    curve = pool(scored, over_folds, times_held_out(folds))
    if lost := np.isinf(curve.mean).sum():
        problem = (
            f"At {lost} of the {len(curve.mean)} lams, a held-out row gets an impossible or "
            "infinite mean"
        )
        advice = "Use the log link, or choose lam by 'aic' or 'bic'."
        if lost == len(curve.mean):
            raise ValueError(f"{problem}. {advice}")
        warn(f"{problem}, so those cannot be chosen. {advice}")
    return curve
