"""The coefficients that the solver works on, as a linear map to the linear predictor."""

import math

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.losses.base import Coupling
from penreg.solvers.matrix.columns import Columns

_MOST_KEPT = 1 << 21


class WorkingSet:
    """A list of coefficients that only grows.

    A loss with K outputs has K coefficients for each column: number j·K + k is column j's effect on
    output k. Its η and its residuals have a row for each output.
    """

    def __init__(self, columns: Columns, outputs: int) -> None:
        self.columns, self.outputs = columns, outputs
        self.members: Indices = np.zeros(0, dtype=np.intp)
        # Enough for most paths. Memory that is never written to costs nothing.
        self.room = min(
            outputs * min(columns.p + 1, 2 * columns.n + 100), 512 if columns.sparse else 2048
        )
        self.block = columns.block(min(self.room, columns.p + 1))
        # With several outputs: where each column, and each member's column, is in the block.
        self._place = np.full(columns.p + 1 if outputs > 1 else 0, -1)
        self._slots, self._count = self.members, 0
        self._last_coupled: tuple[Matrix, Matrix] = np.zeros(0), np.zeros(0)

    def add(self, new: Indices) -> None:
        """Append coefficients."""
        self.members = np.concatenate([self.members, new])
        if self.outputs > 1:
            new = np.unique(new // self.outputs)
            new = new[self._place[new] < 0]
            self._place[new] = self._count + np.arange(len(new))
            self._slots = self._place[self.members // self.outputs]
            self._count = self._count + len(new)
        self.block.add(new)

    @property
    def places(self) -> Indices:
        """Each member's output, and then where its column is in the block."""
        slots = self._slots if self.outputs > 1 else np.arange(len(self.members))
        return np.array([self.members % self.outputs, slots])

    def times(self, beta: Matrix) -> Matrix:
        """Return the linear predictors, without offset, of one or several sets of coefficients."""
        if self.outputs == 1:
            return self.block.times(beta)
        table = np.zeros((*beta.shape[:-1], self.outputs, self._count))
        table[..., self.members % self.outputs, self._slots] = beta
        return self.block.times(table.reshape(math.prod(table.shape[:-1]), -1)).reshape(
            *table.shape[:-1], -1
        )

    def products(self, residual: Matrix, first: int = 0) -> Vector:
        """Return the inner products of residuals with the members from `first` on."""
        if self.outputs == 1:
            return self.block.products(residual, first)
        table = self.block.products(residual.reshape(-1, self.columns.n))
        outputs, slots = self.places[:, first:]
        return table.reshape(*residual.shape[:-1], self._count)[..., outputs, slots]

    def squares(self, curvature: Matrix) -> Vector:
        """Return the diagonal of the Hessian that a diagonal curvature in η gives."""
        if self.outputs == 1:
            return self.block.squares(curvature)
        by_output = np.array([self.block.squares(row) for row in curvature])
        return by_output[self.members % self.outputs, self._slots]

    def hessian(self, curvature: Matrix, coupling: Coupling | None, first: int = 0) -> Matrix:
        """Return the loss's Hessian in the members: its rows from `first` on."""
        width, (columns, outputs) = len(self.members), np.divmod(self.members, self.outputs)
        if self.outputs > 1 and 2 * first > width and not self.columns.sparse:
            return self._border(curvature, coupling, first)
        if self.outputs > 1:
            hessian = np.zeros((width, width))
            for k, weights in enumerate(curvature):
                own = np.flatnonzero(outputs == k)
                hessian[np.ix_(own, own)] = self.columns.gram(columns[own], weights)
            hessian = hessian[first:]
        elif 10 * first <= width:
            hessian = self.columns.gram(columns, curvature)[first:]
        else:
            hessian = self.block.cross(curvature, first)
        if coupling is not None:
            shared = self._coupled(curvature, coupling, first)
            hessian -= shared[first:] @ shared.T
        return hessian

    def _coupled(self, curvature: Matrix, coupling: Coupling, first: int) -> Matrix:
        """Return the members' coupling. That of the earlier ones is kept as a Hessian grows."""
        columns, outputs = np.divmod(self.members, self.outputs)
        known, shared = self._last_coupled
        first *= len(shared) == first and np.array_equal(known, curvature)
        new = coupling(self.columns.take(columns[first:]), outputs[first:])
        shared = np.vstack([shared, new]) if first else new
        if shared.size <= _MOST_KEPT and getattr(coupling, "by_column", False):
            self._last_coupled = curvature, shared
        return shared

    def _border(self, curvature: Matrix, coupling: Coupling | None, first: int) -> Matrix:
        """Return the last few rows of the Hessian of several outputs, from the block as it is."""
        columns, outputs = np.divmod(self.members, self.outputs)
        new, theirs = self.columns.take(columns[first:]), outputs[first:]
        if coupling is None:
            border = self.block.products(new * curvature[theirs])[:, self._slots]
            return border * (theirs[:, None] == outputs)
        # Outputs are coupled within a row only.
        shares = coupling(np.ones(curvature.shape), np.arange(self.outputs))
        border = np.empty((len(new), len(columns)))
        for k in range(self.outputs):
            weights, own = -shares * shares[k], outputs == k
            weights[k] += curvature[k]
            border[:, own] = self.block.products(new * weights[theirs])[:, self._slots[own]]
        return border

    def dense(self) -> Matrix:
        """Return the map as a matrix: a row for each member, and the outputs side by side."""
        columns, outputs = np.divmod(self.members, self.outputs)
        if self.outputs == 1:
            return self.columns.take(columns)
        matrix = np.zeros((len(columns), self.outputs, self.columns.n))
        matrix[np.arange(len(columns)), outputs] = self.columns.take(columns)
        return matrix.reshape(len(columns), -1)


def curvature_root(curvature: Matrix, coupling: Coupling | None) -> Matrix:
    """Return the symmetric root of the Hessian in η: a vector if it is diagonal, or a matrix."""
    if coupling is None:
        return np.sqrt(curvature).ravel()
    n = curvature.shape[-1]
    outputs = curvature.size // n
    shared = coupling(np.tile(np.eye(n), (outputs, 1)), np.arange(outputs).repeat(n))
    values, vectors = np.linalg.eigh(np.diag(curvature.ravel()) - shared @ shared.T)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def rooted(values: Matrix, root: Matrix) -> Matrix:
    """Multiply the rows of `values` by a `curvature_root`."""
    return values * root if root.ndim == 1 else values @ root
