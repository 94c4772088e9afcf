"""The path estimator of a penalized GLM, with its relaxed fits and the rule "mdl"."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from penreg.arrays import Vector
from penreg.errors import NoEstimateError
from penreg.estimation.fits import Fits
from penreg.estimation.grid import Grid
from penreg.estimation.subsample import Subsample
from penreg.losses.cox import Cox
from penreg.models.glm.description_length import minimum_description_length
from penreg.models.glm.relaxed import relaxed
from penreg.progress import Tick
from penreg.solvers.problem import Control
from penreg.tuning.estimator import HeldOut
from penreg.tuning.folds import Fold
from penreg.tuning.options import FitOptions
from penreg.tuning.penalized import PenalizedEstimator
from penreg.tuning.scores import Curve
from penreg.tuning.survival_scores import pooled_deviance


@dataclass(frozen=True, eq=False)
class GLMEstimator(PenalizedEstimator):
    """Gives a path for each of `blends`, which are in increasing order.

    Attributes
    ----------
    sigma : The error's known standard deviation, for the rule "mdl".
    pooled : Whether a fold gives its held-out predictors in place of a score.
    """

    blends: Sequence[float] = (1.0,)
    sigma: float | None = None
    pooled: bool = False

    def _blended(self, fits: Fits, control: Control) -> list[Fits]:
        return relaxed(fits, self.blends, self.regression.names, control)

    def paths(self, options: FitOptions, tick: Tick) -> list[Fits]:
        return self._blended(self.fit(options.grid, options.control, tick), options.control)

    def fit_at(self, lam: float, grid: Grid, control: Control, tick: Tick) -> Fits:
        return self._blended(super().fit_at(lam, grid, control, tick), control)[0]

    def refit(self, fits: Fits, lam: float, control: Control) -> Fits:
        found = super().refit(fits, lam, control)
        return relaxed(found, [fits.blend], self.regression.names, control)[0]

    def description_length(self) -> tuple[float, float, list[str]]:
        return minimum_description_length(self.regression, self.sigma)

    def fold_paths(self, lams: Vector, control: Control, tick: Tick) -> list[Fits]:
        (fits,) = super().fold_paths(lams, control, tick)
        try:
            return self._blended(fits, control)
        except NoEstimateError:
            empty = self.regression.fit(Grid(count=1), control)
            return [fits if blend == 1 else empty for blend in self.blends]

    def _pools(self, folds: list[Fold]) -> bool:
        """Say whether the folds' predictors are scored together, as ncvreg does for a Cox model."""
        whole = self.regression
        if (
            not isinstance(whole.loss, Cox)
            or whole.convention.se_over_folds
            or self.measure.maximize
        ):
            return False
        rows, counts = _held_out(folds)
        return counts is not None or np.array_equal(np.sort(rows), np.arange(len(whole.rows)))

    def fit_folds(
        self, folds: list[Fold], paths: list[Fits], options: FitOptions, tick: Tick
    ) -> list[list[HeldOut]]:
        if not self.pooled and self._pools(folds):
            return replace(self, pooled=True).fit_folds(folds, paths, options, tick)
        return super().fit_folds(folds, paths, options, tick)

    def score(self, training: Self, fits: Fits, fold: Fold) -> Any:
        if self.pooled:
            return self.linear_predictors(fits, fold.test.rows)
        return super().score(training, fits, fold)

    def curve(self, scores: list[Any], folds: list[Fold]) -> Curve:
        if isinstance(loss := self.regression.loss, Cox) and self._pools(folds):
            shared = min(map(len, scores))
            predictors = np.hstack([one[:shared] for one in scores])
            scores = [pooled_deviance(_held_out(folds).of(loss), predictors)]
        return super().curve(scores, folds)


def _held_out(folds: list[Fold]) -> Subsample:
    """Return the units that the folds hold out, fold after fold."""
    rows, counts = zip(*(fold.test for fold in folds), strict=True)
    return Subsample(np.hstack(rows), None if counts[0] is None else np.hstack(counts))
