"""Distance-weighted discrimination on a working set, by accelerated proximal steps."""

from dataclasses import dataclass, field

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.kernels.dwd import proximal_steps
from penreg.kernels.zero_sum import dual_norms
from penreg.losses.dwd import DWD
from penreg.solvers.column_penalty import ColumnPenalty
from penreg.solvers.matrix.working_set import WorkingSet
from penreg.solvers.problem import Control, Problem
from penreg.solvers.restricted import ROUNDING, RestrictedSolver, Solution

# The kernel returns after about this many cells, so that Ctrl-C works.
_CELLS_PER_CALL = 200_000_000
# The unpenalized columns are solved to this tolerance; margins beyond the second diverge.
_NULL_SLACK, _DIVERGENT_MARGIN = 1e-12, 1e4


@dataclass(frozen=True, eq=False)
class ZeroSumPenalty(ColumnPenalty):
    """``lam·l1·(share·‖β‖₁ + (1 − share)·‖β‖₂)`` for each column's β, which sums to zero."""

    share: float = field(kw_only=True)
    classes: int = field(kw_only=True)

    def sizes(self, values: Matrix) -> Matrix:
        """Return the dual norms of scores, which the path driver compares with `lam`."""
        norms = dual_norms(np.ascontiguousarray(values).reshape(-1, self.classes), self.share)
        return norms.repeat(self.classes).reshape(values.shape)


class ProximalSolver(RestrictedSolver):
    """Works on whole columns, scaled to unit size and held densely in order of class."""

    def __init__(self, problem: Problem, control: Control, working: WorkingSet) -> None:
        super().__init__(problem, control, working)
        assert isinstance(problem.loss, DWD)
        assert isinstance(problem.penalty, ZeroSumPenalty)
        self._loss, self._classes = problem.loss, problem.loss.outputs
        self._shares = np.array([problem.penalty.share, 1 - problem.penalty.share])
        self._order = np.argsort(self._loss.strata(), kind="stable")
        self._ends = np.append(
            0, np.bincount(self._loss.strata(), minlength=self._classes).cumsum()
        )
        self._columns, self._curvature = np.zeros((0, problem.columns.n)), 1.0
        self._beta, self._residuals = np.zeros(0), list[Matrix]()

    def extend(self, new: Indices) -> None:
        super().extend(new)
        firsts = new[:: self._classes]
        rows = self.problem.columns.take(firsts // self._classes) / self.problem.norms[firsts, None]
        self._columns = np.ascontiguousarray(np.vstack([self._columns, rows[:, self._order]]))
        self._beta = self.padded(self._beta)

    def solve(self, lams: Vector) -> list[Solution]:
        solutions: list[Solution] = []
        self._residuals = []
        for lam in lams.tolist():
            slack = self.control.slack(False) * lam + ROUNDING if lam else _NULL_SLACK
            self._beta, violation = self._descend(lam, slack)
            eta = self.working.times(self._beta)
            self._residuals.append(self._loss.residual(eta))
            converged = violation <= max(self.control.tol * lam, slack)
            diverged = lam == 0 and bool(np.abs(eta).max() > _DIVERGENT_MARGIN)
            value = self._loss.value(eta)
            solutions.append(
                Solution(lam, self._beta, value, violation, ROUNDING, converged, diverged)
            )
        return solutions

    def _descend(self, lam: float, slack: float) -> tuple[Vector, float]:
        sizes = self.norms[:: self._classes, None]
        levels = np.hstack(
            [lam * self.penalty.l1[:: self._classes, None] * self._shares / sizes, sizes]
        )
        beta = self._beta.reshape(-1, self._classes) * sizes
        weights = self._loss.weights[self._order]
        steps = min(max(_CELLS_PER_CALL // (self._columns.size + 1), 20), self.control.most_steps)
        for _ in range(-(-self.control.most_steps // steps)):
            violation, self._curvature = proximal_steps(
                self._columns,
                self._ends,
                weights,
                self._loss.q,
                levels,
                beta,
                self._curvature,
                slack,
                steps,
            )
            if violation <= slack:
                break
        return (beta / sizes).ravel(), violation

    def residuals(self) -> Matrix:
        return np.array(self._residuals)

    def keep(self, count: int) -> None:
        """Go on from the last solution: the problem is convex, so any start will do."""
