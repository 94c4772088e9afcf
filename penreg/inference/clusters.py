"""The bias-reduced cluster-robust covariance, CR2 (Bell and McCaffrey 2002), and its df.

Everything here is whitened, so that the working model has unit errors. Joint tests are the
approximate Hotelling tests of Tipton and Pustejovsky (2015).
"""

import math
from typing import Any

import numpy as np

from penreg.arrays import Indices, Matrix, Vector

# Beyond these, the hat matrix takes too much memory or time.
_MOST_CELLS, _MOST_WORK = 5e7, 2e10


def is_affordable(rows: int, rank: int, clusters: int) -> bool:
    """Say whether CR2 is cheap enough for a fit of this size."""
    work = rank**2 * (rows + clusters * min(clusters, rank))
    return rows * rank <= _MOST_CELLS and work <= _MOST_WORK


class BiasReduction:
    """The blocks of the hat matrix ``basis @ basis.T``, one for each cluster."""

    def __init__(self, basis: Matrix, groups: Indices) -> None:
        self._basis, self._groups, sizes = basis, groups, np.bincount(groups)
        order, firsts = np.argsort(groups, kind="stable"), np.cumsum(sizes) - sizes
        self._blocks = []
        for size in np.unique(sizes[sizes > 0]):
            rows = order[firsts[sizes == size, None] + np.arange(size)]
            vectors, roots, _ = np.linalg.svd(basis[rows], full_matrices=False)
            rest = 1 - roots**2
            # What a cluster fits exactly, as its own intercept, has no residual to inflate.
            gains = np.where(rest > 1e-9, np.maximum(rest, 1e-9) ** -0.5, 0.0)
            self._blocks.append((rows, vectors, gains - 1))

    def adjusted(self, directions: Matrix) -> Matrix:
        """Multiply each cluster's part of the directions by its (I − H)^(−1/2)."""
        result = directions.copy()
        for rows, vectors, gains in self._blocks:
            along = directions[:, rows].swapaxes(0, 1) @ vectors * gains[:, None]
            result[:, rows] += (along @ vectors.swapaxes(1, 2)).swapaxes(0, 1)
        return result

    def hotelling_df(self, directions: Matrix) -> float:
        """Return the df of the Wishart law that matches their estimated covariance.

        For one direction, they are Satterthwaite's.
        """
        from scipy import sparse

        count, n = directions.shape
        adjusted, places = self.adjusted(directions), (self._groups, np.arange(n))
        fitted = np.array([sparse.csr_array((one, places)) @ self._basis for one in adjusted])
        expected = adjusted @ adjusted.T - np.tensordot(fitted, fitted, ([1, 2], [1, 2]))
        sizes, axes = np.linalg.eigh(expected)
        if not sizes[0] > 1e-12 * np.sum(directions**2):
            return math.nan
        root = (axes / np.sqrt(sizes)).T
        adjusted, fitted = root @ adjusted, np.tensordot(root, fitted, 1)

        def covariances(s: int, t: int) -> tuple[Any, Matrix, Matrix]:
            return np.bincount(self._groups, adjusted[s] * adjusted[t]), fitted[s], fitted[t]

        variance = sum(
            _inner(covariances(s, t), covariances(t, s))
            + _inner(covariances(s, s), covariances(t, t))
            for s in range(count)
            for t in range(count)
        )
        return count * (count + 1) / variance


def _inner(one: tuple[Vector, Matrix, Matrix], other: tuple[Vector, Matrix, Matrix]) -> float:
    """Return the inner product of two matrices that each have the form diag(d) − B·C′."""
    (d, B, C), (e, F, G) = one, other
    cross = (B.T @ F) * (C.T @ G) if len(B) > B.shape[1] else (B @ C.T) * (F @ G.T)
    return float(d @ e - d @ (F * G).sum(axis=1) - e @ (B * C).sum(axis=1) + cross.sum())
