"""A standardized view of a dense matrix, which does not copy it."""

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.kernels.standardize import gather, moments_by_column, moments_by_row
from penreg.solvers.columns import Block, Columns

_CHUNK_CELLS = 1 << 18


class DenseColumns(Columns):
    """Standardizes as it reads."""

    def __init__(self, X: Matrix, rows: Indices, weights: Vector, **options: bool) -> None:
        # A read-only view, so that each kernel is compiled once for writable and read-only data.
        self._X = X.view()
        self._X.flags.writeable = False
        self._rows = np.array(rows)
        mean, spread = self._moments(weights)
        super().__init__(len(rows), mean, spread, **options)
        self._far_block = self.take(self.far)

    def _moments(self, weights: Vector) -> tuple[Vector, Vector]:
        # Counting from one of the rows makes a constant column's variance exactly zero.
        origin = np.array(self._X[self._rows[weights.argmax()]])
        sums = np.zeros((2, len(origin)))
        moments = moments_by_column if self._X.flags.f_contiguous else moments_by_row
        moments(self._X, self._on_all_rows(weights), origin, sums)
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

    def _gather(self, rows: Indices, columns: Indices, row_factor: Vector, out: Matrix) -> None:
        tile = len(rows) if self._X.flags.f_contiguous else 64
        gather(self._X, rows, columns, self.centre, self.scale, row_factor, tile, out)

    def products(self, residuals: Matrix) -> Matrix:
        out = np.empty((len(residuals), self.p + 1))
        totals = residuals.sum(axis=1)
        np.matmul(self._on_all_rows(residuals), self._X, out=out[:, :-1])
        out[:, -1] = totals
        out -= totals[:, None] * self.centre
        out /= self.scale
        out[:, self.far] = residuals @ self._far_block.T
        return out

    def gram(self, columns: Indices, weights: Vector) -> Matrix:
        width, roots = len(columns), np.sqrt(weights)
        length = max(_CHUNK_CELLS // max(width, 1), 2048)
        buffer = np.empty(width * min(length, self.n))
        total = np.zeros((width, width))
        for start in range(0, self.n, length):
            rows = self._rows[start : start + length]
            chunk = buffer[: width * len(rows)].reshape(width, len(rows))
            self._gather(rows, columns, roots[start : start + length], chunk)
            total += chunk @ chunk.T
        return total

    def block(self, room: int) -> Block:
        return DenseBlock(self, room)


class DenseBlock(Block):
    """Columns copied out as rows, when they are first needed."""

    def __init__(self, columns: DenseColumns, room: int) -> None:
        self._columns, self._members = columns, np.zeros(0, dtype=np.intp)
        self._squared = np.zeros((0, columns.n))
        self._store, self._copied = np.empty((room, columns.n)), 0

    def add(self, columns: Indices) -> None:
        self._members = np.concatenate([self._members, columns])

    @property
    def _rows(self) -> Matrix:
        width, copied = len(self._members), self._copied
        if copied < width:
            if width > len(self._store):
                store = np.empty((min(2 * width, self._columns.p + 1), self._columns.n))
                store[:copied] = self._store[:copied]
                self._store = store
            self._columns.take(self._members[copied:], out=self._store[copied:width])
            self._copied = width
        return self._store[:width]

    def times(self, coefficients: Matrix) -> Matrix:
        return coefficients @ self._rows

    def products(self, residuals: Matrix, first: int = 0) -> Matrix:
        return residuals @ self._rows[first:].T

    def cross(self, weights: Vector, first: int) -> Matrix:
        return (self._rows[first:] * weights) @ self._rows.T

    def squares(self, weights: Vector) -> Vector:
        if len(self._squared) < len(self._members):
            self._squared = np.vstack([self._squared, self._rows[len(self._squared) :] ** 2])
        return self._squared @ weights
