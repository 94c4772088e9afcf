"""The path estimator of a penalized GLM."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from penreg.estimation.fits import Fits
from penreg.estimation.subsample import Subsample
from penreg.inference.randomized import Randomization
from penreg.losses.cox import Cox
from penreg.models.glm.description_length import minimum_description_length
from penreg.tuning.folds import Fold
from penreg.tuning.regression import PenalizedEstimator
from penreg.tuning.scores import Curve
from penreg.tuning.survival_scores import pooled_deviance


@dataclass(frozen=True, eq=False)
class GLMEstimator(PenalizedEstimator):
    """Adds the rule "mdl", and ncvreg's way to score a Cox model.

    Attributes
    ----------
    sigma : The error's known standard deviation, for the rule "mdl".
    randomization : The noise that `regression` has in its loss, if it has any.
    pooled : Whether a fold gives its held-out predictors in place of a score.
    """

    sigma: float | None = None
    randomization: Randomization | None = None
    pooled: bool = False

    def description_length(self) -> tuple[float, float, list[str]]:
        return minimum_description_length(self.regression, self.sigma)

    def _pools(self, folds: list[Fold]) -> bool:
        """Say whether the folds' predictors are scored together, as ncvreg does for a Cox model."""
        whole = self.regression
        if self.randomization is not None:
            return False
        if (
            not isinstance(whole.loss, Cox)
            or whole.convention.se_over_folds
            or self.measure.maximize
        ):
            return False
        rows, counts = _held_out(folds)
        return counts is not None or np.array_equal(np.sort(rows), np.arange(len(whole.rows)))

    def for_folds(self, folds: list[Fold]) -> Self:
        return replace(super().for_folds(folds), pooled=self._pools(folds))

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
