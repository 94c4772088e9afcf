"""Sparse principal components (Zou, Hastie and Tibshirani 2006), in the limit of a large ridge.

There the loadings are the soft-thresholded covariances ``A·Σ`` with orthonormal axes A. A step
needs only products with Σ, so its cost is linear in the number of columns.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from penreg.arrays import Matrix, Vector
from penreg.solvers.alternatives.squarem import MonotoneMap, squarem_cycle

# A component with less than this fraction of the first one's variance does not exist.
_ABSENT = 1e-11

Covariance = Callable[[Matrix], Matrix]


class Components(NamedTuple):
    """Orthonormal axes, and the thresholded covariances with them; a row for each component."""

    axes: Matrix
    loadings: Matrix

    @property
    def unit_loadings(self) -> Matrix:
        """The loadings with unit length, each with its largest entry positive."""
        norms = np.linalg.norm(self.loadings, axis=1, keepdims=True)
        signs = np.where(
            self.loadings.max(axis=1, initial=0) < -self.loadings.min(axis=1, initial=0), -1, 1
        )
        return signs[:, None] * self.loadings / np.where(norms > 0, norms, 1.0) + 0.0


def _orthonormal(rows: Matrix) -> Matrix:
    left, _, right = np.linalg.svd(rows, full_matrices=False)
    return left @ right


def principal_axes(covariance: Covariance, count: int, width: int) -> Matrix:
    """Return the leading eigenvectors: exactly for few columns, and else by subspace iteration."""
    basis = np.eye(width)
    if width > 10 * (count + 10):
        basis = np.random.default_rng(0).normal(size=(count + 10, width))
        for _ in range(30):
            basis = np.linalg.qr(covariance(basis).T)[0].T
    return np.linalg.eigh(covariance(basis) @ basis.T)[1][:, ::-1][:, :count].T @ basis


class SparsePCA(MonotoneMap[Components]):
    """Maximizes the squared loadings.

    The threshold is `lam` times the largest at the start: of each component, or if it is `common`,
    of them all.
    """

    def __init__(
        self, covariance: Covariance, axes: Matrix, lam: float, common: bool = False
    ) -> None:
        self._covariance, self._shape = covariance, axes.shape
        largest = np.abs(covariance(axes)).max(axis=1, keepdims=True, initial=0.0)
        absent = largest <= _ABSENT * largest.max(initial=0.0) + 1e-14
        self._levels = np.where(
            absent, np.inf, lam * (largest.max(initial=0.0) if common else largest)
        )
        self.start = self._at(axes)

    def _at(self, axes: Matrix) -> Components:
        products = self._covariance(axes)
        return Components(axes, products - np.clip(products, -self._levels, self._levels))

    def step(self, point: Components) -> Components:
        # A tiny multiple of the old axes keeps those of absent components in place.
        products = self._covariance(point.loadings)
        jitter = 1e-14 * np.abs(products).max(initial=0.0) * point.axes
        return self._at(_orthonormal(products + jitter))

    def objective(self, point: Components) -> float:
        return -float((point.loadings**2).sum())

    def coordinates(self, point: Components) -> Vector:
        return point.axes.ravel()

    def step_from(self, coordinates: Vector) -> Components | None:
        return self.step(self._at(_orthonormal(coordinates.reshape(self._shape))))

    def solve(self, tol: float, max_iter: int) -> tuple[Components, float]:
        """Return the components, and how far one more step would move their unit loadings."""
        point, max_step, change = self.start, 4.0, 0.0
        for _ in range(max_iter if point.loadings.any() else 0):
            after = self.step(point)
            change = float(np.abs(np.abs(after.unit_loadings) - np.abs(point.unit_loadings)).max())
            if change <= tol:
                break
            point, max_step = squarem_cycle(self, after, max_step)
        return point, change
