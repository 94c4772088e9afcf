"""The estimator of a GLM, which passes over the partitions to fit."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.errors import NoEstimateError, shown
from penreg.estimation.conventions import CONVENTIONS
from penreg.estimation.criteria import corrected_aic
from penreg.estimation.estimator import _beyond_the_end
from penreg.estimation.fits import Fits
from penreg.estimation.grid import DEFAULT_COUNT, Grid, geometric, with_steps
from penreg.estimation.unpenalized import solve_unpenalized
from penreg.inference.coefficients import beta_at
from penreg.losses import Gaussian, Loss
from penreg.models.glm.dask.descent import Descent
from penreg.models.glm.dask.lagged_start import lagged_score
from penreg.models.glm.dask.lockstep import Point, Request, Steps, Training, run, together
from penreg.models.glm.dask.moments import Moments
from penreg.models.glm.dask.passes import Derivatives, Sums, add_sums
from penreg.models.glm.dask.path import Path, collected
from penreg.models.glm.dask.pooled import PooledEstimator
from penreg.models.glm.dask.pooled_loss import LogLikelihood, pooled_loss
from penreg.models.glm.dask.streamed_fits import StreamedFits
from penreg.penalties import AdaptiveLasso, ElasticNet, Lasso
from penreg.progress import Tick
from penreg.records import fields_of
from penreg.solvers.column_penalty import ColumnPenalty
from penreg.solvers.path_solution import PathSolution
from penreg.solvers.problem import Control, Problem
from penreg.solvers.restricted import ROUNDING, Solution


@dataclass(frozen=True, eq=False)
class StreamedEstimator(PooledEstimator):
    """Its methods that return `Steps` can share their passes with those of other folds.

    Attributes
    ----------
    whole, left_out : In a fold, the estimator on all the rows, and the label of those held out.
    """

    partitions: Any = None
    reader: Any = None
    whole: "StreamedEstimator | None" = None
    left_out: Any = None

    def _loss_of(self, y: Vector, prior: Vector, moments: Moments) -> Loss:
        reader = replace(self.reader, left_out=self.left_out)
        log_likelihood = LogLikelihood(self.partitions, reader, moments.tallies)
        return pooled_loss(self.loss, y, prior, log_likelihood)

    def without(self, label: Any, moments: Moments) -> Self:
        return replace(self, whole=self, left_out=label).of(moments)

    @cached_property
    def _derivatives(self) -> Derivatives:
        """A pass works in the standardized columns of all the rows."""
        whole = self.whole or self
        typical = whole.loss.shift(0 * whole.offset, intercept=True)
        return Derivatives(self.reader, whole.columns.centre, whole.columns.scale, typical)

    def sums(self, betas: Matrix, left_out: list[Any], anchors: Indices) -> Sums:
        """Take a pass."""
        task = partial(self._derivatives.of_partition, betas, left_out, anchors)
        return self.partitions.reduce(task, add_sums)

    @cached_property
    def training(self) -> Training:
        """Its rows and columns, as a pass knows them."""
        own, shared = self.columns, self._derivatives
        ratios, gaps = shared.scale / own.scale, (shared.centre - own.centre) / own.scale
        shift = self.loss.shift(self.offset, self.intercept).ravel()
        return Training(self.left_out, self.moments.mass, ratios, gaps, shift)

    def _start(self) -> Steps[Point]:
        """Return the empty model, with an intercept that leaves every row's mean feasible."""
        beta, loss = np.zeros(len(self.base.allowed)), self.loss
        extremes = np.array(self.moments.offset_range)
        if loss.has_edges and self.intercept and np.ptp(extremes):
            beta[-1] = loss.subset(np.arange(2)).rough_intercept(extremes) - self.training.shift[0]
        (point,) = yield [Request(self.training, beta)]
        if not point.feasible:
            raise NoEstimateError(
                f"the {loss.link} link gives no valid mean for the empty model; add an intercept, "
                "check the offset, or use the log link"
            )
        return point

    def maximum_likelihood(
        self, allowed: Mask, start: Vector | None = None, *, bounded: bool = True
    ) -> Steps[tuple[Point, Solution]]:
        """Return the unpenalized fit of some coefficients, with its own Hessian."""
        ones, nothing = np.ones(len(self.rows)), np.zeros(len(allowed))
        # Least squares on the pseudo-observations names any dependent column.
        used = np.count_nonzero(allowed.reshape(-1, self.loss.outputs), axis=1) > 0
        none = ColumnPenalty(Lasso(), np.zeros(len(used)), np.zeros(len(used)))
        linear = Problem(self.columns, Gaussian(ones, ones, False, ones), 0 * ones, none, used)
        solve_unpenalized(linear, self.names, Control())
        bounds = self.base.penalty.bounds if bounded else None
        penalty = ColumnPenalty(Lasso(), nothing, nothing, bounds=bounds)
        problem = replace(self.base, penalty=penalty, allowed=allowed, rescaled=False)
        if start is None:
            point = yield from self._start()
        else:
            (point,) = yield [Request(self.training, start)]
        point, solution = yield from Descent(problem, 0.0, Control(), point).solve(point)
        if not solution.converged:
            # Only the rows together could tell the two causes apart.
            raise NoEstimateError(
                f"{self.loss.divergence}; or else one value dwarfs the rest of its column, which "
                "needs the data in memory"
            )
        return point, solution

    def _fit_null(self) -> Steps[Point]:
        """Return the fit of the unpenalized columns, and keep it."""
        if "_null" not in vars(self):
            try:
                vars(self)["_null"] = (yield from self.maximum_likelihood(self.base.free))[0]
            except NoEstimateError as error:
                fold = "" if self.whole is None else f"Without fold {shown(self.left_out)}: "
                raise NoEstimateError(
                    f"{fold}The unpenalized columns have no finite estimate: {error}. Give them a "
                    "positive penalty_factor."
                ) from None
        return vars(self)["_null"]

    def null_deviance(self) -> float:
        free = self.base.free
        only = free & (np.arange(len(free)) >= self.columns.p * self.loss.outputs)
        if np.array_equal(only, free):
            return float(self.loss.deviance(run(self._fit_null(), self.sums).value))
        return float(self.loss.deviance(run(self.maximum_likelihood(only), self.sums)[0].value))

    def _fit_pilot(self) -> Steps[Vector | None]:
        """Return the adaptive lasso's unpenalized pilot, if it has one, and keep it."""
        if "_unpenalized_pilot" not in vars(self):
            pilot, allowed = None, self.base.allowed
            if isinstance(self.penalty, AdaptiveLasso) and self.loss.cells >= 2 * allowed.sum():
                with suppress(NoEstimateError):
                    pilot = (yield from self.maximum_likelihood(allowed))[0].beta
            vars(self)["_unpenalized_pilot"] = pilot
        return vars(self)["_unpenalized_pilot"]

    def _pilot(self, l1_ratio: float) -> Vector:
        if (pilot := run(self._fit_pilot(), self.sums)) is not None:
            table = pilot.reshape(-1, self.loss.outputs)
            return (table - self.loss.redundant_outputs * table.mean(axis=1)[:, None]).ravel()
        plain = replace(self, penalty=ElasticNet(l1_ratio), convention=CONVENTIONS["glmnet"])
        fits = plain.fit(Grid(), Control())
        return beta_at(fits.problem, fits.solution, int(corrected_aic(fits.candidates()).argmin()))

    def _fits(self, problem: Problem, solution: PathSolution) -> Fits:
        parts = fields_of(super()._fits(problem, solution))
        return StreamedFits(**parts, training=self.training, one_pass=self.sums)

    def _solve_unpenalized(self, problem: Problem, control: Control) -> PathSolution:
        return collected([run(self.maximum_likelihood(problem.allowed), self.sums)[1]], None)

    def _largest_lam(self, score: Vector, thresholds: Vector) -> float:
        """Return the smallest `lam` at which no score is above `lam` times its threshold."""
        problem = self.problem
        pulls = problem.penalty.pulls(score * problem.allowed)
        real = pulls > ROUNDING * self.loss.magnitude * problem.norms
        counted = problem.allowed & (thresholds > 0) & real
        return float((pulls[counted] / thresholds[counted]).max(initial=0.0))

    def _grid_lams(self, null: Point, grid: Grid, usual_ratio: float) -> Vector:
        problem, outputs, score = self.problem, self.loss.outputs, null.score
        if self.across_outputs and problem.penalty.groups is None:
            pulls = problem.penalty.pulls(score).reshape(-1, outputs)
            score = np.copysign(np.linalg.norm(pulls, axis=1).repeat(outputs), score)
        largest = self._largest_lam(score, self._thresholds_of_grid())
        if largest and self.convention.lags_largest_lam and not np.ptp(self.moments.offset_range):
            lagged = lagged_score(problem, self.partitions, self._derivatives)
            if lagged is not None:
                largest = self._largest_lam(lagged, self._thresholds_of_grid())
        lams = geometric(largest or 1.0, grid.min_ratio or usual_ratio, grid.count)
        if problem.free[:-outputs].any():
            lams[0] *= self.convention.first_lam_margin
        return lams

    def _follow(
        self, grid: Grid, control: Control, tick: Tick, starts: Matrix | None = None
    ) -> Steps[PathSolution]:
        """Solve at the grid's positive values. A convex fit may take `starts` for them."""
        null = yield from self._fit_null()
        problem, kind = self.problem, self.problem.penalty.kind
        ratio = self.convention.min_ratio(self.loss.sample_size, self.columns.p)
        wanted = self._grid_lams(null, grid, ratio) if grid.lams is None else grid.lams
        steps = wanted = wanted[wanted > 0]
        if not problem.convex:
            largest = self._largest_lam(null.score, problem.penalty.slopes(0 * null.beta, 1.0))
            usual_step = None if kind.convex else ratio ** (1 / (DEFAULT_COUNT - 1))
            steps = with_steps(wanted, largest, usual_step)
        saturates = grid.lams is None or not kind.convex
        way = Path(problem, control, null, saturates, grid.max_selected, tick)
        path = yield from (way.at_once(steps, starts) if problem.convex else way.in_turn(steps))
        reached = np.flatnonzero(np.isin(path.lams, wanted))
        if len(reached):
            return path.at(reached)
        if self.whole is None:
            raise _beyond_the_end(wanted[0], path)
        # As in memory, the empty model stands in for a fold's fit that does not exist.
        return collected([Solution(wanted[0], null.beta, null.value, 0.0, 0.0, True)], None)

    def _penalized(self, grid: Grid, control: Control, tick: Tick) -> PathSolution:
        return run(self._follow(grid, control, tick), self.sums)

    def _fold_path(self, lams: Vector, shared: Matrix, control: Control, tick: Tick) -> Steps[Fits]:
        """Solve at the `lams` of all the rows, whose solutions are `shared`."""
        path = collected([], None)
        if lams[0] > 0:
            starts = np.array([self.training.own(one) for one in shared])
            path = yield from self._follow(Grid(lams), control, tick, starts)
        if lams[-1] == 0 and path.stop_reason is None:
            try:
                _, last = yield from self.maximum_likelihood(self.base.allowed)
                path = path.followed_by(collected([last], None))
            except NoEstimateError as error:
                if not len(path.lams):
                    raise NoEstimateError(
                        f"Without fold {shown(self.left_out)}: {error}."
                    ) from None
                path = replace(path, stop_reason=f"no unpenalized estimate: {error}")
        return self._fits(self.problem, path)

    def fold_paths(self, fits: Fits, folds: list[Any], control: Control, tick: Tick) -> list[Fits]:
        """Return the path of each of the folds' estimators, in passes that they share."""
        betas = (beta_at(fits.problem, fits.solution, k) for k in range(len(fits)))
        shared = np.array([self.training.shared(beta) for beta in betas])
        run(together([fold._fit_pilot() for fold in folds]), self.sums)
        paths = [fold._fold_path(fits.lams, shared, control, tick) for fold in folds]
        return run(together(paths), self.sums)
