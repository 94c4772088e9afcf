"""A standardized view of a sparse matrix. Its columns are centred implicitly, and stay sparse."""

from typing import Any

import numpy as np
from scipy import sparse

from penreg.arrays import Indices, Matrix, Vector
from penreg.solvers.matrix.columns import ColumnBlock, Columns
from penreg.solvers.matrix.thin import sparse_combinations, sparse_products


def row_sums(matrix: Any, values: Vector) -> Vector:
    """Sum `values`, which stand where the matrix's own entries do, along each row."""
    shaped = sparse.csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)
    return shaped @ np.ones(matrix.shape[1])


class SparseColumns(Columns):
    """Standardized column j is row j of `stored`, less ``shift[j]``."""

    sparse = True

    def __init__(self, X: Any, rows: Indices, weights: Vector, **options: bool) -> None:
        raw = sparse.csr_array((X if len(rows) == X.shape[0] else X[rows]).T)
        counts, entry_weights, mean = np.diff(raw.indptr), weights[raw.indices], raw @ weights
        with np.errstate(over="ignore", invalid="ignore"):
            gaps = raw.data - mean.repeat(counts)
            empty = np.where(counts < len(rows), 1 - row_sums(raw, entry_weights), 0.0)
            variance = row_sums(raw, entry_weights * gaps**2) + np.maximum(empty, 0) * mean**2
        super().__init__(len(rows), mean, np.sqrt(variance), **options)

        # A column that is far from zero has no empty cells, so centring it costs nothing.
        full = self.far[counts[self.far] == self.n]
        subtracted = np.zeros(self.p)
        subtracted[full] = mean[full]
        values = (raw.data - subtracted.repeat(counts)) / self.scale[:-1].repeat(counts)
        pointers = np.append(raw.indptr, raw.indptr[-1:])
        self.stored = sparse.csr_array((values, raw.indices, pointers), shape=(self.p + 1, self.n))
        self.shift = np.append((self.centre[:-1] - subtracted) / self.scale[:-1], -1.0)

    def take(self, columns: Indices) -> Matrix:
        return self.stored[columns].toarray() - self.shift[columns, None]

    def uncentred(self, columns: Indices) -> Matrix:
        subtracted = self.centre / self.scale - self.shift
        return self.stored[columns].toarray() + subtracted[columns, None]

    def rows_of(self, columns: Indices) -> tuple[Any, Vector]:
        return self.stored[columns], self.shift[columns]

    def products(self, residuals: Matrix) -> Matrix:
        return _products(self.stored, self.shift, residuals)

    def gram(self, columns: Indices, weights: Vector) -> Matrix:
        return _cross(self.stored[columns], self.shift[columns], weights, 0)

    def block(self, room: int) -> ColumnBlock:
        return SparseBlock(self)


def _products(stored: Any, shift: Vector, residuals: Matrix) -> Matrix:
    flat = residuals.reshape(-1, residuals.shape[-1])
    products = sparse_products(flat, stored) - flat.sum(axis=1)[:, None] * shift
    return products.reshape(*residuals.shape[:-1], len(shift))


def _cross(stored: Any, shift: Vector, weights: Vector, first: int) -> Matrix:
    sums, rows = stored @ weights, stored[first:]
    rows = sparse.csr_array(
        (rows.data * weights[rows.indices], rows.indices, rows.indptr), shape=rows.shape
    )
    cross = (stored @ rows.T).T.toarray() - np.outer(sums[first:], shift)
    return cross - np.outer(shift[first:], sums - weights.sum() * shift)


class SparseBlock(ColumnBlock):
    """Some of the rows of `SparseColumns.stored`, and their shifts."""

    def __init__(self, columns: SparseColumns) -> None:
        self._columns = columns
        self._stored, self._shift = columns.stored[:0], np.zeros(0)

    def add(self, columns: Indices) -> None:
        self._stored = sparse.vstack([self._stored, self._columns.stored[columns]], format="csr")
        self._shift = np.append(self._shift, self._columns.shift[columns])

    def times(self, coefficients: Matrix) -> Matrix:
        flat = coefficients.reshape(int(np.prod(coefficients.shape[:-1])), len(self._shift))
        fitted = sparse_combinations(flat, self._stored) - (flat @ self._shift)[:, None]
        return fitted.reshape(*coefficients.shape[:-1], self._columns.n)

    def products(self, residuals: Matrix, first: int = 0) -> Matrix:
        return _products(
            self._stored[first:] if first else self._stored, self._shift[first:], residuals
        )

    def cross(self, weights: Vector, first: int) -> Matrix:
        return _cross(self._stored, self._shift, weights, first)

    def squares(self, weights: Vector) -> Vector:
        stored, shift = self._stored, self._shift
        return stored.power(2) @ weights - shift * (2 * (stored @ weights) - shift * weights.sum())
