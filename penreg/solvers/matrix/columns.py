"""A standardized view of the design matrix, on some of its rows."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from penreg.arrays import Indices, Matrix, Vector

# Beyond this many standard deviations from zero, centring after a product loses too many digits.
_FAR = 1e3
# A column that varies by less than this fraction of its size is a constant with rounding errors.
_ROUNDING = 1e-13
# Sparse columns are made dense, where a step needs that, up to this many cells.
_MOST_FILLED = 2e7


class ColumnBlock(ABC):
    """A growing list of standardized columns, held in the form that is quickest to multiply."""

    @abstractmethod
    def add(self, columns: Indices) -> None:
        """Append columns."""

    @abstractmethod
    def times(self, coefficients: Matrix) -> Matrix:
        """Return the combinations of the columns; the last axis runs over them, then over rows."""

    @abstractmethod
    def products(self, residuals: Matrix, first: int = 0) -> Matrix:
        """Return the inner products with the columns from `first` on."""

    @abstractmethod
    def cross(self, weights: Vector, first: int) -> Matrix:
        """Return the weighted products of the columns from `first` on with all the columns."""

    @abstractmethod
    def squares(self, weights: Vector) -> Vector:
        """Return each column's weighted sum of squares."""


class Columns(ABC):
    """The columns (x − centre)/scale of a matrix with p columns; column p is the intercept's.

    Attributes
    ----------
    centre, scale : What is subtracted and divided by.
    spread : The weighted 1/n standard deviation of each raw column.
    norms : The weighted root mean square of each standardized column.
    usable : False for the constant columns, and for the intercept of a model without one.
    constants : The constant columns that are not zero.
    unscalable : The columns whose squares overflow.
    far : The columns that must be centred before they are multiplied.
    """

    sparse = False

    def __init__(
        self,
        n: int,
        mean: Vector,
        spread: Vector,
        *,
        intercept: bool,
        centred: bool,
        standardize: bool,
    ) -> None:
        self.n, self.p, self.intercept = n, len(mean), intercept
        varies = spread > _ROUNDING * np.abs(mean)
        self.unscalable = np.flatnonzero(~np.isfinite(spread))
        self.constants = np.flatnonzero(~varies & (mean != 0))
        self.spread = np.append(np.where(varies, spread, 1.0), 1.0)
        self.usable = np.append(varies, intercept)
        self.centre = np.append(mean if centred else np.zeros(self.p), 0.0)
        self.scale = self.spread if standardize else np.ones(self.p + 1)
        size = self.spread if centred else np.append(np.hypot(spread, mean), 1.0)
        self.norms = np.where(size > 0, size, 1.0) / self.scale
        self.far = np.flatnonzero(self.usable & (np.abs(self.centre) > _FAR * self.spread))

    @abstractmethod
    def take(self, columns: Indices) -> Matrix:
        """Return the given columns as the rows of a dense matrix."""

    @abstractmethod
    def products(self, residuals: Matrix) -> Matrix:
        """Return the inner product of each row of `residuals` with every column."""

    @abstractmethod
    def gram(self, columns: Indices, weights: Vector) -> Matrix:
        """Return the weighted cross-products of the given columns."""

    @abstractmethod
    def block(self, room: int) -> ColumnBlock:
        """Return an empty block, which will probably need no more than `room` columns."""

    def can_fill(self, count: int) -> bool:
        """Return whether so many of the columns may be taken as a dense matrix."""
        return not self.sparse or count * self.n <= _MOST_FILLED

    def uncentred(self, columns: Indices) -> Matrix:
        """Return what `take` does before centring, in which one extreme value costs precision."""
        return self.take(columns) + (self.centre / self.scale)[columns, None]

    def rows_of(self, columns: Indices) -> tuple[Any, Vector]:
        """Return a matrix with a row for each column, sparse if it can be, and what to subtract."""
        return self.take(columns), np.zeros(len(columns))
