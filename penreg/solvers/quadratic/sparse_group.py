"""A quadratic with the sparse group lasso: sweeps find the signs, and Newton steps finish."""

from dataclasses import replace

import numpy as np

from penreg.arrays import EPS, Indices, Vector
from penreg.kernels.sparse_blocks import sweep_sparse_blocks
from penreg.solvers.column_penalty import ColumnPenalty, PenaltyTerms
from penreg.solvers.quadratic.gram import GramQuadratic
from penreg.solvers.quadratic.group import eigenvectors, starts_of
from penreg.solvers.sparse_group_penalty import SparseGroupPenalty

_SWEEPS, _MOST_BLOCKED, _PATIENCE = 3, 10, 10


class SparseGroupQuadratic(GramQuadratic):
    """With the signs fixed the penalty is smooth, so Newton's method converges fast."""

    exact = False

    def set_penalty(self, penalty: ColumnPenalty) -> None:
        assert isinstance(penalty, SparseGroupPenalty)
        assert penalty.groups is not None
        self._penalty, self._groups = penalty, penalty.groups
        self._starts = starts_of(penalty.groups)

    def solve(self, terms: PenaltyTerms, slack: Vector) -> None:
        if not len(self.beta):
            return
        penalty = replace(self._penalty, l1=terms.level)
        largest = eigenvectors(self._gram, self._starts)[0][self._starts[1:] - 1]
        given = penalty.group_share * terms.level, penalty.singles * terms.level, self._starts
        least, lowest, stalled = np.inf, np.inf, 0
        for _ in range(5 * self.most_rounds):
            gaps, value = penalty.violations(self.beta, self.score, 1.0), self._value(penalty)
            gains = gaps.max() < least / 2 or value < lowest - 1e-12 * abs(value)
            stalled = 0 if gains else stalled + 1
            if np.all(gaps <= 3.5 * slack) or stalled > _PATIENCE:
                return
            least, lowest = min(least, gaps.max()), min(lowest, value)
            for _ in range(_SWEEPS):
                sweep_sparse_blocks(self._gram, self.beta, self.score, *given, largest)
            for _ in range(_MOST_BLOCKED):
                if not self._newton_step(
                    penalty, np.flatnonzero((self.beta != 0) | (given[0] == 0))
                ):
                    break

    def _value(self, penalty: SparseGroupPenalty) -> float:
        return penalty.value(self.beta, 1.0) - float(self.beta @ (self.linear + self.score)) / 2

    def _newton_step(self, penalty: SparseGroupPenalty, active: Indices) -> bool:
        """Step within the present signs. Return whether a coefficient has reached zero."""
        start, before = self.beta, self._value(penalty)
        beta, bends, groups = start[active], penalty.bends(start, 1.0)[active], self._groups[active]
        radial = np.sqrt(bends) * beta / np.maximum(penalty.sizes(start)[active], 1e-300)
        hessian = self.gram[np.ix_(active, active)]
        diagonal = bends * (1 + 1e-12) + 1e-11 * hessian.diagonal() + 1e-300
        hessian += np.diag(diagonal) - (groups[:, None] == groups) * np.outer(radial, radial)
        singles = (penalty.l1 * penalty.singles)[active]
        step = np.linalg.solve(hessian, self.score[active] - bends * beta - np.sign(beta) * singles)
        crosses = (singles > 0) & (beta * (beta + step) < 0)
        reach = np.where(crosses, -beta / np.where(crosses, step, 1.0), np.inf)
        first = min(reach.min(initial=1.0), 1.0)
        for share in [1.0] * bool(first < 1) + (first * 0.5 ** np.arange(20)).tolist():
            trial = start.copy()
            trial[active] = np.where(reach <= share, 0.0, beta + share * step)
            self.move_to(trial)
            if self._value(penalty) <= before + 100 * EPS * abs(before):
                return bool(np.any(reach <= share))
        self.move_to(start)
        return False
