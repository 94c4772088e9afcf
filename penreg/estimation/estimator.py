"""A model's data and options, ready to be solved on all of its rows or on some."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.errors import NoEstimateError, shown
from penreg.estimation.conventions import CONVENTIONS, Convention
from penreg.estimation.criteria import corrected_aic, criterion
from penreg.estimation.fits import Fits
from penreg.estimation.fitted_path import LinearFits
from penreg.estimation.grid import DEFAULT_COUNT, Grid, geometric, with_steps
from penreg.estimation.hierarchy import Interaction, LatentColumns
from penreg.estimation.lagged_start import lagged_score
from penreg.estimation.screening import Screening, screen
from penreg.estimation.starts import start_of
from penreg.estimation.subsample import Subsample
from penreg.estimation.unpenalized import solve_unpenalized
from penreg.losses import Loss
from penreg.penalties import AdaptiveLasso, ElasticNet, Lasso, Penalty, SparseGroupLasso
from penreg.progress import Tick, no_progress
from penreg.records import fields_of
from penreg.solvers.alternatives.cvxpy_solver import cvxpy_path
from penreg.solvers.column_penalty import ColumnPenalty
from penreg.solvers.folds_together import SharedColumns, solve_together
from penreg.solvers.matrix.columns import Columns
from penreg.solvers.matrix.dense import DenseColumns
from penreg.solvers.path import PathSolver
from penreg.solvers.path_solution import PathSolution, capped
from penreg.solvers.problem import Control, Problem
from penreg.solvers.sparse_group_penalty import SparseGroupPenalty

# No finite lam makes ridge coefficients zero, so its path starts where this l1 share's would.
LEAST_L1_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class Estimator:
    """The penalized estimator on `rows` of X. `loss` and `offset` cover those rows only.

    Attributes
    ----------
    factors, groups, bounds : Each column's penalty factor, group, and lower and upper bound.
    across_outputs : Whether a column's coefficients for all the outputs are one group.
    hierarchy : The interactions, if they may enter only with their lower-order terms.
    """

    X: Any
    names: Sequence[Hashable]
    rows: Indices
    loss: Loss
    offset: Vector
    intercept: bool
    standardize: bool
    penalty: Penalty | None
    factors: Vector
    convention: Convention
    groups: Indices | None = None
    bounds: Matrix | None = None
    across_outputs: bool = False
    screening: Screening | None = None
    hierarchy: list[Interaction] | None = None

    def subset(self, places: Indices | Subsample) -> Self:
        """Return the estimator on some of its rows, which learns everything anew from them."""
        part = places if isinstance(places, Subsample) else Subsample(places)
        loss, offset = part.of(self.loss), self.offset[..., part.rows]
        return replace(self, rows=self.rows[part.rows], loss=loss, offset=offset)

    def sharing_columns(self, **changes: Any) -> Self:
        """Return the estimator with other fields, which leave its standardized columns alone."""
        other = replace(self, **changes)
        vars(other)["columns"] = self.columns
        return other

    @property
    def column_options(self) -> dict[str, Any]:
        """How the columns are standardized."""
        centred = self.intercept or not self.loss.has_intercept
        return {"intercept": self.intercept, "centred": centred, "standardize": self.standardize}

    @cached_property
    def columns(self) -> Columns:
        """The standardized columns."""
        kind: Any = DenseColumns
        if not isinstance(self.X, np.ndarray):
            from penreg.solvers.matrix.sparse import SparseColumns

            kind = SparseColumns
        columns = kind(self.X, self.rows, self.loss.weights, **self.column_options)
        if len(columns.unscalable):
            raise ValueError(
                f"Column {shown(self.names[columns.unscalable[0]])} has values too large to "
                "square. Rescale it."
            )
        return columns

    @cached_property
    def base(self) -> Problem:
        """The problem, before any adaptive weights."""
        loss, offset = self.loss.recentred(self.offset, self.intercept)
        if not loss.quadratic and not np.isfinite(loss.value(offset)):
            raise NoEstimateError(
                f"The {loss.link} link gives no valid mean for the empty model. Add an intercept, "
                "check the offset, or use the log link."
            )
        kind, outputs = self.penalty or Lasso(), loss.outputs
        factors = np.append(self.convention.factors(self.factors), 0.0)
        allowed = self.columns.usable & np.isfinite(factors)
        factors[~allowed] = 0
        l1, l2 = factors * kind.l1_share, factors * (1 - kind.l1_share)
        if loss.quadratic and outputs == 1 and self.convention.ridge_per_response_sd:
            l2 /= loss.magnitude or 1.0
        groups = self._coefficient_groups(l1 > 0)
        roots = np.ones(len(l1))
        if self.groups is not None:
            roots[:-1] = np.sqrt(np.bincount(self.groups, allowed[:-1]).clip(min=1))[self.groups]
        share = kind.l1_ratio if isinstance(kind, SparseGroupLasso) else 0.0
        l1, groups = (l1, None) if share == 1 else (l1 * roots, groups)
        bounds = None
        if self.bounds is not None:
            bounds = np.column_stack([self.bounds, [-np.inf, np.inf]]) * self.columns.scale
            bounds = bounds.repeat(outputs, axis=1)
        rescaled = self.convention.rescales_by_curvature and not loss.quadratic
        rescaled &= (not kind.convex or bool(l2.any())) and groups is None
        penalty = ColumnPenalty(kind, l1.repeat(outputs), l2.repeat(outputs), groups, bounds)
        if share and groups is not None:
            shares: Any = {"singles": (share / roots).repeat(outputs), "group_share": 1 - share}
            penalty = SparseGroupPenalty(**fields_of(penalty), **shares)
        return Problem(self.columns, loss, offset, penalty, allowed.repeat(outputs), rescaled)

    def _coefficient_groups(self, has_norm: Mask) -> Indices | None:
        """Return each coefficient's group, or None if each stands alone."""
        if (self.groups is None and not self.across_outputs) or not has_norm.any():
            return None
        count, outputs = len(has_norm), self.loss.outputs
        of_column = np.arange(count) if self.groups is None else np.append(self.groups, 0)
        shared = of_column[:, None] * outputs + np.arange(outputs) * (not self.across_outputs)
        alone = (count + np.arange(count)[:, None]) * outputs + np.arange(outputs)
        groups = np.where(has_norm[:, None], shared, alone).ravel()
        return groups if len(np.unique(groups)) < len(groups) else None

    def _narrowed_to(self, kept: Indices) -> Self:
        """Return the estimator that is offered only the free columns and these."""
        offered = (self.factors == 0) | np.isin(np.arange(len(self.factors)), kept)
        narrow = replace(self, screening=None, factors=np.where(offered, self.factors, np.inf))
        allowed = self.base.allowed & np.append(offered, True)
        # The scale of lam stays that of all the columns.
        vars(narrow).update(columns=self.columns, base=replace(self.base, allowed=allowed))
        return narrow

    @cached_property
    def screened(self) -> Self:
        """The estimator on the columns that pass the screening."""
        assert self.screening is not None

        def select(offered: Indices) -> Indices:
            # Its pilot sees the columns together, and EBIC remembers that they were picked.
            adaptive = self.sharing_columns(
                penalty=AdaptiveLasso(), convention=CONVENTIONS["plain"]
            )
            fits = adaptive._narrowed_to(offered).fit(
                Grid(count=30, min_ratio=1e-3), Control(tol=1e-4)
            )
            candidates = replace(fits.candidates(), pool=int(self.base.allowed.sum()))
            best = int(criterion("ebic", candidates, 0.5)[0].argmin())
            return np.intersect1d(offered, fits.solution.columns[fits.solution.betas[best] != 0])

        return self._narrowed_to(screen(self.base, self.screening, select))

    @cached_property
    def adaptive_weights(self) -> Vector | None:
        """What multiplies each coefficient's l1 part, if the penalty is adaptive."""
        if self.screening is not None:
            return self.screened.adaptive_weights
        if not isinstance(self.penalty, AdaptiveLasso):
            return None
        with np.errstate(divide="ignore", over="ignore"):
            sizes = self.base.penalty.sizes(self._pilot(self.penalty.l1_ratio))
            return sizes ** -float(self.penalty.power)

    def _pilot(self, l1_ratio: float) -> Vector:
        """Return a first estimate, on the scale on which the penalty acts."""
        problem, solution, best = self.base, None, 0
        if self.loss.cells >= 2 * problem.allowed.sum():
            with suppress(NoEstimateError):
                solution = solve_unpenalized(problem, self.names, Control())
        if solution is None:
            plain = replace(self, penalty=ElasticNet(l1_ratio), convention=CONVENTIONS["glmnet"])
            fits = plain.fit(Grid(), Control())
            solution, best = fits.solution, int(corrected_aic(fits.candidates()).argmin())
        pilot = np.zeros(len(problem.allowed))
        pilot[solution.columns] = solution.betas[best]
        if self.loss.redundant_outputs and solution.lams[best] == 0:
            table = pilot.reshape(-1, self.loss.outputs)
            table -= table.mean(axis=1, keepdims=True)
        return pilot

    @cached_property
    def problem(self) -> Problem:
        """The problem on the standardized scale."""
        if self.screening is not None:
            return self.screened.problem
        base = self.base
        if self.adaptive_weights is None:
            return base
        weights = np.where(base.free, 1.0, self.adaptive_weights)
        allowed = base.allowed & np.isfinite(weights)
        l1 = base.penalty.l1 * np.where(allowed, weights, 0.0)
        return replace(base, penalty=replace(base.penalty, l1=l1), allowed=allowed)

    def fit(self, grid: Grid, control: Control, tick: Tick = no_progress) -> Fits:
        """Solve along the grid, as far as solutions exist; there is at least one."""
        if self.screening is not None:
            return replace(self.screened.fit(grid, control, tick), offered=self.base.allowed)
        wanted = grid.lams
        if wanted is not None and wanted[0] == 0:
            return self._fits(self.base, self._unpenalized(control))
        latent = None
        if self.hierarchy is None:
            solution = self._penalized(grid, control, tick)
        else:
            latent, solution = self._hierarchical(grid, control, tick)
        if wanted is not None and wanted[-1] == 0 and solution.stop_reason is None:
            try:
                solution = solution.followed_by(self._unpenalized(control))
            except NoEstimateError as error:
                solution = replace(solution, stop_reason=str(error))
        return replace(self._fits(self.problem, solution), latent=latent)

    def _hierarchical(self, grid: Grid, control: Control, tick: Tick) -> tuple[Fits, PathSolution]:
        """Return the path in the latent columns, and the same in the design's own."""
        assert self.hierarchy is not None
        columns, outputs = self.columns, self.loss.outputs
        allowed, factors = (
            self.base.allowed[:-outputs:outputs],
            self.convention.factors(self.factors),
        )
        copies = LatentColumns.of(
            columns,
            self.loss.weights,
            self.hierarchy,
            allowed,
            factors,
            self.groups,
            self.standardize,
        )
        ratio = self.convention.min_ratio(self.loss.sample_size, columns.p)
        latent = replace(
            self,
            X=copies.X,
            names=range(copies.X.shape[1]),
            rows=np.arange(columns.n),
            standardize=False,
            factors=copies.factors,
            groups=copies.groups,
            convention=replace(self.convention, factors_sum_to_p=False, min_ratios=(ratio, ratio)),
            hierarchy=None,
        )
        # A selected column has at most a copy for each other one.
        most = grid.max_selected and grid.max_selected**2
        path = latent._penalized(replace(grid, max_selected=most), control, tick)
        summed = copies.summed(path, outputs, columns.p)
        if grid.max_selected is not None:
            count = int(
                np.append(self._fits(self.base, summed).nonzero > grid.max_selected, True).argmax()
            )
            if count < len(path.lams) or (path.stop_reason or "").startswith("capped"):
                summed = replace(summed.at(np.arange(count)), stop_reason=capped(grid.max_selected))
            if not count:
                raise _beyond_the_end(path.lams[0], summed)
        return latent._fits(latent.problem, path), summed

    def fit_together(
        self,
        shared: SharedColumns,
        parts: list[tuple[Self, Indices]],
        lams: Vector,
        control: Control,
        tick: Tick,
    ) -> list[Fits | None]:
        """Solve a few subsets, each with its places among the rows. None stands for a failure."""
        steps = with_steps(lams, lams[0], None)
        try:
            folds = [(one.problem, places) for one, places in parts]
        except NoEstimateError:
            return [None] * len(parts)
        found, wanted = solve_together(shared, folds, steps, control, tick), np.isin(steps, lams)
        if not wanted.all():
            found = [path and path.at(np.flatnonzero(wanted)) for path in found]
        return [
            None if path is None else one._fits(one.problem, path)
            for (one, _), path in zip(parts, found, strict=True)
        ]

    def fit_at(
        self,
        lam: float,
        control: Control,
        tick: Tick = no_progress,
        by_way_of: Vector | None = None,
        max_selected: int | None = None,
    ) -> Fits:
        """Solve at one `lam`, passing first through the larger values `by_way_of`."""
        # One fit is cheap to take well past the tolerance.
        lams = np.array([lam]) if by_way_of is None else np.append(by_way_of, lam)
        fits = self.fit(Grid(lams, max_selected=max_selected), replace(control, polish=True), tick)
        if fits.lams[-1] > lam:
            raise _beyond_the_end(lam, fits.solution)
        return replace(fits, solution=fits.solution.at(np.array([len(fits) - 1])))

    def coefficients(self, fits: LinearFits, positions: slice = slice(None)) -> Matrix:
        """Return all the coefficients, the intercept first, by `lam`, output and column."""
        first, slopes = int(self.intercept), fits.slopes[positions]
        values = np.zeros((*slopes.shape[:2], first + len(self.names)))
        values[..., :first] = fits.intercepts[positions, :, None]
        values[..., first + fits.columns] = slopes
        return values

    def in_data_units(self, members: Indices, betas: Matrix) -> Matrix:
        """Return all the coefficients, the intercept first, of rows of standardized ones."""
        columns = self.columns
        table = np.zeros((len(betas), columns.p + 1))
        table[:, members] = betas / columns.scale[members]
        for bound in () if self.bounds is None else self.bounds:
            slopes = table[:, :-1]
            slopes[:] = np.where(np.abs(slopes - bound) < 1e-14 * np.abs(slopes), bound, slopes)
        table[:, -1] += self.loss.shift(self.offset, self.intercept) - table @ columns.centre
        return np.roll(table, 1, axis=1)[:, 1 - self.intercept :]

    def null_deviance(self) -> float:
        """Return the deviance with only the intercept, if there is one, and the offset."""
        base = self.base
        only_intercept = base.allowed & (
            np.arange(len(base.allowed)) >= self.columns.p * self.loss.outputs
        )
        solution = solve_unpenalized(replace(self.base, allowed=only_intercept), [], Control())
        return float(self.loss.deviance(solution.losses)[0])

    def _fits(self, problem: Problem, solution: PathSolution) -> Fits:
        shift = self.loss.shift(self.offset, self.intercept).ravel()
        return Fits(problem, solution, self.loss, shift, self.base.allowed, self.bounds)

    def _solve_unpenalized(self, problem: Problem, control: Control) -> PathSolution:
        return solve_unpenalized(problem, self.names, control)

    def _unpenalized(self, control: Control) -> PathSolution:
        try:
            allowed = self.base.allowed.reshape(-1, self.loss.outputs).copy()
            if self.loss.has_intercept and not self.intercept:
                # With nothing to penalize, a constant column can take the intercept's place.
                constants = self.columns.constants
                allowed[constants[np.isfinite(self.factors[constants])][:1]] = True
            return self._solve_unpenalized(replace(self.base, allowed=allowed.ravel()), control)
        except NoEstimateError as error:
            raise NoEstimateError(
                f"The unpenalized estimate (lam=0) does not exist: {error}. Use a penalty with "
                "lam > 0, or leave columns out."
            ) from None

    def _penalized(self, grid: Grid, control: Control, tick: Tick) -> PathSolution:
        try:
            solver = PathSolver(self.problem, control)
        except NoEstimateError as error:
            raise NoEstimateError(
                f"The unpenalized columns have no finite estimate: {error}. Give them a positive "
                "penalty_factor."
            ) from None
        convex = self.problem.penalty.kind.convex
        ratio = self.convention.min_ratio(self.loss.sample_size, self.columns.p)
        wanted = self._default_lams(solver, grid, ratio) if grid.lams is None else grid.lams
        wanted = wanted[wanted > 0]
        if control.solver == "cvxpy":
            return cvxpy_path(self.problem, wanted, control, tick)
        usual_step = None if convex else ratio ** (1 / (DEFAULT_COUNT - 1))
        direct = control.algorithm is not None and (convex or not control.algorithm.follows_path)
        steps = wanted if direct else with_steps(wanted, solver.largest_lam(), usual_step)
        path = solver.run(
            steps,
            stop_when_saturated=grid.lams is None or not convex,
            max_selected=grid.max_selected,
            tick=tick,
            start=start_of(self.problem, self.names, control),
        )
        reached = np.flatnonzero(np.isin(path.lams, wanted))
        if not len(reached):
            raise _beyond_the_end(wanted[0], path)
        return path if len(reached) == len(path.lams) else path.at(reached)

    def _thresholds_of_grid(self) -> Vector:
        """Return the scores at ``lam=1`` that the default grid's first value is measured by."""
        penalty = self.problem.penalty
        levels, share = penalty.l1, penalty.kind.l1_share
        if share < LEAST_L1_SHARE:
            factors = np.append(self.convention.factors(self.factors), 0.0)
            levels = LEAST_L1_SHARE * (
                levels / share if share else factors.repeat(self.loss.outputs)
            )
        return penalty.kind.slope(np.zeros(len(levels)), levels)

    def _default_lams(self, solver: PathSolver, grid: Grid, usual_ratio: float) -> Vector:
        problem, thresholds = self.problem, self._thresholds_of_grid()
        score = solver.null_score
        if self.across_outputs and problem.penalty.groups is None:
            pulls = problem.penalty.pulls(score).reshape(-1, self.loss.outputs)
            score = np.copysign(np.linalg.norm(pulls, axis=1).repeat(self.loss.outputs), score)
        largest = solver.largest_lam(thresholds, score)
        if (
            largest > 0
            and self.convention.lags_largest_lam
            and (lagged := lagged_score(problem)) is not None
        ):
            largest = solver.largest_lam(thresholds, lagged)
        # If nothing can ever enter, any values will do.
        lams = geometric(largest or 1.0, grid.min_ratio or usual_ratio, grid.count)
        if self.loss.has_intercept and problem.free[: -self.loss.outputs].any():
            lams[0] *= self.convention.first_lam_margin
        return lams


def _beyond_the_end(lam: float, path: PathSolution) -> NoEstimateError:
    end = f"at lam={path.lams[-1]:.4g}" if len(path.lams) else "at once"
    capped = (path.stop_reason or "").startswith("capped")
    advice = (
        "Raise max_selected." if capped else "Use a larger lam, or the lasso or the elastic net."
    )
    return NoEstimateError(
        f"There is no estimate at lam={lam:.4g}: the path ends {end} ({path.stop_reason}). {advice}"
    )
