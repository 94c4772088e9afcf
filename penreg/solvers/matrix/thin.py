"""Products of a dense or a sparse matrix with a few vectors, eight at a time."""

from typing import Any

import numpy as np

from penreg.arrays import Indices, Matrix
from penreg.design.blocks import MOST_CELLS, is_by_columns
from penreg.kernels import thin_products
from penreg.kernels.lanes import LANES, interleaved

# The rows that are read together: in either order, they and their vectors stay in the cache.
_TILE_BY_COLUMNS, _TILE_BY_ROWS = 4096, 32


def dense_products(vectors: Matrix, X: Matrix, columns: Indices) -> Matrix:
    """Return ``vectors @ X[:, columns]``."""
    padded, by_columns = np.append(columns, np.zeros(-len(columns) % 4, np.intp)), is_by_columns(X)
    out = np.empty((len(vectors), len(columns)))
    for first in range(0, len(vectors), LANES):
        some = vectors[first : first + LANES]
        table, sums = interleaved(some), interleaved(np.zeros((0, len(padded))))
        if by_columns:
            size = 4 * (MOST_CELLS // (4 * len(X)) + 1)
            for part in (slice(k, k + size) for k in range(0, len(padded), size)):
                given = X, padded[part], table, _TILE_BY_COLUMNS, sums[part]
                thin_products.add_dense_products(*given)
        else:
            size = MOST_CELLS // max(X.shape[1], 1) + 1
            for part in (slice(k, k + size) for k in range(0, len(X), size)):
                thin_products.add_dense_products(X[part], padded, table[part], _TILE_BY_ROWS, sums)
        out[first : first + LANES] = sums[: len(columns), : len(some)].T
    return out


def dense_combinations(coefficients: Matrix, rows: Matrix) -> Matrix:
    """Return ``coefficients @ rows``."""
    out = np.zeros((len(coefficients), rows.shape[1]))
    thin_products.add_combinations(np.ascontiguousarray(coefficients), rows, out)
    return out


def sparse_products(vectors: Matrix, stored: Any) -> Matrix:
    """Return ``vectors @ stored.T``, for a matrix that is stored by rows."""
    if len(vectors) == 1:
        return (stored @ vectors[0])[None]
    return _by_eights(thin_products.sparse_products, vectors, stored, stored.shape[0])


def sparse_combinations(coefficients: Matrix, stored: Any) -> Matrix:
    """Return ``coefficients @ stored``, for a matrix that is stored by rows."""
    if len(coefficients) == 1:
        return (stored.T @ coefficients[0])[None]
    return _by_eights(thin_products.add_sparse_combinations, coefficients, stored, stored.shape[1])


def _by_eights(multiply: Any, vectors: Matrix, stored: Any, length: int) -> Matrix:
    out = np.empty((len(vectors), length))
    for first in range(0, len(vectors), LANES):
        some, sums = vectors[first : first + LANES], interleaved(np.zeros((0, length)))
        multiply(stored.indptr, stored.indices, stored.data, interleaved(some), sums)
        out[first : first + LANES] = sums[:, : len(some)].T
    return out
