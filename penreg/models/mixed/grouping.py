"""The rows of each group, reduced to small matrices.

With Zᵢ = Qᵢ·Rᵢ, a vector's part *within* a group is its residual on Qᵢ, and its part *between* is
its few coordinates in Qᵢ. Only the second depends on the random effects' covariance, so nothing is
ever subtracted from a sum of squares, and no digits are lost when the groups differ greatly.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from penreg.arrays import Indices, Matrix, Vector


class Parts(NamedTuple):
    """Vectors within the groups, a row each; and between them, by group, effect and vector."""

    within: Matrix
    between: Matrix


class Whitening(NamedTuple):
    """Each group's whitening transform, given the random effects' relative covariance Ψ.

    Attributes
    ----------
    inverse_root : L⁻¹, where L·L′ = I + R·Ψ·R′.
    loadings : L⁻¹·R.
    """

    inverse_root: Matrix
    loadings: Matrix
    log_dets: Vector


@dataclass(frozen=True, eq=False)
class Grouping:
    """Groups of rows, each one draw of a multivariate t.

    Attributes
    ----------
    codes : Each row's group, numbered from zero.
    Z : The random effects' columns, as rows.
    precision : Each row's precision weight.
    sizes, counts : Each group's number of observations, and how often the group counts.
    constant : What the precisions, or a known correlation, add to the log-likelihood.
    decorrelation : The inverse root of a known correlation of all the rows.
    """

    codes: Indices
    Z: Matrix
    precision: Vector
    sizes: Vector
    counts: Vector
    constant: float
    decorrelation: Matrix | None = None

    @classmethod
    def of(cls, codes: Indices | None, Z: Matrix, prior: Vector, repeats: bool) -> Self:
        """Return the grouping of weighted rows. Without `codes`, each copy of a row is a group."""
        ones = np.ones(len(prior))
        constant = 0.0 if repeats else float(np.log(prior).sum()) / 2
        if codes is None:
            precision, counts = (ones, prior) if repeats else (prior, ones)
            return cls(np.arange(len(prior)), Z, precision, ones, counts, constant)
        sizes = np.bincount(codes, prior if repeats else ones).astype(float)
        return cls(codes, Z, prior, sizes, np.ones(len(sizes)), constant)

    @classmethod
    def single_draw(cls, root: Matrix) -> Self:
        """Return the one group whose correlation has this Cholesky factor."""
        n, log_det = len(root), float(np.log(root.diagonal()).sum())
        whole = cls.of(np.zeros(n, dtype=np.intp), np.zeros((0, n)), np.ones(n), False)
        return replace(
            whole, constant=-log_det, decorrelation=np.asarray(np.linalg.inv(root), float)
        )

    def reweighted(self, multipliers: Vector) -> Self:
        """Return the grouping in which each group counts `multipliers` times as often."""
        reweighted = replace(self, counts=self.counts * multipliers)
        vars(reweighted)["_factors"] = self._factors
        return reweighted

    @cached_property
    def observations(self) -> float:
        """The total number of observations."""
        return float(self.counts @ self.sizes)

    @cached_property
    def mass(self) -> float:
        """The total weight of the rows."""
        return float(self.counts[self.codes] @ self.precision)

    def sums(self, values: Vector) -> Vector:
        """Add up a value of each row within the groups."""
        return np.bincount(self.codes, values, len(self.sizes)).astype(float)

    @cached_property
    def _factors(self) -> tuple[Any, Any, Matrix]:
        """All the Qᵢ′ as one sparse matrix, its transpose, and the Rᵢ, by Gram-Schmidt."""
        from scipy import sparse

        (effects, n), count = self.Z.shape, len(self.sizes)
        Q, R = self.Z * np.sqrt(self.precision), np.zeros((count, effects, effects))
        for a, column in enumerate(Q):
            whole = self.sums(column**2)
            for b in [*range(a), *range(a)]:  # Twice, to reorthogonalize.
                shared = self.sums(column * Q[b])
                column -= shared[self.codes] * Q[b]
                R[:, b, a] += shared
            left = self.sums(column**2)
            R[:, a, a] = np.sqrt(left) * (left > 1e-24 * whole)
            column /= np.where(R[:, a, a] > 0, R[:, a, a], np.inf)[self.codes]
        places = (self.codes * effects + np.arange(effects)[:, None]).ravel()
        rows = np.tile(np.arange(n), effects)
        basis = sparse.csr_array((Q.ravel(), (places, rows)), shape=(count * effects, n))
        return basis, basis.T.tocsr(), R

    @property
    def R(self) -> Matrix:
        """Each group's triangular factor."""
        return self._factors[2]

    @cached_property
    def within_df(self) -> float:
        """The within-group degrees of freedom, after the random effects."""
        return self.observations - float(
            self.counts @ np.count_nonzero(self.R.diagonal(0, 1, 2), 1)
        )

    def split(self, rows: Matrix) -> Parts:
        """Return the parts of vectors that have a value in each row."""
        rows = rows * np.sqrt(self.precision)
        if self.decorrelation is not None:
            rows = rows @ self.decorrelation.T
        basis, transposed, R = self._factors
        between = basis @ rows.T
        return Parts(rows - (transposed @ between).T, between.reshape(*R.shape[:2], len(rows)))

    def joined(self, parts: Parts) -> Matrix:
        """Return the vectors that have these parts, still weighted and decorrelated."""
        between = parts.between.reshape(self._factors[0].shape[0], len(parts.within))
        return parts.within + (self._factors[1] @ between).T

    def pulled_back(self, parts: Parts) -> Matrix:
        """Apply the transpose of `split`."""
        rows = self.joined(parts)
        return (rows if self.decorrelation is None else rows @ self.decorrelation) * np.sqrt(
            self.precision
        )

    def whitening(self, root: Matrix) -> Whitening:
        """Return the whitening for Ψ = ``root @ root.T``."""
        spread = self.R @ root
        covariance = spread @ spread.swapaxes(1, 2) + np.eye(len(root))
        inverse = _inverse_cholesky(np.ascontiguousarray(covariance.transpose(1, 2, 0)))
        log_dets = -2 * np.log(inverse.diagonal()).sum(axis=1)
        inverse = np.ascontiguousarray(inverse.transpose(2, 0, 1))
        return Whitening(inverse, inverse @ self.R, log_dets)


def _inverse_cholesky(matrices: Matrix) -> Matrix:
    """Invert the Cholesky factors of many small matrices above I, which run along the last axis."""
    lower, inverse = np.zeros_like(matrices), np.zeros_like(matrices)
    for a in range(len(matrices)):
        column = matrices[a:, a] - (lower[a:, :a] * lower[a, :a]).sum(axis=1)
        column[0] = np.maximum(column[0], 1.0)
        lower[a:, a] = column / np.sqrt(column[0])
        inverse[a] = -(lower[a, :a, None] * inverse[:a]).sum(axis=0)
        inverse[a, a] = 1
        inverse[a] /= lower[a, a]
    return inverse
