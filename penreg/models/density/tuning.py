"""Choosing a density's `lam`."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from penreg.arrays import Vector
from penreg.design.sample import Sample
from penreg.estimation.criteria import StrictCriterion
from penreg.estimation.fits import Fits
from penreg.estimation.grid import Grid
from penreg.models.density.estimator import DensityEstimator
from penreg.parallel import run_all
from penreg.solvers.problem import Control
from penreg.tuning.choice import Selection, choose_by_scores, choose_least
from penreg.tuning.sample_folds import WeightedFold
from penreg.tuning.scores import FoldScore

# The wider the domain is than the data, the further down the path its best lam lies.
_MIN_RATIOS = (1e-4, 1e-7, 1e-10)


@dataclass(frozen=True, eq=False)
class DensityTuner:
    """The sample's `points`, and the `means` of the functions there."""

    estimator: DensityEstimator
    sample: Sample
    points: pd.DataFrame
    means: Vector
    control: Control

    def fit(
        self,
        lam: float | str,
        grid: Grid,
        ebic_gamma: float,
        splits: list[WeightedFold],
        n_jobs: int | None,
        tick: Callable[[int], None],
    ) -> tuple[Fits, Selection]:
        """Return the fits and the choice among them. Only cross-validation needs `splits`."""
        whole, sample = self.estimator.of(self.means), self.sample
        if not isinstance(lam, str):
            return whole.fit_at(lam, self.control), Selection(0)
        if lam == "mdl":
            least = 2 * math.sqrt(2 * math.log(2 * len(self.means)) / sample.size)
            return whole.fit_at(least, self.control), Selection(0, "mdl")
        default = grid.lams is None and grid.min_ratio is None and grid.count > 1
        for ratio in _MIN_RATIOS if default else [grid.min_ratio]:
            fits = whole.fit(replace(grid, min_ratio=ratio), self.control)
            bics = self._criterion("bic", fits, 0.0)
            if len(bics) < 2 or bics[-1] > bics[:-1].min() - 0.02:
                break
        tick(grid.count)
        reason = fits.solution.stop_reason
        if not splits:
            return fits, choose_least(
                lam, self._criterion(lam, fits, ebic_gamma), fits.lams, reason, []
            )
        scores = run_all(
            lambda one: self._score(one, fits.lams, tick), splits, n_jobs, whole.X.size
        )
        rest = fits.lams, fits.nonzero, reason, sample.index, sample.rows
        return fits, choose_by_scores(lam, scores, [split.fold for split in splits], *rest)

    def _log_densities(self, fits: Fits, means: Vector) -> Vector:
        """Return each fit's mean log-density of data that have these means."""
        thetas = self.estimator.coefficients(fits)
        return thetas @ means - self.estimator.log_constants(thetas)

    def _criterion(self, rule: str, fits: Fits, ebic_gamma: float) -> Vector:
        n, count = self.sample.size, len(self.means)
        criterion = StrictCriterion(rule, n, ebic_gamma, crowded=False)
        rows = zip(n * self._log_densities(fits, self.means), fits.nonzero, strict=True)
        return np.array([criterion(llf, chosen, count, chosen) for llf, chosen in rows])

    def _score(self, split: WeightedFold, lams: Vector, tick: Callable[[int], None]) -> FoldScore:
        """Return minus twice the held-out rows' mean log-density."""
        training, held_out = (
            self.estimator.means(self.points[weights > 0], weights[weights > 0])
            for weights in (split.train, split.test)
        )
        fits = self.estimator.of(training).fit(Grid(lams), self.control, tick)
        scores = -2 * self._log_densities(fits, held_out)
        return FoldScore(scores, None, float(split.test.sum()), split.fold.test.size)
