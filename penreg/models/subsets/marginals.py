"""Laplace's approximation of marginal likelihoods under the product-moment prior.

A standardized coefficient has the density ``β^(2r)·N(β; 0, τ) / (τ^r·(2r − 1)!!)``, and the free
columns have a flat one. A Gaussian model has that prior on φ = β/σ, and 1/σ for σ. In φ and ρ = 1/σ
its integrand has the same form as the others': the response is one more column, with coefficient ρ.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.kernels.modes import LOGIT, POISSON, QUADRATIC, find_modes
from penreg.losses import Poisson
from penreg.losses.base import x_log_x
from penreg.solvers.problem import Problem

# The kernel returns after about this many cells, so that Ctrl-C works.
_CELLS_PER_CALL = 20_000_000
_DEPENDENT = 1e-11
_LOG_2PI = math.log(2 * math.pi)

Model = tuple[int, ...]


class Mode(NamedTuple):
    """A model's log marginal likelihood, and its posterior mode.

    Attributes
    ----------
    theta : ρ if there is one, then the coefficients of the free columns, then the model's.
    decrement : The squared distance to the exact mode, in posterior standard deviations.
    """

    log_marginal: float
    theta: Vector
    decrement: float


class Marginals:
    """Evaluates models, each a sorted tuple of columns, and remembers them."""

    def __init__(
        self, problem: Problem, tau: float, order: int, tick: Callable[[int], None]
    ) -> None:
        self.problem, self._tau, self._order, self._tick = problem, tau, order, tick
        self.free, self.visited = np.flatnonzero(problem.free), dict[Model, Mode]()
        loss = problem.loss
        self._scaled = int(loss.quadratic)
        self._family = QUADRATIC if self._scaled else POISSON if type(loss) is Poisson else LOGIT
        self._weights = loss.weights * loss.sample_size if self._scaled else loss.mass
        self._data = np.array([loss.y, self._weights, *[problem.offset] * 4])
        self._unit = loss.magnitude or 1.0
        self._rho_power = max(loss.sample_size - len(self.free) - 1, 1e-3)
        odd_factorial = math.prod(range(1, 2 * order, 2))
        self._log_norm = _LOG_2PI / 2 + (order + 0.5) * math.log(tau) + math.log(odd_factorial)

    @cached_property
    def _constant(self) -> float:
        """What the kernel's loss leaves out of the log-likelihood."""
        loss, y = self.problem.loss, self.problem.loss.y
        if not self._scaled:
            best = x_log_x(y) + (-y if self._family == POISSON else x_log_x(1 - y))
            return loss.saturated_log_likelihood() - float(loss.mass @ best)
        n, precisions = loss.sample_size, self._weights / loss.copies
        spread = float(loss.copies @ np.log(precisions)) - n * _LOG_2PI
        return spread / 2 - (n - len(self.free)) * math.log(self._unit)

    def of(self, models: list[Model], near: Model | None = None) -> Vector:
        """Return the log marginal likelihoods. New models start from the mode of one `near`."""
        if new := [model for model in models if model not in self.visited]:
            self._evaluate(new, near)
        return np.array([self.visited[model].log_marginal for model in models])

    def coefficients(self, model: Model) -> tuple[Indices, Vector]:
        """Return a visited model's columns, and their standardized coefficients at its mode."""
        theta = self.visited[model].theta
        beta = theta[1:] * (self._unit / theta[0]) if self._scaled else theta
        return np.array([*self.free, *model], dtype=np.intp), beta

    def _rows(self, pool: Indices) -> Matrix:
        rows = self.problem.columns.take(np.append(self.free, pool))
        if not self._scaled:
            return rows
        rows = np.vstack([-self.problem.loss.y / self._unit, rows])
        return (rows * self._weights) @ rows.T

    def _priors(self, first: int, count: int) -> Matrix:
        priors = np.zeros((2, 2, first + count))
        priors[:, 0, first:], priors[1, 1, first:] = 1 / self._tau, 2 * self._order
        if self._scaled:
            # The ridge keeps σ above zero if the free columns fit the response exactly.
            priors[:, 0, 0], priors[:, 1, 0] = 1e-14 * self._rho_power, self._rho_power
        return priors

    def _evaluate(self, models: list[Model], near: Model | None) -> None:
        pool = np.array(sorted(set(near or ()).union(*models)), dtype=np.intp)
        first, sizes = self._scaled + len(self.free), np.array(list(map(len, models)))
        places = np.full((len(models), first + sizes.max()), -1)
        places[:, :first] = np.arange(first)
        chosen = np.array([column for model in models for column in model], dtype=np.intp)
        places[:, first:][np.arange(sizes.max()) < sizes[:, None]] = first + pool.searchsorted(
            chosen
        )
        start = np.zeros(first + len(pool))
        start[: self._scaled] = 1
        if near is not None:
            own = np.append(np.arange(first), first + pool.searchsorted(near)).astype(np.intp)
            start[own] = self.visited[near].theta
        thetas, outcomes = start[places], np.empty((len(models), 3))
        given = self._family, self._rows(pool), self._data, self._priors(first, len(pool))
        count = max(_CELLS_PER_CALL // (self.problem.columns.n * (places.shape[1] + 5)), 1)
        for at in range(0, len(models), count):
            part = slice(at, at + count)
            find_modes(*given, places[part], thetas[part], outcomes[part])
            self._tick(0)
        values, log_determinants, decrements = outcomes.T
        logs = ((first + sizes) * _LOG_2PI - log_determinants) / 2 - values - sizes * self._log_norm
        invalid = np.isnan(logs) | self._are_dependent(pool, places[:, first:] - first)
        logs = np.where(invalid, -np.inf, logs + self._constant).tolist()
        for model, log, theta, decrement in zip(models, logs, thetas, decrements, strict=True):
            self.visited[model] = Mode(log, theta[: first + len(model)], decrement)

    def _are_dependent(self, pool: Indices, places: Indices) -> Mask:
        """Mark which models have a column that the others span. Negative `places` are empty.

        The prior would give such columns large coefficients that cancel, at no cost in fit.
        """
        rows = self.problem.columns.take(pool) / self.problem.norms[pool, None]
        rows *= np.sqrt(self.problem.loss.weights)
        rows -= (rows @ self._free_basis) @ self._free_basis.T
        used, at = places >= 0, places.clip(0)
        grams = np.where(
            used[:, :, None] & used[:, None, :],
            (rows @ rows.T)[at[:, :, None], at[:, None, :]],
            np.eye(places.shape[1]),
        )
        suspect = np.linalg.slogdet(grams)[1] < math.log(10 * _DEPENDENT)
        if suspect.any():
            suspect[suspect] = np.linalg.eigvalsh(grams[suspect])[:, 0] < _DEPENDENT
        return suspect

    @cached_property
    def _free_basis(self) -> Matrix:
        rows = self.problem.columns.take(self.free) / self.problem.norms[self.free, None]
        basis, sizes, _ = np.linalg.svd((rows * np.sqrt(self.problem.loss.weights)).T, False)
        return basis[:, sizes**2 > _DEPENDENT]
