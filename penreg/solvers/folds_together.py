"""The paths of a tall GLM's folds, five at a time, which share each pass over the columns.

Every column is in play from the start, as the columns of all the rows; a fold's own differ from
those by a shift and a stretch. A fold whose steps fail is left to the path driver.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.kernels import newton, passes
from penreg.kernels.lanes import aligned_zeros
from penreg.kernels.newton import L1, L2, NORM, RATE, SHIFT, STRETCH
from penreg.kernels.passes import TILE, TOGETHER
from penreg.kernels.scores import LOGISTIC, POISSON
from penreg.penalties.base import STRAIGHT
from penreg.solvers import compiled_newton
from penreg.solvers.compiled_newton import CompiledNewtonSolver
from penreg.solvers.matrix.dense import DenseBlock, DenseColumns
from penreg.solvers.matrix.tiles import Tiles
from penreg.solvers.path_solution import PathSolution
from penreg.solvers.problem import Control, Problem
from penreg.solvers.quadratic.gram import factor_nonzero
from penreg.solvers.quadratic.group import eigenvectors, starts_of

# An l1 factor that keeps a column at zero.
_BARRED = 1e200
# Proposals that are wrong even with this allowance have some other fault.
_MOST_ROUNDING = 1e-4
_LEAST_REACH = 5


class SharedColumns:
    """The columns of all the rows, the intercept first."""

    @staticmethod
    def suits(whole: Problem, control: Control, lams: Vector) -> bool:
        """Return whether a problem's folds can be solved together at these `lams`."""
        return (
            CompiledNewtonSolver.suits(whole, control)
            and compiled_newton.FAMILIES[type(whole.loss)] in (LOGISTIC, POISSON)
            and lams[-1] > 0
            and compiled_newton.takes_every_column(whole, lams[-1] / lams[0])
            and bool(whole.columns.usable.any())
        )

    def __init__(self, whole: Problem) -> None:
        self.whole, columns = whole, whole.columns
        assert isinstance(columns, DenseColumns)
        members = np.roll(np.flatnonzero(columns.usable), int(columns.intercept))
        if (groups := whole.penalty.groups) is not None:
            rest = members[int(columns.intercept) :]
            rest[:] = rest[np.argsort(groups[rest], kind="stable")]
        self.members, self.block = members, DenseBlock(columns, len(members))
        self.block.add(members)
        self.rows, self.tiles = self.block.rows, Tiles(columns.n, len(members))
        self.tiles.extend(self.rows)
        self.responses = compiled_newton.padded_rows(self.tiles, whole.loss.y, whole.offset)


def solve_together(
    shared: SharedColumns,
    folds: list[tuple[Problem, Indices]],
    lams: Vector,
    control: Control,
    tick: Callable[[int], None],
) -> list[PathSolution | None]:
    """Solve up to five problems, each on some of the rows. Return None for one that fails."""
    with np.errstate(all="ignore"):
        return _Folds(shared, folds, control).follow(lams, tick)


class _Folds:
    """The state of five fits. Any that are not there, or have failed, are not `_going`."""

    def __init__(
        self, shared: SharedColumns, folds: list[tuple[Problem, Indices]], control: Control
    ) -> None:
        self._shared, self._control, self._count = shared, control, len(folds)
        whole, members, (width, n) = shared.whole.columns, shared.members, shared.rows.shape
        self._going = np.arange(len(folds))
        self._shares_hessian = compiled_newton.has_large_hessian(n, width)
        self._columns = np.ones((TOGETHER, 6, width))
        self._stretch, self._shift = self._columns[:, STRETCH], self._columns[:, SHIFT]
        self._bounds, self._bases = np.zeros((TOGETHER, 2, width)), np.zeros(TOGETHER)
        self._rows = aligned_zeros((TOGETHER, 3, len(shared.tiles) * TILE))
        self._weights, self._rounding = self._rows[:, passes.WEIGHT, :n], 0.0
        self._penalty = shared.whole.penalty.on(members)
        groups, self._groups = self._penalty.groups, None
        starts = np.arange(width + 1) if groups is None else starts_of(groups)
        for k, (problem, places) in enumerate(folds):
            own, penalty, facts = problem.columns, problem.penalty.on(members), self._columns[k]
            allowed = problem.allowed[members]
            levels = np.minimum.reduceat(np.where(allowed, penalty.l1, _BARRED), starts[:-1])
            facts[L1], facts[L2] = levels.repeat(np.diff(starts)), penalty.l2
            facts[NORM], self._bounds[k] = own.norms[members], penalty.limits
            facts[STRETCH] = (whole.scale / own.scale)[members] * allowed
            facts[SHIFT] = ((own.centre - whole.centre) / whole.scale)[members]
            self._weights[k, places] = problem.loss.weights
            self._bases[k] = problem.offset[0] - shared.whole.offset[places[0]]
        if groups is not None:
            cells = (np.diff(starts) ** 2).sum()
            self._groups = starts, np.zeros((TOGETHER, width)), np.zeros((TOGETHER, cells))
        l1, l2, bounds = self._columns[:, L1], self._columns[:, L2], self._bounds.swapaxes(0, 1)
        self._penalty = replace(self._penalty, l1=l1, l2=l2, bounds=bounds)
        linears, beta, models = np.zeros((3, TOGETHER, width))
        self._quadratics = (
            np.zeros((TOGETHER, width, width)), linears, beta, models,
            np.zeros((TOGETHER, width, width)), np.zeros((TOGETHER, width + 1), np.intp),
            np.full((TOGETHER, width), np.nan),
        )  # fmt: skip
        self._sizes = np.zeros(TOGETHER, np.intp)
        # The coefficients and the scores at the last three values of lam.
        self._past, self._past_lams = np.zeros((2, TOGETHER, 3, width)), np.zeros(3)
        self._past[1] = self._move_to(beta)[:, None]

    def _move_to(self, betas: Matrix) -> Matrix:
        """Move each fit's rows to its coefficients, and return its scores in double precision."""
        whole, block, shared = self._shared.whole, self._shared.block, betas * self._stretch
        shared[:, 0] += self._bases - (shared * self._shift).sum(axis=1)
        etas, residuals = self._rows[:, passes.ETA :, : len(whole.offset)].swapaxes(0, 1)
        np.add(block.times(shared), whole.offset, out=etas)
        for eta, weights, residual in zip(etas, self._weights, residuals, strict=True):
            np.multiply(weights, whole.loss.y - whole.loss.mean(eta), out=residual)
        scores = block.products(residuals)
        return self._stretch * (scores - self._shift * scores[:, :1])

    def _hessians(self) -> Iterator[Matrix]:
        """Yield each fit's Hessian in the shared columns; if that is costly, all at one η."""
        whole, rows, going = self._shared.whole.loss, self._shared.rows, self._going.tolist()
        etas, weights = self._rows[:, passes.ETA, : rows.shape[1]], self._weights
        if not self._shares_hessian:
            for k in going:
                rooted = rows * np.sqrt(weights[k] * whole.variance(etas[k]))
                yield rooted @ rooted.T
            return
        # A row's η is its mean over the fits that have the row.
        counts = np.maximum(sum(weights[k] > 0 for k in going), 1)
        curvature = whole.curvature(sum(etas[k] * (weights[k] > 0) for k in going) / counts)
        total = self._shared.tiles.gram(curvature)
        for k in going:
            out = np.flatnonzero(weights[k] == 0)
            block = np.multiply(rows.take(out, axis=1), np.sqrt(curvature[out]), dtype=np.float32)
            yield (total - block @ block.T) / (1 - whole.weights[out].sum())

    def _refresh(self, lam: float) -> None:
        """Take new Hessians, in each fit's own columns."""
        grams, _, beta, _, factors, orders, factored = self._quadratics
        factored[:], self._sizes[:], beta[:] = np.nan, 0, self._past[0, :, -1]
        for k, hessian in zip(self._going.tolist(), self._hessians(), strict=True):
            own, gram = self._columns[k], grams[k]
            # In the shared columns, a shift adds a multiple of the intercept's.
            half = hessian[0] - hessian[0, 0] * own[SHIFT] / 2
            hessian -= np.column_stack([own[SHIFT], half]) @ np.array([half, own[SHIFT]])
            hessian *= own[STRETCH]
            np.multiply(hessian, own[STRETCH, :, None], out=gram)
            total = gram[0, 0] if self._shared.whole.columns.intercept else 0.25
            own[RATE] = total * own[NORM] + lam * own[L2] / own[NORM]
            if self._groups is None:
                factor = self._bounds[k], factors[k], orders[k], factored[k]
                self._sizes[k] = factor_nonzero(gram, beta[k], lam * own[L2], *factor)
            else:
                self._groups[1][k], self._groups[2][k] = eigenvectors(gram, self._groups[0])

    def _propose(self, lams: Vector, spare_steps: float) -> tuple[Matrix, int, int]:
        """Return the kernel's coefficients and scores at the first few `lams`, and its report."""
        (grams, linears, beta, models, *_), shared = self._quadratics, self._shared
        start, scores = self._past[:, :, -1]
        beta[:], models[:], linears[:] = start, scores, scores + (grams @ start[..., None])[..., 0]
        found, width = np.zeros((2, len(lams), *beta.shape)), beta.shape[1]
        data = compiled_newton.pass_data(
            shared.tiles, shared.whole.loss, self._rows, shared.responses
        )
        lasso = None if self._groups else (STRAIGHT, self._bounds)
        solved, spent, failed = newton.follow(
            np.array(lams), data, None, shared.rows, self._rounding, self._past_lams, self._past,
            np.outer([0, 1], np.arange(width)), self._columns, self._bases, lasso, self._groups,
            self._quadratics, self._sizes, compiled_newton.MARGIN * self._control.tol, 1.0,
            compiled_newton.aim_of(self._control, not lasso), spare_steps, self._going, found,
        )  # fmt: skip
        return found[:, :solved], spent, failed

    def _accept(self, lams: Vector, found: Matrix) -> tuple[int, int]:
        """Go on from the leading solutions that meet `tol`. Count them, and name any wrong fit.

        Rounding errors that the kernel never resets only add up, so the last solution's error in
        the scores is taken for them all. Otherwise each is checked.
        """
        (betas, scores), count, wrong = found, len(lams), -1
        for m in range(count if self._rounding else 0):
            scores[m] = self._move_to(betas[m])
        while count:
            exact = scores[-1] if self._rounding and wrong < 0 else self._move_to(betas[count - 1])
            checked = scores[:count] + (exact - scores[count - 1])
            worst = self._penalty.violations(betas[:count], checked, lams[:count, None, None])
            sound = worst.max(axis=2)[:, self._going] <= self._control.tol * lams[:count, None]
            if sound.all():
                past = np.concatenate([self._past, np.swapaxes([betas[:count], checked], 1, 2)], 2)
                self._past = np.ascontiguousarray(past[:, :, -3:])
                self._past_lams = np.append(self._past_lams, lams[:count])[-3:]
                return count, wrong
            count = int(sound.all(axis=1).argmin())
            wrong = int(self._going[sound[count].argmin()])
        self._move_to(self._past[0, :, -1])
        return 0, wrong

    def follow(self, lams: Vector, tick: Callable[[int], None]) -> list[PathSolution | None]:
        """Solve along `lams`."""
        (width, n), found, done = self._shared.rows.shape, [], 0
        spent, fresh, reach = math.inf, False, len(lams)
        while done < len(lams) and len(self._going):
            cost = compiled_newton.hessian_cost(n, width, TOGETHER, self._shares_hessian)
            if spent >= cost:
                self._refresh(float(lams[done]))
                spent, fresh = 0, True
            ahead = compiled_newton.within_reach(lams[done:], n * width * TOGETHER)[:reach]
            proposed, extra, failed = self._propose(ahead, cost - spent)
            count, wrong = self._accept(ahead[: proposed.shape[1]], proposed)
            found.append(proposed[0, :count])
            done, spent, fresh = done + count, spent + extra, fresh and not count
            tick(count * len(self._going))
            if wrong >= 0:
                # Shorter calls leave less rounding error. If they are too short, it is tracked.
                reach, failed = max(count, _LEAST_REACH), -1
                if count < _LEAST_REACH or self._rounding:
                    self._rounding = compiled_newton.more_rounding(self._rounding)
                    failed = wrong if self._rounding > _MOST_ROUNDING else -1
            if failed >= 0:
                spent = math.inf
                if fresh and not self._shares_hessian:
                    self._going = self._going[self._going != failed]
                self._shares_hessian &= not fresh
        return [
            self._solution(k, lams, found) if k in self._going else None for k in range(self._count)
        ]

    def _solution(self, k: int, lams: Vector, found: list[Matrix]) -> PathSolution:
        """Return a fold's path. Its losses are not worked out, and its violations are bounds."""
        betas, members = np.concatenate([one[:, k] for one in found]), self._shared.members
        order = np.argsort(members)
        used, solved = order[betas[:, order].any(axis=0)], np.ones(len(lams), bool)
        return PathSolution(
            lams, members[used], betas[:, used], np.nan * lams, self._control.tol * lams, solved
        )
