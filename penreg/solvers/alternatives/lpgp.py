"""ℓ1-penalized greedy pursuit for least squares."""

from functools import cached_property

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.kernels.pursuit import PAUSED, SOLVED, pursue
from penreg.solvers.algorithms import LPGP
from penreg.solvers.alternatives.stepping import SteppingSolver
from penreg.solvers.matrix.working_set import WorkingSet
from penreg.solvers.objective import Point

# The approximate variants never set a coefficient exactly to zero, so the exact one finishes.
_ROUGH_STEPS = 1000
_STEPS_A_CALL = 2000


class _Covariances:
    """The penalized columns' Gram matrix with the free ones projected out, by rows on demand."""

    def __init__(self, working: WorkingSet, weights: Vector, free: Indices, held: Indices) -> None:
        self._working, self._weights, self._held = working, weights, held
        links = np.array([self._products(j) for j in free]).reshape(len(free), len(working.members))
        self.projections: Matrix = np.linalg.pinv(links[:, free]) @ links[:, held]
        self._links, whole = links[:, held], working.squares(weights)[held]
        self.squares = np.maximum(whole - (self.projections * self._links).sum(0), 1e-14 * whole)
        self.rows, self.slots = np.empty((16, len(held))), np.full(len(held), -1)
        self._count = 0

    def _products(self, place: int) -> Vector:
        column = self._working.columns.take(self._working.members[[place]])[0]
        return self._working.products(self._weights * column)

    def fetch(self, j: int) -> None:
        if self._count == len(self.rows):
            self.rows = np.vstack([self.rows, np.empty_like(self.rows)])
        row = self._products(self._held[j])[self._held] - self.projections[:, j] @ self._links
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

    def descend(self, point: Point, lam: float) -> tuple[Point, Vector]:
        (free, held), cache, options = self._places, self._covariances, self._options
        beta, score, level = point.beta[held], point.score[held], lam * self.penalty.l1[held]
        fitted, most = cache.times(beta), np.inf if options.relaxation == "extended" else 0.0
        slack = (
            max(self.control.tol * lam, self.objective.floor(point) * self.norms.min(initial=1)) / 2
        )
        gains, taken, status = [np.zeros(1)], 0, PAUSED
        while status != SOLVED and taken < self.control.most_steps:
            rough = options.steps is not None or taken < _ROUGH_STEPS
            exact = options.norm == "exact" or not rough
            variant = exact, most, rough and options.pick == "correlation", bool(options.hybrid)
            room = _STEPS_A_CALL if taken >= _ROUGH_STEPS else _ROUGH_STEPS - taken
            new = np.empty(min(room, self.control.most_steps - taken))
            state = beta, score, fitted, cache.squares, level
            count, status = pursue(cache.rows, cache.slots, *state, *variant, slack, new)
            gains.append(new[:count].copy())
            taken += count
            if status >= 0:
                cache.fetch(status)
        whole = point.beta.copy()
        whole[free] -= cache.projections @ (beta - whole[held])
        whole[held] = beta
        return self.objective.at(whole), self.value(point, lam) - np.concatenate(gains).cumsum()

    def reaches(self) -> Vector | None:
        held = self._places[1]
        ratios = self.penalty.l1[held] / self.norms[held]
        unequal = len(held) and np.ptp(ratios) > 1e-9 * ratios.max()
        return None if self._options.pick == "correlation" and unequal else self.norms[held]

    def numerator(self, size: float) -> float:
        if self._options.pick == "objective":
            return super().numerator(size)
        response = self.problem.loss.magnitude
        return 2 * (3 * size**2 + 2 * size * response + response**2)
