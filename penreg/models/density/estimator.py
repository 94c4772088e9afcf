"""A log-density's path, its criteria and its held-out score."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from penreg.arrays import Vector
from penreg.estimation.criteria import StrictCriterion
from penreg.estimation.fits import Fits
from penreg.estimation.grid import Grid
from penreg.estimation.subsample import Subsample
from penreg.models.density.quadrature import Quadrature
from penreg.progress import Tick, no_progress
from penreg.solvers.problem import Control
from penreg.tuning.estimator import PathEstimator
from penreg.tuning.folds import Fold
from penreg.tuning.regression import PenalizedEstimator, solver_advice
from penreg.tuning.scores import FoldScore

# The wider the domain is than the data, the further down the path its best lam lies.
_MIN_RATIOS = (1e-4, 1e-7, 1e-10)


@dataclass(frozen=True, eq=False)
class DensityEstimator(PathEstimator[Fits]):
    """The sample's `points` and `weights`. `n` is the number of observations in the likelihood."""

    quadrature: Quadrature
    points: pd.DataFrame
    weights: Vector
    n: float

    @cached_property
    def means(self) -> Vector:
        """The functions' means over the sample, which are all that a fit needs of it."""
        return self.quadrature.means(self.points, self.weights)

    @property
    def _regression(self) -> PenalizedEstimator:
        return PenalizedEstimator(self.quadrature.of(self.means))

    @property
    def cells(self) -> int:
        return self._regression.cells

    def subset(self, part: Subsample) -> Self:
        return replace(self, points=self.points.iloc[part.rows], weights=part.weights(self.weights))

    def fit(self, grid: Grid, control: Control, tick: Tick) -> Fits:
        default = grid.lams is None and grid.min_ratio is None and grid.count > 1
        if not default:
            return self._regression.fit(grid, control, tick)
        for ratio in _MIN_RATIOS:
            fits = self._regression.fit(replace(grid, min_ratio=ratio), control, no_progress)
            bics = self.criterion("bic", fits, 0.0)[0]
            if len(bics) < 2 or bics[-1] > bics[:-1].min() - 0.02:
                break
        tick(grid.count)
        return fits

    def fit_at(self, lam: float, grid: Grid, control: Control, tick: Tick) -> Fits:
        return self._regression.fit_at(lam, grid, control, tick)

    def description_length(self) -> tuple[float, None, list[str]]:
        return 2 * math.sqrt(2 * math.log(2 * len(self.means)) / self.n), None, []

    def log_densities(self, fits: Fits) -> Vector:
        """Return each fit's mean log-density of this sample."""
        thetas = self.quadrature.coefficients(fits)
        return thetas @ self.means - self.quadrature.log_constants(thetas)

    def criterion(self, rule: str, fits: Fits, ebic_gamma: float) -> tuple[Vector, list[str]]:
        criterion, count = StrictCriterion(rule, self.n, ebic_gamma, crowded=False), len(self.means)
        rows = zip(self.n * self.log_densities(fits), fits.nonzero, strict=True)
        return np.array([criterion(llf, chosen, count, chosen) for llf, chosen in rows]), []

    def score(self, training: Self, fits: Fits, fold: Fold) -> FoldScore:
        held_out = self.subset(fold.test)
        scores = -2 * held_out.log_densities(fits)
        return FoldScore(scores, None, float(held_out.weights.sum()), fold.test.size)

    def convergence_advice(self, fits: Fits, control: Control) -> str:
        return solver_advice(fits, control)
