"""The span of some columns, with the loss's Hessian as its inner product."""

import numpy as np

from penreg.arrays import EPS, Indices, Mask, Matrix, Vector
from penreg.losses.base import Coupling
from penreg.solvers.matrix.columns import Columns
from penreg.solvers.matrix.dense import DenseColumns
from penreg.solvers.matrix.working_set import WorkingSet
from penreg.solvers.recentred import Recentred

# Beyond this variance inflation, the inverse of the cross-products has too few digits left.
_MOST_INFLATION = 1e6
# Rank tolerance: the least curvature of a direction, relative to the columns' own.
NO_CURVATURE = 1e-11


class Metric:
    """The Hessian in η: ``diag(curvature)``, minus the C′C of any `coupling`."""

    def __init__(self, curvature: Vector, coupling: Coupling | None) -> None:
        self.curvature, self.coupling = curvature, coupling

    def shared(self, rows: Matrix) -> Matrix:
        """Return the coupling of each of `rows`."""
        if self.coupling is None:
            return np.zeros((len(rows), 0))
        return self.coupling(np.ascontiguousarray(rows), np.zeros(len(rows), dtype=np.intp))

    def inner(self, rows: Matrix, others: Matrix) -> Matrix:
        """Return the inner product of each of `rows` with each of `others`."""
        return (rows * self.curvature) @ others.T - self.shared(rows) @ self.shared(others).T

    def squares(self, rows: Matrix) -> Vector:
        """Return the inner product of each of `rows` with itself."""
        return np.maximum(rows**2 @ self.curvature - (self.shared(rows) ** 2).sum(axis=1), 0)


class OrthonormalBasis:
    """An orthonormal basis of the span of `members`, which may be dependent.

    It is computed from the `better` conditioned form of the same columns, if there is one.

    Attributes
    ----------
    coefs : The members' coefficients that give each basis vector, as its columns. Times its
        transpose, it is the inverse Hessian.
    null : Orthonormal directions, as columns, in which the coefficients change nothing.
    """

    def __init__(
        self, columns: Columns, members: Indices, metric: Metric, better: Recentred | None = None
    ) -> None:
        self.members, self.metric, self._norms = members, metric, columns.norms[members]
        self.null, rotation = np.zeros((len(members), 0)), None
        root = None
        if better is not None:
            root = _inverse_root(*self._use(better.columns, better.members))
            rotation = None if root is None else better.to_old
        if root is None:
            hessian, own = self._use(columns, members)
            root = _inverse_root(hessian, own)
        if root is None:
            if not columns.sparse:
                rotated, rotation = self._rotated(columns)
                hessian, own = self._use(rotated, np.arange(rotated.p))
            sizes, directions = np.linalg.eigh(hessian / np.outer(own, own))
            kept, directions = sizes > NO_CURVATURE, directions / own[:, None]
            root, flat = directions[:, kept] / np.sqrt(sizes[kept]), directions[:, ~kept]
            flat = flat if rotation is None else rotation @ flat
            self.null = np.linalg.qr(np.hstack([self.null, flat]) * self._norms[:, None])[0]
        self._root = root
        self.coefs = root if rotation is None else rotation @ root

    def _use(self, columns: Columns, members: Indices) -> tuple[Matrix, Vector]:
        """Work from these columns. Return their Hessian, and their sizes before any coupling."""
        self._working = WorkingSet(columns, 1)
        self._working.add(members)
        hessian = self._working.hessian(self.metric.curvature, None)
        own = np.sqrt(np.where(hessian.diagonal() > 0, hessian.diagonal(), 1.0))
        self._shared = np.zeros((len(members), 0))
        if self.metric.coupling is not None:
            self._shared = self.metric.shared(columns.take(members))
        return hessian - self._shared @ self._shared.T, own

    def _rotated(self, columns: Columns) -> tuple[Columns, Matrix]:
        """Return orthogonal columns with the same space, and the coefficients that give them."""
        n, members = columns.n, self.members
        rows = columns.take(members).T / (np.sqrt(n) * self._norms)
        left, sizes, right = np.linalg.svd(rows, full_matrices=n < len(members))
        # A column far from zero has fewer digits in which to differ from the others.
        digits = EPS * np.abs(columns.centre / columns.spread)[members]
        floors = 1e-12 + 10 * np.abs(right[: len(sizes)]) @ digits
        kept = np.flatnonzero(sizes > floors)
        directions = right.T / self._norms[:, None]
        self.null = np.delete(directions, kept, axis=1)
        options = {"intercept": False, "centred": False, "standardize": False}
        X = np.asfortranarray(left[:, kept] * np.sqrt(n))
        rotated = DenseColumns(X, np.arange(n), np.full(n, 1 / n), **options)
        return rotated, directions[:, kept] / sizes[kept]

    @property
    def rank(self) -> int:
        """The dimension of the space."""
        return self.coefs.shape[1]

    def identifies(self, contrasts: Matrix) -> Mask:
        """Mark which combinations of the members' coefficients are estimable."""
        scaled = contrasts / self._norms
        return np.abs(scaled @ self.null).sum(axis=1) <= 1e-6 * np.abs(scaled).max(axis=1)

    def independent(self) -> Indices:
        """Return linearly independent members with the same span. Earlier ones are preferred."""
        null, dropped = self.null.T.copy(), []
        for direction in null:
            sizes = np.abs(direction)
            dropped.append(last := np.flatnonzero(sizes > 0.1 * sizes.max())[-1])
            null -= np.outer(null[:, last] / direction[last], direction)
        return np.delete(self.members, dropped)

    def vectors(self, coordinates: Matrix) -> Matrix:
        """Return the vectors in η that have these coordinates."""
        return self._working.times(coordinates @ self._root.T)

    def scores(self, residual: Matrix) -> Matrix:
        """Return the plain products of a residual, or of several, with the basis."""
        return self._working.products(residual) @ self._root

    def coordinates(self, rows: Matrix) -> Matrix:
        """Return the coordinates of the projections of vectors in η."""
        coupled = self.metric.shared(rows) @ self._shared.T @ self._root
        return self.scores(rows * self.metric.curvature) - coupled

    def residuals(self, rows: Matrix, without: int | None = None) -> Matrix:
        """Return the residuals of vectors after projection on the members, or on all but one."""
        coordinates = self.coordinates(rows)
        for place in np.flatnonzero(self.members == without).tolist():
            if self.identifies(np.eye(1, len(self.members), place))[0]:
                own = self.coefs[place]
                coordinates -= np.outer(coordinates @ own, own / (own @ own))
        return rows - self.vectors(coordinates)

    def leverages(self) -> Vector:
        """Return the diagonal of the hat matrix."""
        total = np.zeros(len(self.metric.curvature))
        for first in range(0, self.rank, 64):
            unit = np.eye(min(64, self.rank - first), self.rank, first)
            total += (self.vectors(unit) ** 2).sum(axis=0)
        return total * self.metric.curvature


def _inverse_root(hessian: Matrix, own: Vector) -> Matrix | None:
    """Return a square root of the inverse, or None if the Hessian is ill conditioned."""
    try:
        root = np.linalg.inv(np.linalg.cholesky(hessian / np.outer(own, own))).T
    except np.linalg.LinAlgError:
        return None
    return root / own[:, None] if np.all((root**2).sum(axis=1) < _MOST_INFLATION) else None
