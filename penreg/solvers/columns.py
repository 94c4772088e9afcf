"""A standardized view of the design matrix, on some of its rows, that does not copy it."""

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.solvers.kernels.standardize import gather, moments_by_column, moments_by_row

# Beyond this many standard deviations from zero, centring after a product loses too many digits.
_FAR = 1e3
# A column that varies by less than this share of its size is a constant with rounding errors.
_ROUNDING = 1e-13
_CHUNK_CELLS = 1 << 18


class Columns:
    """The columns (x − centre)/scale of a matrix with p columns; column p is the intercept's.

    Attributes
    ----------
    centre, scale : What is subtracted and divided by.
    spread : The weighted 1/n standard deviation of each raw column.
    norms : The weighted root mean square of each standardized column.
    constants : The constant columns that are not zero.
    unscalable : The columns whose squares overflow.
    usable : False for the constant columns, and for the intercept of a model without one.
    """

    def __init__(
        self, X: Matrix, rows: Indices, weights: Vector, *, intercept: bool, standardize: bool
    ) -> None:
        # A read-only view, so that each kernel is compiled once for writable and read-only data.
        self._X = X.view()
        self._X.flags.writeable = False
        self._rows = np.array(rows)
        self.n, self.p = len(rows), X.shape[1]
        self.intercept = intercept
        mean, spread = self._moments(weights)
        self.unscalable = np.flatnonzero(~np.isfinite(spread))
        varies = spread > _ROUNDING * np.abs(mean)
        self.spread = np.append(np.where(varies, spread, 1.0), 1.0)
        self.usable = np.append(varies, intercept)
        self.centre = np.append(mean if intercept else np.zeros(self.p), 0.0)
        self.scale = self.spread if standardize else np.ones(self.p + 1)
        size = self.spread if intercept else np.append(np.hypot(spread, mean), 1.0)
        self.constants = np.flatnonzero(~varies & (mean != 0))
        size[size == 0] = 1
        self.norms = size / self.scale
        self._far = np.flatnonzero(self.usable & (np.abs(self.centre) > _FAR * self.spread))
        self._far_block = self.take(self._far)

    def _moments(self, weights: Vector) -> tuple[Vector, Vector]:
        # Counting from one of the rows makes a constant column's variance exactly zero.
        origin = np.array(self._X[self._rows[weights.argmax()]])
        sums = np.zeros((2, self.p))
        moments = moments_by_column if self._X.flags.f_contiguous else moments_by_row
        moments(self._X, self._on_all_rows(weights), origin, sums)
        with np.errstate(over="ignore", invalid="ignore"):
            return origin + sums[0], np.sqrt(np.maximum(sums[1] - sums[0] ** 2, 0))

    def _on_all_rows(self, values: Matrix) -> Matrix:
        if self.n == len(self._X):
            return values
        padded = np.zeros((*values.shape[:-1], len(self._X)))
        padded[..., self._rows] = values
        return padded

    def take(self, columns: Indices, out: Matrix | None = None) -> Matrix:
        """Return the given columns as the rows of a block."""
        out = np.empty((len(columns), self.n)) if out is None else out
        if len(columns):
            self._gather(self._rows, columns, np.ones(self.n), out)
        return out

    def _gather(self, rows: Indices, columns: Indices, row_factor: Vector, out: Matrix) -> None:
        tile = len(rows) if self._X.flags.f_contiguous else 64
        gather(self._X, rows, columns, self.centre, self.scale, row_factor, tile, out)

    def products(self, residuals: Matrix) -> Matrix:
        """Return the inner product of each row of `residuals` with every column."""
        out = np.empty((len(residuals), self.p + 1))
        totals = residuals.sum(axis=1)
        np.matmul(self._on_all_rows(residuals), self._X, out=out[:, :-1])
        out[:, -1] = totals
        out -= totals[:, None] * self.centre
        out /= self.scale
        out[:, self._far] = residuals @ self._far_block.T
        return out

    def gram(self, columns: Indices, weights: Vector) -> Matrix:
        """Return the weighted cross-products of the given columns, a few rows at a time."""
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
