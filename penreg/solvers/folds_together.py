"""The paths of a tall GLM's folds, five at a time, which share each pass over the columns.

Every column is in play from the start, as the columns of all the rows; a fold's own differ from
those by a shift and a stretch. A fold whose steps fail is left to the path driver.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.kernels import newton, passes
from penreg.kernels.lanes import aligned_zeros
from penreg.kernels.passes import TILE, TOGETHER
from penreg.penalties.base import STRAIGHT
from penreg.solvers import compiled_newton
from penreg.solvers.compiled_newton import CompiledNewtonSolver
from penreg.solvers.matrix.tiles import Tiles
from penreg.solvers.path_solution import PathSolution
from penreg.solvers.problem import Control, Problem
from penreg.solvers.quadratic.gram import factor_nonzero

# An l1 factor that keeps a column at zero.
_BARRED = 1e200
# Proposals that are wrong even with this allowance have some other fault.
_MOST_ROUNDING = 1e-4


class SharedColumns:
    """The columns of all the rows, the intercept first."""

    @staticmethod
    def suits(whole: Problem, control: Control, lams: Vector) -> bool:
        """Return whether a problem's folds can be solved together at these `lams`."""
        return (
            CompiledNewtonSolver.suits(whole, control)
            and not whole.loss.coupled
            and lams[-1] > 0
            and compiled_newton.takes_every_column(whole, lams[-1] / lams[0])
            and bool(whole.columns.usable.any())
        )

    def __init__(self, whole: Problem) -> None:
        self.whole, columns = whole, whole.columns
        self.members = np.roll(np.flatnonzero(columns.usable), int(columns.intercept))
        self.rows, self.tiles = columns.take(self.members), Tiles(columns.n, len(self.members))
        self.tiles.extend(self.rows)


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
        self._bounds = np.zeros((TOGETHER, 2, width))
        self._rows = aligned_zeros((TOGETHER, passes.PER_ROW, len(shared.tiles) * TILE))
        self._rows[:, passes.Y, :n] = shared.whole.loss.y
        self._weights = self._rows[:, passes.WEIGHT, :n]
        self._offsets, self._rounding = self._rows[:, passes.OFFSET, :n], 0.0
        for k, (problem, places) in enumerate(folds):
            own, penalty, facts = problem.columns, problem.penalty, self._columns[k]
            facts[newton.L1] = np.where(problem.allowed, penalty.l1, _BARRED)[members]
            facts[newton.L2], facts[newton.NORM] = penalty.l2[members], own.norms[members]
            facts[newton.STRETCH] = (whole.scale / own.scale)[members]
            facts[newton.SHIFT] = ((own.centre - whole.centre) / whole.scale)[members]
            self._bounds[k] = penalty.limits[:, members]
            self._weights[k, places], self._offsets[k, places] = (
                problem.loss.weights,
                problem.offset,
            )
        self._stretch, self._shift = (
            self._columns[:, newton.STRETCH],
            self._columns[:, newton.SHIFT],
        )
        linears, beta, models = np.zeros((3, TOGETHER, width))
        self._quadratics = (
            np.zeros((TOGETHER, width, width)), linears, beta, models,
            np.zeros((TOGETHER, width, width)), np.zeros((TOGETHER, width + 1), np.intp),
            np.full((TOGETHER, width), np.nan),
        )  # fmt: skip
        self._sizes = np.zeros(TOGETHER, np.intp)
        # The coefficients and the scores at the last three values of lam.
        self._past, self._past_lams = np.zeros((2, TOGETHER, 3, width)), np.zeros(3)
        self._past[1] = self._move_to(self._past[0, None, :, -1])[0, :, None]

    def _in_shared(self, betas: Matrix) -> Matrix:
        shared = betas * self._stretch
        shared[..., 0] -= (shared * self._shift).sum(axis=-1)
        return shared

    def _move_to(self, betas: Matrix) -> Matrix:
        """Return the exact scores at a few `lams`, by fit, and move the rows to the last."""
        loss, rows = self._shared.whole.loss, self._shared.rows
        flat = self._in_shared(betas).reshape(-1, len(rows))
        etas = (flat @ rows).reshape(*betas.shape[:2], -1) + self._offsets
        residuals = self._weights * (loss.y - loss.mean(etas))
        self._rows[:, passes.ETA, : len(loss.y)] = etas[-1]
        self._rows[:, passes.RESIDUAL, : len(loss.y)] = residuals[-1]
        scores = (residuals.reshape(len(flat), -1) @ rows.T).reshape(betas.shape)
        return self._stretch * (scores - self._shift * scores[..., :1])

    def _hessians(self) -> Matrix:
        """Return each fit's Hessian in the shared columns; if that is costly, all at one η."""
        whole, rows, going = self._shared.whole.loss, self._shared.rows, self._going
        etas, weights = self._rows[going, passes.ETA, : rows.shape[1]], self._weights[going]
        if not self._shares_hessian:
            scaled = (rows * roots for roots in np.sqrt(weights * whole.variance(etas)))
            return np.array([one @ one.T for one in scaled])
        has_row = weights > 0
        curvature = whole.curvature((etas * has_row).sum(axis=0) / has_row.sum(axis=0).clip(1))
        total, found = self._shared.tiles.gram(curvature), []
        for own in weights:
            out = np.flatnonzero(own == 0)
            block = np.multiply(rows[:, out], np.sqrt(curvature[out]), dtype=np.float32)
            found.append((total - block @ block.T) / (1 - whole.weights[out].sum()))
        return np.array(found)

    def _refresh(self, lam: float) -> None:
        """Take new Hessians, in each fit's own columns."""
        grams, _, beta, _, factors, orders, factored = self._quadratics
        going, hessians = self._going, self._hessians()
        stretch, shift = self._stretch[going, None], self._shift[going, None]
        for _ in range(2):
            hessians = ((hessians - hessians[..., :1] * shift) * stretch).swapaxes(1, 2)
        grams[going], factored[:], self._sizes[:] = hessians, np.nan, 0
        beta[:] = self._past[0, :, -1]
        for k in going.tolist():
            own = self._columns[k]
            total = hessians[going == k, 0, 0] if self._shared.whole.columns.intercept else 0.25
            own[newton.RATE] = total * own[newton.NORM] + lam * own[newton.L2] / own[newton.NORM]
            self._sizes[k] = factor_nonzero(
                grams[k],
                beta[k],
                lam * own[newton.L2],
                self._bounds[k],
                factors[k],
                orders[k],
                factored[k],
            )

    def _propose(self, lams: Vector, spare_steps: float) -> tuple[Matrix, int, int]:
        """Return the kernel's solutions at the first few `lams`, and the rest of what it says."""
        grams, linears, beta, models, *_ = self._quadratics
        start, scores = self._past[:, :, -1]
        beta[:], models[:], linears[:] = start, scores, scores + (grams @ start[..., None])[..., 0]
        betas = np.zeros((len(lams), *beta.shape))
        data = compiled_newton.kernel_data(self._shared.tiles, self._shared.whole.loss, self._rows)
        solved, spent, failed = newton.follow(
            np.array(lams), data, self._shared.rows, self._rounding, scores.copy(),
            self._past_lams, self._past, self._columns, STRAIGHT, self._bounds, self._quadratics,
            self._sizes, compiled_newton.MARGIN * self._control.tol, self._control.aim, spare_steps,
            self._going, betas,
        )  # fmt: skip
        return betas[:solved], spent, failed

    def _unsolved(self, lams: Vector, betas: Matrix) -> Indices:
        """Check the solutions of one call, and go on from them unless some fit's are wrong.

        Rounding errors that the kernel never resets only add up while its tolerance falls. The last
        three solutions then vouch for the others.
        """
        l1, l2 = self._columns[:, newton.L1], self._columns[:, newton.L2]
        penalty = replace(
            self._shared.whole.penalty, l1=l1, l2=l2, bounds=self._bounds.swapaxes(0, 1)
        )
        if not self._rounding:
            lams, betas = lams[-3:], betas[-3:]
        scores = np.concatenate([self._move_to(betas[k : k + 3]) for k in range(0, len(lams), 3)])
        worst = penalty.violations(betas, scores, lams[:, None, None]).max(axis=2)
        sound = (worst <= self._control.tol * lams[:, None]).all(axis=0)
        if not len(wrong := self._going[~sound[self._going]]):
            past = np.concatenate([self._past, np.swapaxes([betas, scores], 1, 2)], axis=2)
            self._past = np.ascontiguousarray(past[:, :, -3:])
            self._past_lams = np.append(self._past_lams, lams)[-3:]
        return wrong

    def follow(self, lams: Vector, tick: Callable[[int], None]) -> list[PathSolution | None]:
        """Solve along `lams`."""
        (width, n), found, done = self._shared.rows.shape, [], 0
        spent, fresh = math.inf, False
        while done < len(lams) and len(self._going):
            cost = compiled_newton.hessian_cost(n, width, TOGETHER, self._shares_hessian)
            if spent >= cost:
                self._refresh(float(lams[done]))
                spent, fresh = 0, True
            ahead = compiled_newton.within_reach(lams[done:], n * width * TOGETHER)
            betas, extra, failed = self._propose(ahead, cost - spent)
            spent += extra
            if len(betas) and not len(wrong := self._unsolved(ahead[: len(betas)], betas)):
                found.append(betas)
                done, fresh = done + len(betas), False
                tick(len(betas) * len(self._going))
            else:
                self._move_to(self._past[0, None, :, -1])
                if len(betas):
                    self._rounding = compiled_newton.more_rounding(self._rounding)
                    failed = wrong[0] if self._rounding > _MOST_ROUNDING else -1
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
