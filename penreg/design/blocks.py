"""Products with a design matrix that never copy it whole, whatever its type or its order."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from penreg.arrays import Indices, Matrix

# A block of this many doubles stays in the cache.
_BLOCK_CELLS = 1 << 18
# BLAS gets at most this many cells at once, so that Ctrl-C works while they are read from disk.
MOST_CELLS = 1 << 25


def is_by_columns(X: Matrix) -> bool:
    """Return whether the cells of a column lie together in memory."""
    return bool(X.flags.f_contiguous or abs(X.strides[0]) < abs(X.strides[1]))


def parts_of(X: Matrix, cells: int = MOST_CELLS) -> Iterator[tuple[slice, slice]]:
    """Yield the rows and the columns of parts of about so many cells, in the order of memory."""
    along = int(is_by_columns(X))
    size = max(cells // max(X.shape[1 - along], 1), 1)
    for first in range(0, X.shape[along], size):
        part, whole = slice(first, first + size), slice(None)
        yield (whole, part) if along else (part, whole)


def products(values: Matrix, X: Any) -> Matrix:
    """Return ``values @ X``."""
    if not isinstance(X, np.ndarray):
        return (X.T @ values.T).T
    if X.dtype == np.float64 and X.size <= MOST_CELLS:
        return values @ X
    out = np.zeros((*values.shape[:-1], X.shape[1]))
    for rows, columns in parts_of(X, MOST_CELLS if X.dtype == np.float64 else _BLOCK_CELLS):
        out[..., columns] += values[..., rows] @ X[rows, columns].astype(np.float64, copy=False)
    return out


def combinations(coefficients: Matrix, X: Any) -> Matrix:
    """Return ``coefficients @ X.T``."""
    return products(coefficients, X.T)


def combinations_in(coefficients: Matrix, X: Any, rows: Indices, columns: Indices) -> Matrix:
    """Return the `combinations` of some columns, in some rows."""
    if not isinstance(X, np.ndarray):
        return combinations(coefficients, X[:, columns][rows])
    out, size = np.empty((len(coefficients), len(rows))), _BLOCK_CELLS // max(len(columns), 1) + 1
    for first in range(0, len(rows), size):
        part = slice(first, first + size)
        if is_by_columns(X):
            out[:, part] = coefficients @ X.T[np.ix_(columns, rows[part])]
        else:
            out[:, part] = coefficients @ X[np.ix_(rows[part], columns)].T
    return out
