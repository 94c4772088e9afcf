"""ℓ1-penalized greedy pursuit for least squares."""

from functools import cached_property

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.kernels.pursuit import PAUSED, SOLVED, pursue
from penreg.solvers.algorithms import LPGP
from penreg.solvers.alternatives.stepping import SteppingSolver
from penreg.solvers.matrix.working_set import WorkingSet
from penreg.solvers.objective import Iterate

# The approximate variants never set a coefficient exactly to zero, so the exact one finishes.
_APPROXIMATE_STEPS = 1000
_STEPS_PER_CALL = 2000


class _Covariances:
    """The penalized columns' Gram matrix with the free ones projected out, by rows on demand."""

    def __init__(
        self, working: WorkingSet, weights: Vector, free: Indices, penalized: Indices
    ) -> None:
        self._working, self._weights, self._penalized = working, weights, penalized
        links = np.array([self._products(j) for j in free]).reshape(len(free), len(working.members))
        self.projections: Matrix = np.linalg.pinv(links[:, free]) @ links[:, penalized]
        self._links, whole = links[:, penalized], working.squares(weights)[penalized]
        self.squares = np.maximum(whole - (self.projections * self._links).sum(0), 1e-14 * whole)
        self.rows, self.slots = np.empty((16, len(penalized))), np.full(len(penalized), -1)
        self._count = 0

    def _products(self, place: int) -> Vector:
        column = self._working.columns.take(self._working.members[[place]])[0]
        return self._working.products(self._weights * column)

    def fetch(self, j: int) -> None:
        if self._count == len(self.rows):
            self.rows = np.vstack([self.rows, np.empty_like(self.rows)])
        products = self._products(self._penalized[j])[self._penalized]
        row = products - self.projections[:, j] @ self._links
        self.rows[self._count], self.slots[j] = row, self._count
        self._count += 1

    def times(self, beta: Vector) -> Vector:
        nonzero = np.flatnonzero(beta)
        return beta[nonzero] @ self.rows[self.slots[nonzero]]


class LPGPSolver(SteppingSolver):
    """The unpenalized coefficients are profiled out at each step."""

    @cached_property
    def _places(self) -> tuple[Indices, Indices]:
        return np.flatnonzero(self.penalty.l1 == 0), np.flatnonzero(self.penalty.l1)

    @cached_property
    def _covariances(self) -> _Covariances:
        return _Covariances(self.working, self.problem.loss.weights, *self._places)

    @property
    def _options(self) -> LPGP:
        assert isinstance(self.control.algorithm, LPGP)
        return self.control.algorithm

    def descend(self, point: Iterate, lam: float) -> tuple[Iterate, Vector]:
        (free, penalized), cache, options = self._places, self._covariances, self._options
        beta, score = point.beta[penalized], point.score[penalized]
        level = lam * self.penalty.l1[penalized]
        fitted, most = cache.times(beta), np.inf if options.relaxation == "extended" else 0.0
        floor = self.objective.floor(point) * self.norms.min(initial=1)
        slack = max(self.control.tol * lam, floor) / 2
        gains, taken, status = [np.zeros(1)], 0, PAUSED
        while status != SOLVED and taken < self.control.most_steps:
            approximate = options.steps is not None or taken < _APPROXIMATE_STEPS
            exact = options.norm == "exact" or not approximate
            by_correlation = approximate and options.pick == "correlation"
            variant = exact, most, by_correlation, bool(options.hybrid)
            room = _STEPS_PER_CALL if taken >= _APPROXIMATE_STEPS else _APPROXIMATE_STEPS - taken
            new = np.empty(min(room, self.control.most_steps - taken))
            state = beta, score, fitted, cache.squares, level
            count, status = pursue(cache.rows, cache.slots, *state, *variant, slack, new)
            gains.append(new[:count].copy())
            taken += count
            if status >= 0:
                cache.fetch(status)
        whole = point.beta.copy()
        whole[free] -= cache.projections @ (beta - whole[penalized])
        whole[penalized] = beta
        return self.objective.at(whole), self.value(point, lam) - np.concatenate(gains).cumsum()

    def gap_norms(self) -> Vector | None:
        penalized = self._places[1]
        ratios = self.penalty.l1[penalized] / self.norms[penalized]
        unequal = len(penalized) and np.ptp(ratios) > 1e-9 * ratios.max()
        return None if self._options.pick == "correlation" and unequal else self.norms[penalized]

    def gap_constant(self, size: float) -> float:
        if self._options.pick == "objective":
            return super().gap_constant(size)
        response = self.problem.loss.magnitude
        return 2 * (3 * size**2 + 2 * size * response + response**2)
