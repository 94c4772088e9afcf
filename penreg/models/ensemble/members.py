"""The members of an ensemble: their subspaces, their fits and their predictions."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.estimation.estimator import LEAST_L1_SHARE, Estimator
from penreg.estimation.fits import Fits
from penreg.estimation.grid import Grid, geometric
from penreg.inference.resampling import Resampling
from penreg.progress import Tick
from penreg.saving.codec import record
from penreg.solvers.alternatives.lars import LeastAngle
from penreg.solvers.path import PathSolver
from penreg.solvers.path_solution import PathSolution
from penreg.solvers.problem import Control
from penreg.tuning.folds import Fold
from penreg.tuning.measures import Measure
from penreg.tuning.options import FitOptions
from penreg.tuning.regression import PenalizedEstimator
from penreg.tuning.select import Selection, select

TRIMMED = "trimmed"
_CHUNK_ROWS = 4096


@record("ensemble_member")
@dataclass(frozen=True, eq=False)
class Member:
    """The fits on one subspace: a whole path, or the one fit that a rule chose.

    Attributes
    ----------
    offered, columns : The design's columns in the subspace, and those that are ever nonzero.
    slopes, intercepts : A row, and a value, for each of `lams`, in the units of the data.
    cut : How many predictions are dropped at each end before they are averaged.
    """

    offered: Indices
    columns: Indices
    lams: Vector
    slopes: Matrix
    intercepts: Vector
    cut: int
    converged: bool
    kkt: float

    @property
    def middle(self) -> slice:
        """What trimming keeps."""
        return slice(self.cut, len(self.lams) - self.cut)

    def linear(self, matrix: Any) -> Vector:
        """Return each row's trimmed mean of the linear predictors, without the offset."""
        means = np.empty(matrix.shape[0])
        for first in range(0, len(means), _CHUNK_ROWS):
            rows = slice(first, first + _CHUNK_ROWS)
            eta = matrix[rows][:, self.columns] @ self.slopes.T + self.intercepts
            means[rows] = np.sort(eta, axis=1)[:, self.middle].mean(axis=1)
        return means


def units_of(estimator: Estimator) -> Indices:
    """Return what is drawn with each column: itself or its group, or -1 if it is never drawn."""
    drawn = (estimator.base.allowed & ~estimator.base.free)[:-1]
    labels = np.arange(len(drawn)) if estimator.groups is None else estimator.groups
    units = np.full(len(drawn), -1)
    units[drawn] = np.unique(labels[drawn], return_inverse=True)[1]
    return units


def draw_subspace(estimator: Estimator, size: int | None, rng: np.random.Generator) -> Indices:
    """Return the free columns and `size` others; without a size, those of a bootstrap sample."""
    units = units_of(estimator)
    count = int(units.max(initial=-1)) + 1
    drawn = rng.choice(count, count if size is None else min(size, count), replace=size is None)
    return np.flatnonzero(np.isin(units, drawn) | estimator.base.free[:-1])


def _trimmed_grid(estimator: Estimator, options: FitOptions) -> Grid:
    """Start at the lasso's largest `lam`. With a ridge part, fits above it are nearly empty."""
    grid, share = options.grid, estimator.base.penalty.kind.l1_share
    if grid.lams is not None or grid.min_ratio is None or share == 1:
        return grid
    largest = estimator.fit(Grid(count=1), options.control).lams[0] * max(share, LEAST_L1_SHARE)
    return replace(grid, lams=geometric(largest, grid.min_ratio, grid.count))


def on_subspace(whole: Estimator, offered: Indices) -> Estimator:
    """Return the estimator of the `offered` columns, as if the data had no others."""
    return replace(
        whole,
        X=whole.X if len(offered) == whole.X.shape[1] else whole.X[:, offered],
        names=[whole.names[j] for j in offered],
        factors=whole.factors[offered],
        groups=None if whole.groups is None else whole.groups[offered],
        bounds=None if whole.bounds is None else whole.bounds[:, offered],
    )


def fit_member(
    estimator: PenalizedEstimator,
    offered: Indices,
    options: FitOptions,
    folds: list[Fold],
    trim: float,
) -> tuple[Member, bool]:
    """Return the member of a subspace, and whether its path and its folds all converged."""
    if options.lam == TRIMMED:
        grid, places = _trimmed_grid(estimator.regression, options), slice(None)
        selection = Selection(estimator, estimator.regression.fit(grid, options.control))
    else:
        selection = select(estimator, options, folds, warns=False)
        places = slice(selection.position, selection.position + 1)
    fits: Fits = selection.fits
    slopes = fits.slopes[places, 0]
    used = slopes.any(axis=0)
    member = Member(
        offered=offered,
        columns=offered[fits.columns[used]],
        lams=fits.lams[places],
        slopes=slopes[:, used],
        intercepts=fits.intercepts[places, 0],
        cut=int(trim * len(slopes)),
        converged=bool(fits.converged[places].all()),
        kkt=float(fits.kkt[places].max()),
    )
    return member, bool(fits.converged.all()) and not len(selection.unconverged_in_folds)


def fit_members(
    size: int | None,
    count: int,
    measure: Measure,
    trim: float,
    whole: Estimator,
    options: FitOptions,
    folds: list[Fold],
) -> list[tuple[Member, bool]]:
    """Return `fit_member` of `count` random subspaces."""

    def one(rng: np.random.Generator) -> tuple[Member, bool]:
        offered = draw_subspace(whole, size, rng)
        estimator = PenalizedEstimator(on_subspace(whole, offered), measure)
        return fit_member(estimator, offered, options.nested(), folds, trim)

    return Resampling(count, options.seed, options.n_jobs, options.progress).run(one, whole.X.size)


class LarsEstimator(Estimator):
    """The lasso's estimator and grid, with the path of least angle regression in its place."""

    def _penalized(self, grid: Grid, control: Control, tick: Tick) -> PathSolution:
        lams = grid.lams
        if lams is None:
            ratio = self.convention.min_ratio(self.loss.sample_size, self.columns.p)
            lams = self._default_lams(PathSolver(self.problem, control), grid, ratio)
        return LeastAngle(self.problem).run(lams[lams > 0], tick)
