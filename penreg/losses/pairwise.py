"""The pairwise conditional likelihood of a shadow variable. No pair is ever stored."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.kernels.pairs import CURVATURES, SCORES, SQUARES, pair_losses, pair_slopes, pair_tile
from penreg.losses.base import Coupling, Loss
from penreg.parallel import run_all

# A tile of pairs fits in the processor's cache.
_TILE_ROWS, _TILE_COLUMNS = 64, 1024
# Beyond this many pairs, a pass is split into this many tasks, whatever the number of threads.
_PARALLEL_PAIRS, _TASKS = 20_000_000, 16

Stripe = tuple[int, int, int]


@dataclass(frozen=True, eq=False)
class Pairwise(Loss):
    """The mean of log(1 + exp(−(yᵢ − yⱼ)·(ηᵢ − ηⱼ))) over pairs. `y` is the shadow variable.

    Attributes
    ----------
    blocks : The rows are cut into this many runs, and only pairs within a run count.
    """

    coupled = True
    has_intercept = False
    divergence = "the response and the predictors put the shadow variable in perfect order"

    blocks: int = 1
    n_jobs: int | None = None
    _last: dict[str, Any] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def _edges(self) -> list[int]:
        return (np.arange(self.blocks + 1) * len(self.y) // self.blocks).tolist()

    @property
    def pairs(self) -> int:
        """The number of pairs of rows that count."""
        return sum((end - first) * (end - first - 1) // 2 for first, end in pairwise(self._edges))

    @cached_property
    def _factors(self) -> Vector:
        """Numbers whose products are the pairs' weights."""
        squares = np.add.reduceat(self.mass, self._edges[:-1]) ** 2
        total = (squares.sum() - (self.mass**2 / self.copies).sum()) / 2
        return self.mass / np.sqrt(total)

    @cached_property
    def _tasks(self) -> list[list[Stripe]]:
        stripes = [
            (first, min(first + _TILE_ROWS, end), end)
            for start, end in pairwise(self._edges)
            for first in range(start, end, _TILE_ROWS)
        ]
        count = _TASKS if self.pairs > _PARALLEL_PAIRS else 1
        return [stripes[k::count] for k in range(count)]

    def _total(self, task: Callable[[list[Stripe]], Any]) -> Any:
        if len(self._tasks) == 1:
            return task(self._tasks[0])
        return sum(run_all(task, self._tasks, self.n_jobs, self.pairs, here=True))

    def value(self, eta: Vector) -> float:
        rows = self.y, np.ascontiguousarray(eta), self._factors
        apart = self._total(lambda stripes: sum(pair_losses(*rows, *one) for one in stripes))
        # Two copies of one row are a pair too, with probability 1/2.
        return float(apart + np.log(2) * self._factors**2 @ (1 - 1 / self.copies) / 2)

    def _slopes(self, eta: Vector) -> Matrix:
        """Return minus the gradient and the Hessian's diagonal, which one pass gives together."""
        known = self._last.get("slopes")
        if known is None or not np.array_equal(known[0], eta):
            eta = np.array(eta)

            def task(stripes: list[Stripe]) -> Matrix:
                sums = np.zeros((2, len(eta)))
                for stripe in stripes:
                    pair_slopes(self.y, eta, self._factors, *stripe, sums[0], sums[1])
                return sums

            known = self._last["slopes"] = eta, self._total(task)
        return known[1]

    def residual(self, eta: Vector) -> Vector:
        return self._slopes(eta)[0]

    def own_curvature(self, eta: Vector) -> Vector:
        return self._slopes(eta)[1]

    def curvature(self, eta: Vector) -> Vector:
        """Return twice the diagonal, so that the remainder has the form −C′C."""
        return 2 * self.own_curvature(eta)

    def coupling(self, eta: Vector) -> Coupling:
        return partial(self._coupled, eta)

    def _coupled(self, eta: Vector, rows: Matrix, outputs: Indices) -> Matrix:
        excess = (rows * self.curvature(eta)) @ rows.T - self.differences(eta, rows)
        sizes, directions = np.linalg.eigh(excess)
        return directions * np.sqrt(np.maximum(sizes, 0))

    def _tiles(
        self, eta: Vector, stripes: list[Stripe], kind: int
    ) -> Iterator[tuple[slice, slice, Matrix]]:
        """Yield some rows, some of their partners, and a number for each such pair."""
        eta, buffer = np.ascontiguousarray(eta), np.empty(_TILE_ROWS * min(_TILE_COLUMNS, len(eta)))
        for first, stop, end in stripes:
            for left in range(first, end, _TILE_COLUMNS):
                right = min(left + _TILE_COLUMNS, end)
                tile = buffer[: (stop - first) * (right - left)].reshape(stop - first, -1)
                pair_tile(self.y, eta, self._factors, first, left, kind, tile)
                yield slice(first, stop), slice(left, right), tile

    def differences(self, eta: Vector, rows: Matrix, *, of_scores: bool = False) -> Matrix:
        """Return the Hessian in the `rows`' coefficients, or the pairs' summed squared scores."""
        padded = np.vstack([rows, np.ones(len(eta))])

        def task(stripes: list[Stripe]) -> Matrix:
            across, sums = np.zeros((len(rows), len(rows))), np.zeros(len(eta))
            for own, partners, tile in self._tiles(
                eta, stripes, SQUARES if of_scores else CURVATURES
            ):
                products = padded[:, own] @ tile
                across += products[:-1] @ rows[:, partners].T
                sums[partners] += products[-1]
                sums[own] += tile @ padded[-1, partners]
            return (rows * sums) @ rows.T - across - across.T

        return self._total(task)

    def row_scores(self, eta: Vector, directions: Matrix) -> Matrix:
        """Return each row's sum of its pairs' scores."""

        def task(stripes: list[Stripe]) -> Matrix:
            sums = np.zeros(directions.shape)
            for own, partners, tile in self._tiles(eta, stripes, SCORES):
                sums[:, own] -= directions[:, partners] @ tile.T
                sums[:, partners] += directions[:, own] @ tile
            return sums

        return directions * self.residual(eta) + self._total(task)

    def log_likelihood(self, deviance: Vector | float) -> Vector:
        """Return minus n times the loss, a pseudo-likelihood for the information criteria."""
        return -self.sample_size * np.asarray(deviance) / (2 * self.mass.sum())

    def mean(self, eta: Vector) -> Vector:
        raise TypeError("The pairwise likelihood has no mean.")

    def unit_deviance(self, eta: Vector) -> Vector:
        raise TypeError("The pairwise likelihood is not a sum over rows.")

    def rough_intercept(self, offset: Vector) -> float:
        return 0.0

    def convex_form(self, cp: Any, eta: Any) -> Any:
        i, j = np.hstack(
            [np.add(np.triu_indices(end - first, 1), first) for first, end in pairwise(self._edges)]
        )
        weights = self._factors[i] * self._factors[j]
        return weights @ cp.logistic(cp.multiply(self.y[j] - self.y[i], eta[i] - eta[j]))
