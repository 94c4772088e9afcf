"""The random effects of any grouping factors, and the blocked Cholesky factor of their precision.

With the effects written as Λ·u for a standard normal u, that precision is Λ′Z′WZΛ + I. As in
MixedModels.jl (Bates, Alday and Kokandakar 2025), the largest factor and those that it is nested in
come first, and stay sparse. What is crossed with them is factored as one dense block.
"""

from functools import cached_property
from typing import Any

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.design.grouping_factors import is_nested
from penreg.design.memory import check_design_size
from penreg.kernels import sparse_cholesky


def _nested_chain(codes: list[Indices], sizes: Indices) -> list[int]:
    """Return the factors, each nested in the next, that have the most effects between them."""
    chains, order = [], sorted(range(len(codes)), key=lambda k: -codes[k].max())
    for place, first in enumerate(order):
        chains.append([first])
        for other in order[place + 1 :]:
            if is_nested(codes[chains[-1][-1]], codes[other]):
                chains[-1].append(other)
    return max(chains, key=lambda chain: sizes[chain].sum())


class RandomEffects:
    """The pattern of Z: each of its k columns acts, in each row, on one of `size` effects.

    Attributes
    ----------
    Z, places : Those columns as rows, and the effect that each of their cells multiplies.
    by_level : For each factor, its effects, with a row for each level.
    """

    def __init__(self, Z: Matrix, codes: list[Indices], owners: Indices) -> None:
        """Take each row's level of each factor, and the factor that each column belongs to."""
        self.Z, widths = Z, np.bincount(owners)
        sizes = widths * [one.max() + 1 for one in codes]
        chain = _nested_chain(codes, sizes)
        order = chain + [k for k in range(len(codes)) if k not in chain]
        firsts = dict(zip(order, np.cumsum(sizes[order]) - sizes[order], strict=True))
        self.size, self.sparse = int(sizes.sum()), int(sizes[chain].sum())
        self.by_level = [
            firsts[k] + np.arange(size).reshape(-1, widths[k]) for k, size in enumerate(sizes)
        ]
        self.places = np.empty(Z.shape, dtype=np.intp)
        for k, table in enumerate(self.by_level):
            self.places[owners == k] = table[codes[k]].T
        rest = self.size - self.sparse
        advice = "That is the dense block of the crossed random effects. Make them fewer."
        check_design_size(rest, 4 * rest, advice=advice)

        self._pairs = np.tril_indices(len(Z))
        one, other = (self.places[side] for side in self._pairs)
        columns, rows = np.minimum(one, other), np.maximum(one, other)
        is_sparse = columns[:, 0] < self.sparse
        keys, cells = np.unique((columns * self.size + rows)[is_sparse], return_inverse=True)
        self.pattern = (
            np.searchsorted(keys, np.arange(self.sparse + 1) * self.size),
            keys % self.size,
        )
        # Where each product of two columns goes: the sparse entries, and then the dense block.
        self._cells = len(keys) + (columns - self.sparse) * rest + rows - self.sparse
        self._cells[is_sparse] = cells.reshape(-1, Z.shape[1])
        self.diagonal = np.append(self.pattern[0][:-1], len(keys) + (rest + 1) * np.arange(rest))
        self._layout = self.places.T.ravel(), np.arange(0, Z.size + 1, len(Z))

    def matrix(self, columns: Matrix) -> Any:
        """Return Z or Z·Λ as a sparse matrix, given its k columns."""
        from scipy import sparse

        return sparse.csr_array((columns.T.ravel(), *self._layout), (self.Z.shape[1], self.size))

    def sums(self, values: Vector) -> Vector:
        """Return Z′ times a value for each row."""
        return np.bincount(self.places.ravel(), (self.Z * values).ravel(), self.size).astype(float)

    def precision(self, loadings: Matrix, weights: Vector | float) -> Vector:
        """Return the entries of the precision, given the columns of Z·Λ."""
        products = (loadings * weights)[self._pairs[0]] * loadings[self._pairs[1]]
        entries = np.bincount(self._cells.ravel(), products.ravel(), self.diagonal[-1] + 1)
        entries[self.diagonal] += 1
        return entries.astype(float, copy=False)

    def at_rows(self, entries: Vector) -> Matrix:
        """Return each row's k × k block of a symmetric matrix that has the precision's pattern."""
        blocks, (first, second) = np.empty((len(self.Z), *self.Z.shape)), self._pairs
        blocks[first, second] = blocks[second, first] = entries[self._cells]
        return blocks


class BlockedCholesky:
    """The factor of Λ′Z′WZΛ + I.

    Attributes
    ----------
    loadings, matrix : Z·Λ, as its k columns and as a sparse matrix.
    log_dets : Each effect's part of the log of the determinant.
    """

    def __init__(self, effects: RandomEffects, root: Matrix, weights: Vector | float = 1.0) -> None:
        from scipy.linalg import cholesky

        self.effects, self.root, self.weights = effects, root, weights
        self.loadings = root.T @ effects.Z
        entries, rest = effects.precision(self.loadings, weights), effects.size - effects.sparse
        self._values, dense = np.split(entries, [len(entries) - rest**2])
        self._dense = dense.reshape(rest, rest)
        sparse_cholesky.eliminate(*effects.pattern, self._values, self._dense)
        if rest:
            # LAPACK sees the transpose, and works in place.
            self._dense = cholesky(self._dense.T, True, overwrite_a=True, check_finite=False)
        pivots = np.append(self._values[effects.pattern[0][:-1]], self._dense.diagonal())
        self.log_dets = 2 * np.log(pivots)

    @cached_property
    def matrix(self) -> Any:
        return self.effects.matrix(self.loadings)

    def solve(self, right: Matrix) -> Matrix:
        """Return the inverse times a vector, or times the columns of a matrix."""
        from scipy.linalg import cho_solve

        table, first = np.array(right.reshape(len(right), -1), order="C"), self.effects.sparse
        sparse_cholesky.forward(*self.effects.pattern, self._values, table)
        if len(self._dense) and table.size:
            table[first:] = cho_solve((self._dense, True), table[first:], check_finite=False)
        sparse_cholesky.backward(*self.effects.pattern, self._values, table)
        return table.reshape(right.shape)

    def whitened(self, rows: Matrix) -> Matrix:
        """Return vectors whose products are those of `rows` in the inverse of W⁻¹ + ZΛΛ′Z′.

        Each has the weighted residuals of a ridge regression on Z·Λ, and then its coefficients.
        """
        fitted = self.solve(self.matrix.T @ (rows * self.weights).T)
        return np.hstack([(rows - (self.matrix @ fitted).T) * np.sqrt(self.weights), fitted.T])

    @cached_property
    def inverse_at_rows(self) -> Matrix:
        """The inverse, as a k × k block for each row."""
        from scipy.linalg.lapack import dpotri

        dense = dpotri(self._dense, lower=1)[0].T if len(self._dense) else self._dense
        entries = np.append(np.empty(len(self._values)), dense)
        own = entries[: len(self._values)]
        dense = np.ascontiguousarray(dense)
        sparse_cholesky.selected_inverse(*self.effects.pattern, self._values, dense, own)
        return self.effects.at_rows(entries)

    @cached_property
    def gains(self) -> Matrix:
        """The inverse times each row of Z·Λ, at that row's effects."""
        return np.einsum("abn,bn->an", self.inverse_at_rows, self.loadings)

    def conditional(self, modes: Vector, scaling: Matrix) -> tuple[Vector, Vector]:
        """Return the effects ``scaling·Λ·u``, and their variances given the rows."""
        root, places = scaling @ self.root, self.effects.places
        values, variances = np.zeros((2, self.effects.size))
        values[places] = root @ modes[places]
        variances[places] = np.einsum("ka,abn,kb->kn", root, self.inverse_at_rows, root)
        return values, np.maximum(variances, 0)
