"""Least angle regression (Efron et al. 2004), which unlike the lasso never drops a column.

`lam` is the size of the active columns' scores, over their penalty factors. In an orthonormal basis
of those columns, the fit is ``projections − lam·direction``, so each step needs one new basis
vector.
"""

from collections.abc import Callable

import numpy as np

from penreg.arrays import Vector
from penreg.solvers.path_solution import PathSolution
from penreg.solvers.problem import Problem

# A column counts as collinear if 1 − R² on the others is below this.
_DEPENDENT = 1e-11


class LeastAngle:
    """Follows the path of a least-squares problem downwards.

    At any `lam` down to the next entry, a column's score is ``ols_score + lam·score_slope``.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._members = problem, list[int]()
        columns, self._weights = problem.columns, problem.loss.weights
        room = min(columns.n, int(problem.allowed.sum()))
        self._basis, self._inverse = np.empty((room, columns.n)), np.zeros((room, room))
        self._projections, self._direction = np.zeros((2, room))
        self._residual = problem.loss.y - problem.offset
        self._ols_score = columns.products((self._weights * self._residual)[None])[0]
        self._score_slope, self._outside = np.zeros(columns.p + 1), problem.allowed.copy()
        for column in np.flatnonzero(problem.free)[::-1].tolist():
            self._enter(column)

    def _enter(self, column: int) -> None:
        k, problem = len(self._members), self._problem
        self._outside[column] = False
        basis, rest, loadings = self._basis[:k], problem.columns.take(np.array([column]))[0], 0.0
        for _ in range(2):  # Gram-Schmidt with reorthogonalization.
            part = basis @ (self._weights * rest)
            rest, loadings = rest - part @ basis, loadings + part
        length = float(np.sqrt(rest**2 @ self._weights))
        if k == len(self._basis) or length**2 <= _DEPENDENT * problem.norms[column] ** 2:
            return
        self._basis[k] = new = rest / length
        self._inverse[:k, k] = -self._inverse[:k, :k] @ loadings / length
        self._inverse[k, k] = 1 / length
        level = np.sign(self._ols_score[column]) * problem.penalty.l1[column]
        self._direction[k] = (level - self._direction[:k] @ loadings) / length
        self._projections[k] = new @ (self._weights * self._residual)
        self._residual = self._residual - self._projections[k] * new
        shared = problem.columns.products((self._weights * new)[None])[0]
        self._ols_score -= self._projections[k] * shared
        self._score_slope += self._direction[k] * shared
        self._members.append(column)

    def _next_entry(self) -> tuple[float, int]:
        """Return the `lam` at which the next column enters, and that column."""
        room = self._problem.penalty.l1 - np.sign(self._ols_score) * self._score_slope
        floor = 1e-13 * self._problem.loss.magnitude * self._problem.norms
        real = self._outside & (np.abs(self._ols_score) > floor) & (room > 0)
        lams = np.where(real, np.abs(self._ols_score) / np.where(real, room, 1.0), 0.0)
        return float(lams.max()), int(lams.argmax())

    def run(self, lams: Vector, tick: Callable[[int], None]) -> PathSolution:
        """Return the fits at the decreasing `lams`."""
        betas, losses = np.zeros((len(lams), len(self._basis))), np.empty(len(lams))
        entry, column = self._next_entry()
        for i, lam in enumerate(lams):
            while entry > lam * (1 + 1e-12):
                self._enter(column)
                entry, column = self._next_entry()
            k = len(self._members)
            coordinates = self._projections[:k] - lam * self._direction[:k]
            betas[i, :k] = self._inverse[:k, :k] @ coordinates
            ols_rss = self._residual**2 @ self._weights
            losses[i] = (ols_rss + lam**2 * self._direction @ self._direction) / 2
            tick(1)
        order, exact = np.argsort(self._members), np.ones(len(lams), dtype=bool)
        members = np.array(self._members, dtype=np.intp)[order]
        return PathSolution(lams, members, betas[:, order], losses, 0 * lams, exact)
