"""A standardized view of a dense matrix, which does not copy it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.design.blocks import combinations, is_by_columns, parts_of, products
from penreg.kernels.standardize import gather, moments_by_column, moments_by_row
from penreg.solvers.matrix.columns import ColumnBlock, Columns
from penreg.solvers.matrix.thin import dense_combinations, dense_products

_CHUNK_CELLS = 1 << 18
WORTH_KERNEL, _FEW_VECTORS = 400_000, 6
# A working set is copied while it has at most this many cells, or a small fraction of the columns.
MOST_COPIED, _FIRST_COPIED = 1 << 24, 1 << 21


class DenseColumns(Columns):
    """Standardizes as it reads. With a `base`, the matrix holds the columns less that."""

    def __init__(
        self, X: Matrix, rows: Indices, weights: Vector, *, base: Any = None, **options: Any
    ) -> None:
        self._source, self.weights = X, weights
        self._rows = np.array(rows)
        self._mean, spread = self._moments(weights)
        super().__init__(len(rows), self._mean + (0 if base is None else base), spread, **options)
        self._centre = self.centre if base is None else self.centre - np.append(base, 0.0)
        self._far_block = self.take(self.far)

    @property
    def _X(self) -> Matrix:
        """A read-only view, so that each kernel is compiled once for any data."""
        view = self._source.view()
        view.flags.writeable = False
        return view

    def _moments(self, weights: Vector) -> tuple[Vector, Vector]:
        # Shifting by one of the rows makes a constant column's variance exactly zero.
        origin = np.array(self._X[self._rows[weights.argmax()]], dtype=np.float64)
        sums = np.zeros((2, len(origin)))
        moments = moments_by_column if is_by_columns(self._X) else moments_by_row
        weights = self._on_all_rows(weights)
        for rows, columns in parts_of(self._X):
            moments(self._X[rows, columns], weights[rows], origin[columns], *sums[:, columns])
        with np.errstate(over="ignore", invalid="ignore"):
            return origin + sums[0], np.sqrt(np.maximum(sums[1] - sums[0] ** 2, 0))

    def _on_all_rows(self, values: Matrix) -> Matrix:
        if len(self._rows) == len(self._X):
            return values
        padded = np.zeros((*values.shape[:-1], len(self._X)))
        padded[..., self._rows] = values
        return padded

    def take(self, columns: Indices, out: Matrix | None = None) -> Matrix:
        out = np.empty((len(columns), self.n)) if out is None else out
        if len(columns):
            self._gather(self._rows, columns, np.ones(self.n), out)
        return out

    def uncentred(self, columns: Indices) -> Matrix:
        out, base = np.empty((len(columns), self.n)), self._centre - self.centre
        gather(self._X, self._rows, columns, base, self.scale, np.ones(self.n), 64, out)
        return out

    def _gather(self, rows: Indices, columns: Indices, row_factor: Vector, out: Matrix) -> None:
        tile = len(rows) if is_by_columns(self._X) else 64
        gather(self._X, rows, columns, self._centre, self.scale, row_factor, tile, out)

    def products(self, residuals: Matrix) -> Matrix:
        out, totals = np.empty((len(residuals), self.p + 1)), residuals.sum(axis=1, keepdims=True)
        out[:, -1:] = totals
        if self._is_thin(residuals):
            raw = dense_products(self._on_all_rows(residuals), self._X, np.arange(self.p))
        else:
            raw = products(self._on_all_rows(residuals), self._X)
        raw -= totals * self._centre[:-1]
        np.divide(raw, self.scale[:-1], out=out[:, :-1])
        out[:, self.far] = residuals @ self._far_block.T
        return out

    def _is_thin(self, residuals: Matrix) -> bool:
        """Return whether the kernel multiplies faster than BLAS, and by enough to compile it."""
        return (self._X.dtype == np.float64) < len(residuals) <= 16 and self._X.size >= WORTH_KERNEL

    def products_of(self, columns: Indices, residuals: Matrix) -> Matrix:
        """Return the `products` with some of the columns, the intercept's not among them."""
        out = dense_products(self._on_all_rows(residuals), self._X, columns)
        out -= residuals.sum(axis=1, keepdims=True) * self._centre[columns]
        out /= self.scale[columns]
        if len(self.far):
            _, places, far = np.intersect1d(columns, self.far, return_indices=True)
            out[:, places] = residuals @ self._far_block[far].T
        return out

    def combinations(self, coefficients: Matrix) -> Matrix:
        """Return the combination of all the columns that each row of `coefficients` gives."""
        raw = coefficients / self.scale
        raw[:, self.far] = 0
        fitted = combinations(raw[:, :-1], self._X)
        fitted = fitted if len(self._rows) == len(self._X) else fitted[:, self._rows]
        fitted += (raw[:, -1] - raw @ self._centre)[:, None]
        return fitted + coefficients[:, self.far] @ self._far_block

    def rooted(
        self, columns: Indices, weights: Vector, places: Indices | slice = slice(None)
    ) -> Iterator[Matrix]:
        """Yield the columns times the roots of the weights, a few of the data's rows at a time."""
        width, roots, wanted = len(columns), np.sqrt(weights[places]), self._rows[places]
        length = max(_CHUNK_CELLS // max(width, 1), 1024)
        buffer = np.empty(width * min(length, len(wanted)))
        for start in range(0, len(wanted), length):
            rows = wanted[start : start + length]
            chunk = buffer[: width * len(rows)].reshape(width, len(rows))
            self._gather(rows, columns, roots[start : start + length], chunk)
            yield chunk

    def _can_multiply_raw(self, columns: Indices, weights: Vector) -> bool:
        """Return whether the matrix's own cross-products serve, with no digit lost to centring."""
        whole = (
            len(columns) > 0.9 * self.p and self.n == len(self._X) and self._X.dtype == np.float64
        )
        if (
            not whole
            or not np.array_equal(weights, self.weights)
            or self.p * self.n * self.p > 1 << 34
        ):
            return False
        return np.ptp(weights) == 0 and bool(np.all(np.abs(self._mean) <= 3 * self.spread[:-1]))

    def _raw_gram(self, weight: float) -> Matrix:
        gram = np.empty((self.p + 1, self.p + 1))
        shift = (self._mean - self._centre[:-1]) / self.scale[:-1]
        inner, mean = self._X.T @ self._X, self._mean / self.scale[:-1]
        inner *= (weight / self.scale[:-1])[:, None]
        np.divide(inner, self.scale[:-1], out=gram[:-1, :-1])
        gram[:-1, :-1] += np.column_stack([shift, -mean]) @ np.array([shift, mean])
        gram[-1, :-1], gram[:-1, -1], gram[-1, -1] = shift, shift, 1.0
        return gram

    def gram(self, columns: Indices, weights: Vector) -> Matrix:
        if self._can_multiply_raw(columns, weights):
            return self._raw_gram(float(weights[0]))[np.ix_(columns, columns)]
        chunks = self.rooted(columns, weights)
        first = next(chunks)
        total = first @ first.T
        for chunk in chunks:
            total += chunk @ chunk.T
        return total

    def block(self, room: int) -> ColumnBlock:
        return DenseBlock(self, room)


class DenseBlock(ColumnBlock):
    """Columns copied out as rows when they are first needed, until that would take much memory."""

    def __init__(self, columns: DenseColumns, room: int) -> None:
        self._columns, self._members = columns, np.zeros(0, dtype=np.intp)
        self._most = max(MOST_COPIED // columns.n, columns.p // 32)
        self._squared, self._squared_count = np.zeros((0, columns.n)), 0
        self._store, self._copied = np.empty((min(room, _FIRST_COPIED // columns.n), columns.n)), 0

    def add(self, columns: Indices) -> None:
        self._members = np.concatenate([self._members, columns])
        if self.streams:
            self._store = self._squared = np.zeros((0, 0))

    @property
    def streams(self) -> bool:
        """Whether the products are taken from the matrix itself."""
        return len(self._members) > self._most

    @property
    def rows(self) -> Matrix:
        """The copied columns."""
        width, copied = len(self._members), self._copied
        if copied < width:
            if width > len(self._store):
                store = np.empty((min(2 * width, self._columns.p + 1, self._most), self._columns.n))
                store[:copied] = self._store[:copied]
                self._store = store
            self._columns.take(self._members[copied:], out=self._store[copied:width])
            self._copied = width
        return self._store[:width]

    def _is_thin(self, vectors: Matrix) -> bool:
        """Return whether the kernels multiply faster than BLAS, as for a few classes."""
        few = vectors.ndim == 2 and 1 < len(vectors) <= _FEW_VECTORS and not self.streams
        return few and len(self._members) * self._columns.n >= WORTH_KERNEL / 4

    def times(self, coefficients: Matrix) -> Matrix:
        if self._is_thin(coefficients):
            return dense_combinations(coefficients, self.rows)
        if not self.streams:
            return coefficients @ self.rows
        table = np.zeros((*coefficients.shape[:-1], self._columns.p + 1))
        table[..., self._members] = coefficients
        fitted = self._columns.combinations(table.reshape(-1, table.shape[-1]))
        return fitted.reshape(*coefficients.shape[:-1], self._columns.n)

    def products(self, residuals: Matrix, first: int = 0) -> Matrix:
        if self._is_thin(residuals):
            rows = self.rows.T
            rows.flags.writeable = False
            return dense_products(residuals, rows, np.arange(first, len(self._members)))
        if not self.streams:
            return residuals @ self.rows[first:].T
        every = self._columns.products(residuals.reshape(-1, self._columns.n))
        return every[:, self._members[first:]].reshape(*residuals.shape[:-1], -1)

    def cross(self, weights: Vector, first: int) -> Matrix:
        if not self.streams:
            return (self.rows[first:] * weights) @ self.rows.T
        total = np.zeros((len(self._members) - first, len(self._members)))
        for chunk in self._columns.rooted(self._members, weights):
            total += chunk[first:] @ chunk.T
        return total

    def squares(self, weights: Vector) -> Vector:
        if self.streams:
            chunks = self._columns.rooted(self._members, weights)
            return np.sum([(chunk**2).sum(axis=1) for chunk in chunks], axis=0)
        rows, done = self.rows, self._squared_count
        if len(self._squared) < len(rows):
            self._squared, done = np.empty_like(self._store), 0
        np.square(rows[done:], out=self._squared[done : len(rows)])
        self._squared_count = len(rows)
        return self._squared[: len(rows)] @ weights
