"""The estimator of a logistic or Poisson model, which passes over the partitions to fit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.errors import NoEstimateError
from penreg.estimation.fits import Fits
from penreg.estimation.grid import Grid, geometric
from penreg.estimation.unpenalized import solve_unpenalized
from penreg.losses import Gaussian
from penreg.models.glm.dask.descent import Descent, descend_all
from penreg.models.glm.dask.passes import Derivatives, Sums, add_sums
from penreg.models.glm.dask.pooled import PooledEstimator
from penreg.progress import Tick
from penreg.records import fields_of
from penreg.solvers.column_penalty import ColumnPenalty
from penreg.solvers.path_solution import PathSolution, capped
from penreg.solvers.problem import Control, Problem
from penreg.solvers.quadratic.single_step import hat_trace

_HESSIAN_CELLS = 1 << 23


@dataclass(frozen=True, eq=False)
class StreamedFits(Fits):
    """Fits whose degrees of freedom, under a ridge part, take another pass."""

    estimator: Any = None

    def df_at(self, positions: Indices) -> Vector:
        penalty = self.problem.penalty
        if not penalty.l2.any():
            return super().df_at(positions)
        betas, counts = self.estimator.whole_betas(self.solution)[positions], []
        for some in np.array_split(
            np.arange(len(betas)), 1 + betas.size * betas.shape[1] // _HESSIAN_CELLS
        ):
            hessians = self.estimator.sums(
                betas[some], [None] * len(some), np.arange(len(some))
            ).hessians
            for k, hessian in zip(some, hessians / self.loss.mass.sum(), strict=True):
                active = ((betas[k] != 0) | self.problem.free) & (betas[k] != penalty.limits).all(
                    axis=0
                )
                ridge = self.lams[positions[k]] * penalty.l2[active]
                counts.append(hat_trace(hessian[np.ix_(active, active)], ridge))
        return np.array(counts)


@dataclass(frozen=True, eq=False)
class StreamedEstimator(PooledEstimator):
    """Its made-up rows give only the columns' scales, and so the penalty."""

    partitions: Any = None
    reader: Any = None

    @cached_property
    def _shift(self) -> Vector:
        """What the solutions' coefficients are counted from."""
        return np.append(np.zeros(self.columns.p), self.loss.shift(self.offset, self.intercept))

    def sums(self, betas: Matrix, left_out: list[Any], anchors: Indices) -> Sums:
        """Take a pass."""
        columns = self.columns
        task = Derivatives(self.reader, columns.centre, columns.scale, betas, left_out, anchors)
        return self.partitions.reduce(task, add_sums)

    def whole_betas(self, solution: PathSolution) -> Matrix:
        """Return all the coefficients of each solution, as a pass takes them."""
        betas = np.tile(self._shift, (len(solution.lams), 1))
        betas[:, solution.columns] += solution.betas
        return betas

    def maximum_likelihood(self, allowed: Mask, start: Vector | None = None) -> Descent:
        """Return the unpenalized fit of some columns, with its own Hessian."""
        ones = np.ones(len(self.rows))
        # Least squares on the made-up rows names any dependent column.
        linear = replace(
            self.base, loss=Gaussian(ones, ones, False, ones), offset=0 * ones, allowed=allowed
        )
        solve_unpenalized(linear, self.names, Control())
        start = self._start if start is None else start * allowed
        fit = Descent(0.0, self.base.penalty, allowed, None, self.moments.mass, start)
        descend_all([fit], self.sums, Control())
        if not fit.converged:
            # Only the rows together could tell the two causes apart.
            raise NoEstimateError(
                f"{self.loss.divergence}; or else one value dwarfs the rest of its column, which "
                "needs the data in memory"
            )
        return fit

    @property
    def _start(self) -> Vector:
        return self._shift - np.append(
            np.zeros(self.columns.p), self.intercept * self.moments.offset
        )

    @cached_property
    def _null(self) -> Descent:
        try:
            return self.maximum_likelihood(self.base.free)
        except NoEstimateError as error:
            raise NoEstimateError(
                f"The unpenalized columns have no finite estimate: {error}. Give them a positive "
                "penalty_factor."
            ) from None

    def null_deviance(self) -> float:
        only = self.base.free & (np.arange(self.columns.p + 1) == self.columns.p)
        null = self._null if np.array_equal(only, self.base.free) else self.maximum_likelihood(only)
        return float(self.loss.deviance(null.value))

    def _fits(self, problem: Problem, solution: PathSolution) -> Fits:
        return StreamedFits(**fields_of(super()._fits(problem, solution)), estimator=self)

    def _solution(self, fits: list[Descent]) -> PathSolution:
        return PathSolution(
            lams=np.array([fit.lam for fit in fits]),
            columns=np.arange(self.columns.p + 1),
            betas=np.array([fit.beta for fit in fits]) - self._shift,
            losses=np.array([fit.value for fit in fits]),
            violations=np.array([fit.violation for fit in fits]),
            converged=np.array([fit.converged for fit in fits]),
        ).at(np.arange(len(fits)))

    def _solve_unpenalized(self, problem: Problem, control: Control) -> PathSolution:
        return self._solution([self.maximum_likelihood(problem.allowed)])

    def _penalized(self, grid: Grid, control: Control, tick: Tick) -> PathSolution:
        problem, null, lams = self.base, self._null, grid.lams
        if lams is None:
            thresholds = self._thresholds_of_grid()
            counted = problem.allowed & (thresholds > 0)
            pulls = problem.penalty.pulls(null.score)
            largest = (pulls[counted] / thresholds[counted]).max(initial=0.0)
            usual = self.convention.min_ratio(self.loss.sample_size, self.columns.p)
            lams = geometric(largest or 1.0, grid.min_ratio or usual, grid.count)
        fits = []
        for lam in lams[lams > 0].tolist():
            fits.append(
                fit := Descent(lam, problem.penalty, problem.allowed, None, null.mass, null.beta)
            )
            fit.take(null.value, null.score, null.hessian, True, control.tol)
        descend_all(fits, self._ticking(tick), control)
        sizes = np.array([np.count_nonzero(fit.beta[:-1]) for fit in fits])
        if grid.max_selected is None or sizes.max() <= grid.max_selected:
            return self._solution(fits)
        if not (kept := fits[: (sizes > grid.max_selected).argmax()]):
            raise NoEstimateError("The first fit selects more than max_selected. Raise it, or lam.")
        reason = capped(grid.max_selected)
        return replace(self._solution(kept), stop_reason=reason)

    def _ticking(self, tick: Tick) -> Callable[..., Sums]:
        """Return a pass that counts as a step of every few fits in it."""

        def one_pass(betas: Matrix, left_out: list[Any], anchors: Indices) -> Sums:
            tick(len(betas) // 8)
            return self.sums(betas, left_out, anchors)

        return one_pass

    def fold_paths(
        self,
        fits: Fits,
        folds: dict[Any, PooledEstimator],
        control: Control,
        tick: Tick,
    ) -> dict[Any, Fits]:
        """Return each fold's path, from the fits to all the rows on, in passes that they share."""
        penalties = {label: self._penalty_of(fold) for label, fold in folds.items()}
        descents = [
            Descent(
                lam,
                penalties[label],
                fold.base.allowed,
                label,
                fold.moments.mass,
                beta * fold.base.allowed,
            )
            for lam, beta in zip(fits.lams.tolist(), self.whole_betas(fits.solution), strict=True)
            for label, fold in folds.items()
        ]
        descend_all(descents, self._ticking(tick), control)
        return {
            label: self._fits(self.base, self._solution(descents[k :: len(folds)]))
            for k, label in enumerate(folds)
        }

    def _penalty_of(self, fold: PooledEstimator) -> ColumnPenalty:
        """Return a fold's penalty, which has its own scale, on the scale of all the rows."""
        penalty, ratios = fold.base.penalty, fold.columns.scale / self.columns.scale
        return replace(self.base.penalty, l1=penalty.l1 * ratios, l2=penalty.l2 * ratios**2)
