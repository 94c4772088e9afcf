"""Newton's steps in compiled code, for the usual families with a convex penalty.

The kernel only proposes solutions. Each is checked in double precision, and a `lam` at which it
fails goes to the general solver, which has the safeguards.
"""

import math
from itertools import combinations
from typing import Any

import numpy as np

from penreg.arrays import Matrix, Vector
from penreg.kernels import newton, passes
from penreg.kernels import scores as kinds
from penreg.kernels.jit import compiles_optional
from penreg.kernels.lanes import LANES, aligned_zeros
from penreg.kernels.passes import TILE, TOGETHER
from penreg.losses import (
    Binomial,
    Cox,
    FineGray,
    Loss,
    Multinomial,
    NegativeBinomial,
    Ordinal,
    Poisson,
    QuasiBinomial,
    QuasiPoisson,
)
from penreg.losses.base import Coupling
from penreg.losses.huber import HuberLoss
from penreg.losses.quantile import QuantileLoss
from penreg.penalties.base import STRAIGHT
from penreg.solvers.matrix.dense import MOST_COPIED, DenseBlock, DenseColumns
from penreg.solvers.matrix.tiles import Tiles
from penreg.solvers.matrix.working_set import WorkingSet
from penreg.solvers.newton import NewtonSolver, Trajectory
from penreg.solvers.objective import Iterate
from penreg.solvers.problem import Control, Problem
from penreg.solvers.quadratic.gram import GramQuadratic
from penreg.solvers.quadratic.group import GroupQuadratic
from penreg.solvers.restricted import Solution
from penreg.solvers.sparse_group_penalty import SparseGroupPenalty

FAMILIES: dict[type[Loss], int] = {
    Binomial: kinds.LOGISTIC,
    QuasiBinomial: kinds.LOGISTIC,
    Poisson: kinds.POISSON,
    QuasiPoisson: kinds.POISSON,
    Multinomial: kinds.MULTINOMIAL,
    Cox: kinds.COX,
    FineGray: kinds.COX,
    NegativeBinomial: kinds.NEGATIVE_BINOMIAL,
    Ordinal: kinds.ORDINAL,
    HuberLoss: kinds.HUBER,
    QuantileLoss: kinds.QUANTILE,
}
# The kernel aims under the tolerance, which leaves room for its rounding errors.
MARGIN = 0.7
# Single precision cannot meet a tighter tolerance.
_LEAST_TOL = 1e-7
_MOST_MISSES = 4
_ROUNDING = 2e-7
# Rounding errors add up from the kernel's start, so it starts anew once lam has fallen this far.
_LEAST_FALL = 0.1
# A call solves so many values of lam as make this many cells, so that Ctrl-C works.
_CELLS_A_CALL = 6e8
# Carrying every column costs less than screening them: in so few cells or, if the data is tall, so
# few columns; on a path that falls to this fraction of the largest lam.
_FEW_CELLS, _FEW_COLUMNS, _LONG_PATH = 120_000, 1000, 0.02
_LARGE_HESSIAN = 1e7
# The residuals of a batch of solutions have at most so many cells, or an eighth of the columns'.
_MOST_RESIDUALS = 1 << 18


def takes_every_column(problem: Problem, ratio: float) -> bool:
    """Say whether to do without screening, on a path that falls to `ratio` of the largest `lam`."""
    n, p = problem.offset.size, problem.columns.p * problem.loss.outputs
    few = n * p <= _FEW_CELLS and 2 * p <= n
    copied = 2 * problem.columns.n * problem.columns.p <= MOST_COPIED
    return ratio < _LONG_PATH and (few or (4 * p <= n and p <= _FEW_COLUMNS and copied))


def has_large_hessian(n: int, width: int) -> bool:
    """Say whether to take it in single precision. Its age gives it far larger errors."""
    return n * width**2 >= _LARGE_HESSIAN and n >= 4 * width


def hessian_cost(n: int, width: int, fits: int, is_single: bool) -> float:
    """Estimate how many steps a new Hessian costs, from nanoseconds with the return to Python."""
    products = 1 + (fits - 1) / 5 if is_single else 2 * fits
    hessian = products * n * width * (0.5 + width / 150) + fits * width**3 / 40 + 3e5
    step = n * (2 * fits + width * (1 + fits / 8) / 13) + fits * (width**2 / 2 + 2000)
    return hessian / step


def within_reach(lams: Vector, cells: int) -> Vector:
    """Return the first of `lams` that one call of the kernel should solve."""
    return lams[lams >= _LEAST_FALL * lams[0]][: max(int(_CELLS_A_CALL / cells), 1)]


def more_rounding(rounding: float) -> float:
    """Return the rounding error to allow for after a wrong proposal. At first none is."""
    return 4 * rounding or _ROUNDING


def pass_data(tiles: Tiles, loss: Loss, rows: Matrix, responses: Matrix) -> passes.Data:
    """Return the data of a pass, as the kernel takes it."""
    count = 1 if len(rows) == 1 else TOGETHER * -(-len(rows) // TOGETHER)
    changes, sums = (aligned_zeros((count, size), np.float32) for size in (TILE, 16 * tiles.width))
    none, means = np.zeros((2, 0), dtype=np.intp), aligned_zeros((len(rows) + 1, TILE))
    risk_sets: Any = none, none[0], none, *np.zeros((4, 0))
    if FAMILIES[type(loss)] >= kinds.COX:
        means = aligned_zeros((2, rows.shape[-1]))
    if isinstance(loss, Cox):
        sets = loss.sets
        terms = [sets.term_times, sets.events if sets.splits_ties else 0 * sets.term_times - 1]
        forest = np.array(sets.sums[:2]), np.array(sets.sums.parents, dtype=np.intp)
        risk_sets = *forest, np.array(terms), sets.masses, sets.fractions, *sets.sums[3:]
    return tiles.flat, changes, sums, FAMILIES[type(loss)], rows, responses, means, risk_sets


def padded_rows(tiles: Tiles, *parts: Matrix) -> Matrix:
    """Return a few numbers for each linear predictor and row, filled up to whole tiles."""
    parts = np.broadcast_arrays(*map(np.atleast_2d, parts))
    rows = aligned_zeros((len(parts[0]), len(parts), len(tiles) * TILE))
    for place, part in enumerate(parts):
        rows[:, place, : part.shape[1]] = part
    return rows


def aim_of(control: Control, grouped: bool) -> float:
    """Return the relative violation to which the kernel solves each quadratic."""
    return control.tol / 50 if grouped else control.aim


class CompiledNewtonSolver(NewtonSolver):
    """Solves by the kernel for as long as that goes well."""

    @staticmethod
    def suits(problem: Problem, control: Control) -> bool:
        """Return whether the kernel has the problem's loss and penalty."""
        return (
            type(problem.loss) in FAMILIES
            and problem.convex
            and not isinstance(problem.penalty, SparseGroupPenalty)
            and getattr(problem.loss, "held", None) is None
            and isinstance(problem.columns, DenseColumns)
            and control.solver == "auto"
            and not control.polish
            and control.tol >= _LEAST_TOL
            and control.max_iter >= newton.MOST_STEPS
            and compiles_optional(problem.columns.n * problem.columns.p)
        )

    def __init__(
        self, problem: Problem, control: Control, working: WorkingSet, start: Vector
    ) -> None:
        super().__init__(problem, control, working, start)
        self._tiles, self._misses = Tiles(problem.columns.n, problem.columns.p + 1), 0
        self._rounding = 0.0

    def skips_screening(self, ratio: float) -> bool:
        return takes_every_column(self.problem, ratio)

    @property
    def batch_size(self) -> int:
        return max(_MOST_RESIDUALS // self.problem.offset.size, LANES + 1, len(self.norms) // 8)

    @property
    def _is_usable(self) -> bool:
        block = self.working.block
        copied = isinstance(block, DenseBlock) and not block.streams and len(self.norms) > 0
        on_gram = isinstance(self._quadratic, GramQuadratic)
        return copied and on_gram and self._misses < _MOST_MISSES and not self._failures

    @property
    def _copied(self) -> Matrix:
        assert isinstance(self.working.block, DenseBlock)
        return self.working.block.rows

    def _solve_some(self, lams: Vector, past: Trajectory) -> list[tuple[Iterate, Solution]]:
        if lams[0] > 0 and self._is_usable:
            for _ in range(2):
                if self._extra_steps >= self._hessian_cost():
                    self._refresh_hessian(past[-1][1])
                fresh = self._hessian_eta is past[-1][1].eta
                betas = self._proposals(lams, past)
                if len(found := self._checked(lams, betas)) < len(betas):
                    self._rounding, fresh = more_rounding(self._rounding), False
                if found:
                    return found
                self._extra_steps = math.inf
                if fresh:
                    break
            self._misses += 1
        return super()._solve_some(lams, past)

    def _hessian_cost(self) -> float:
        if not self._is_usable:
            return super()._hessian_cost()
        n, width = self.problem.columns.n, len(self.norms)
        if (classes := self.problem.loss.outputs) > 1:
            used = len(self._copied)
            hessian = classes**2 / 2 * n * used * (0.5 + used / 150) + width**3 / 40 + 10 * width**2
            return (hessian + 3e5) / (n * classes * (2 + used / 50) + width**2 / 6 + 2000)
        cost = hessian_cost(n, width, 1, has_large_hessian(n, width))
        return 2 * cost if isinstance(self.problem.loss, Cox) else cost

    def _hessian(self, curvature: Vector, coupling: Coupling | None, first: int = 0) -> Matrix:
        width, classes = len(self.norms), self.problem.loss.outputs
        # The general solver, which takes over after a miss, needs every digit.
        if self._misses or not self._is_usable or not self._past[-1][0] < math.inf:
            return super()._hessian(curvature, coupling, first)
        large = has_large_hessian(curvature.size, width) and 10 * first <= width
        if large and classes * len(self._copied) <= 2 * width:
            self._tiles.extend(self._copied)
            single = self._hessian_of_one if classes == 1 else self._hessian_of_classes
            hessian = single(curvature, coupling)[first:]
        else:
            hessian = super()._hessian(curvature, coupling, first)
        if classes > 1 and not first:
            # No step should move an unpenalized column's classes together, which changes nothing.
            free = np.flatnonzero(self.problem.free[self.working.members])
            slots, own = self.working.places[1, free], hessian.diagonal()[free]
            same = slots[:, None] == slots
            hessian[np.ix_(free, free)] += same * (same @ own) / classes**2
        return hessian

    def _hessian_of_one(self, curvature: Vector, coupling: Coupling | None) -> Matrix:
        hessian = self._tiles.gram(curvature)
        if coupling is not None:
            shared = coupling(self._copied, np.zeros(len(hessian), np.intp)).astype(np.float32)
            hessian -= shared @ shared.T
        return hessian

    def _hessian_of_classes(self, curvature: Matrix, coupling: Coupling | None) -> Matrix:
        """Sum a Gram matrix for each pair of classes, which keeps the sum exactly singular."""
        (classes, _), used = curvature.shape, self._tiles.width
        blocks = np.zeros((classes, used, classes, used))
        shares = curvature / np.maximum(curvature.sum(axis=0), 1e-300)
        for a, b in combinations(range(classes), 2):
            blocks[a, :, b] = blocks[b, :, a] = pair = -self._tiles.gram(curvature[a] * shares[b])
            blocks[a, :, a] -= pair
            blocks[b, :, b] -= pair
        places = [used, 1] @ self.working.places
        return blocks.reshape(classes * used, -1).take(places, axis=0).take(places, axis=1)

    def _proposals(self, lams: Vector, past: Trajectory) -> Matrix:
        """Return the kernel's solutions at the first few of `lams`."""
        quadratic, penalty, start, norms = self._quadratic, self.penalty, past[-1][1], self.norms
        assert isinstance(quadratic, GramQuadratic)
        loss, lams = self.problem.loss, within_reach(lams, start.eta.size * len(norms))
        self._tiles.extend(self._copied)
        quadratic.anchor(start.beta, start.score)
        sizes = np.array([quadratic.factor_ahead(lams[0] * penalty.l2, penalty.limits)])
        rows = padded_rows(self._tiles, loss.weights, start.eta, start.residual)
        # A family of its own gives the whole score, with nothing of the response left to add.
        family = loss.compiled(start.eta) if hasattr(loss, "compiled") else None
        responses = padded_rows(self._tiles, loss.y * (family is None), self.problem.offset)
        past = [past[0]] * (3 - len(past)) + past
        known = np.array([lam if lam < math.inf else 0.0 for lam, _ in past])
        known[:-1][known[:-1] == known[1:]] = 0
        points = np.array([[[one.beta for _, one in past]], [[one.score for _, one in past]]])
        rates = self._objective.total_curvature * norms + lams[-1] * penalty.l2 / norms
        columns = np.array([[penalty.l1, penalty.l2, norms, rates, 1 + 0 * norms, 0 * norms]])
        found = np.empty((2, len(lams), 1, len(norms)))
        quadratics: Any = tuple(one[None] for one in quadratic.arrays)
        lasso = (STRAIGHT, np.array([penalty.limits])) if quadratic.exact else None
        groups = None
        if isinstance(quadratic, GroupQuadratic):
            starts, values, vectors = quadratic.groups
            groups = starts, values[None], vectors[None]
        solved, spent, failed = newton.follow(
            np.array(lams), pass_data(self._tiles, loss, rows, responses), family, self._copied,
            self._rounding, known, points, self.working.places, columns, np.zeros(1), lasso, groups,
            quadratics, sizes, MARGIN * self.control.tol, loss.unit,
            aim_of(self.control, not lasso), float(self._hessian_cost() - self._extra_steps),
            np.zeros(1, np.intp), found,
        )  # fmt: skip
        quadratic.size = int(sizes[0])
        self._extra_steps += math.inf if failed == 0 else spent
        return found[0, :solved, 0]

    def _checked(self, lams: Vector, betas: Matrix) -> list[tuple[Iterate, Solution]]:
        """Return the leading proposals that meet the tolerance in double precision."""
        if not len(betas):
            return []
        loss, lams = self.problem.loss, lams[: len(betas)]
        etas = self.problem.offset + self.working.times(betas)
        residuals, values = loss.residuals(etas), loss.values(etas)
        scores = np.ascontiguousarray(self.working.products(residuals))
        worst = self.penalty.violations(betas, scores, lams[:, None]).max(axis=1)
        count = int(np.append(worst <= self.control.tol * lams, False).argmin())
        points = map(Iterate, betas, etas, residuals, scores)
        floors = self._objective.floors(betas).tolist()
        facts = lams[:count].tolist(), betas, values.tolist(), worst.tolist(), floors
        return list(zip(points, map(Solution, *facts, [True] * count), strict=False))
