"""The linear mixed model with several grouping factors, on their blocked Cholesky factor.

The draws of the q-Gaussian are the outermost groups, or all the rows if the factors are crossed.
A whitened vector has a value for each row and then for each effect. The variances take Newton steps
with the average information (Gilmour, Thompson and Cullis 1995), which needs no more of the inverse
than the gradient does.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.design.memory import check_design_size
from penreg.models.mixed.effects import BlockedCholesky, RandomEffects
from penreg.models.mixed.grouping import Grouping, Parts
from penreg.models.mixed.likelihood import Level, Likelihood, Variances
from penreg.models.mixed.problem import MixedProblem

# The gradient in Ψ comes from that in Λ, so no pivot of Λ may be exactly zero.
_LEAST_PIVOT = 1e-9
_CHUNK_CELLS = 1 << 22


@dataclass(frozen=True, eq=False)
class Multilevel(Grouping):
    """Independent groups with no effects of their own, and the `effects` that lie within them."""

    effects: RandomEffects = field(kw_only=True)

    @cached_property
    def all_codes(self) -> Indices:
        """The group of each row, and then of each effect."""
        codes = np.zeros(self.effects.size, dtype=np.intp)
        codes[self.effects.places] = self.codes
        return np.append(self.codes, codes)

    @cached_property
    def within_df(self) -> float:
        """About how many degrees of freedom the largest factor leaves, and at least one."""
        return max(self.observations - max(one.size for one in self.effects.by_level), 1.0)

    def whitening(self, root: Matrix) -> Any:
        tiny = np.abs(root.diagonal()) < _LEAST_PIVOT
        return BlockedCholesky(self.effects, np.where(np.diag(tiny), _LEAST_PIVOT, root))


class RowResiduals(NamedTuple):
    """The weighted residuals; and for REML, the fixed effects' columns."""

    values: Vector
    design: Matrix | None


def _orthonormal(rows: Matrix) -> Matrix:
    return np.linalg.qr(rows.T)[0].T


class MultilevelLikelihood(Likelihood):
    """The likelihood of the variance parameters. A level's `whitening` is a `BlockedCholesky`."""

    grouping: Multilevel

    def residuals(self, residual: Parts, columns: Parts | None = None) -> Any:
        return RowResiduals(residual.within[0], None if columns is None else columns.within)

    def _whiten(self, whitening: Any, residuals: Any) -> tuple[Matrix, Vector, Vector, Any]:
        codes, n = self.grouping.all_codes, len(residuals.values)
        white, information = whitening.whitened(residuals.values[None])[0], None
        if residuals.design is not None:
            columns = whitening.whitened(residuals.design)
            information = columns @ columns.T
        log_dets = np.bincount(codes[n:], whitening.log_dets).astype(float)
        return white, np.bincount(codes, white**2).astype(float), log_dets, information

    def derivatives(self, level: Level, residuals: Any) -> tuple[Vector, Matrix]:
        """Return the gradient, and the average of the observed and the expected information."""
        grouping, factor, (rows, columns) = self.grouping, level.whitening, self._entries
        assert isinstance(factor, BlockedCholesky)
        effects, n, sigma = grouping.effects, len(grouping.codes), level.variances.sigma
        Z, places, root = effects.Z, effects.places, factor.root
        weights = (grouping.counts * level.weights)[grouping.all_codes]
        rest, modes = level.white[:n] / sigma, level.white[n:][places] / sigma
        pulls, same = effects.sums(rest)[places], self._blocks[:, None] == self._blocks

        # Twice the gradient in Ψ: the determinant's part, less the squares'.
        of_determinant = (Z * grouping.counts[grouping.codes]) @ factor.gains.T * same
        in_psi = np.linalg.solve(root.T, of_determinant.T).T - (Z * rest * weights[:n]) @ pulls.T
        changes = factor.whitened(Z[rows] * modes[columns] + factor.loadings[columns] * pulls[rows])
        count = grouping.observations
        if residuals.design is not None:
            basis = _orthonormal(factor.whitened(residuals.design))
            for one in basis[:, :n]:
                in_psi -= (Z * one) @ effects.sums(one)[places].T
            changes, count = changes - changes @ basis.T @ basis, count - len(basis)
        in_psi *= same
        gradient = (in_psi @ root)[rows, columns]
        hessian = np.zeros((len(rows) + 2, len(rows) + 2))
        hessian[:-2, :-2] = (changes * weights) @ changes.T / 2
        in_psi = np.triu(in_psi) + np.triu(in_psi, 1).T
        hessian[:-2, :-2] += in_psi[np.ix_(rows, rows)] * (columns[:, None] == columns)
        slopes = np.array([grouping.sums(-2 * one) for one in Z[rows] * rest * modes[columns]]).T
        return self._with_scale_and_tails(level, gradient, hessian, slopes, count)


@dataclass(frozen=True, eq=False)
class MultilevelProblem(MixedProblem):
    """The same alternation as for one factor, with another way to whiten."""

    grouping: Multilevel

    likelihood_class = MultilevelLikelihood

    def unidentified(self, members: Indices) -> str | None:
        return unidentified(self.grouping.effects, self.blocks, self.parts(members).within, True)

    def whitened_squares(self, level: Level) -> Vector:
        columns, ones = self.single.columns, np.ones(len(self.grouping.sizes))
        chunks = np.array_split(np.arange(columns.p + 1), 1 + columns.n * columns.p // _CHUNK_CELLS)
        white = (self.whitened(level, self.parts(some), ones) for some in chunks)
        return np.concatenate([(one**2).sum(axis=1) for one in white])

    def whitened(self, level: Level, parts: Parts, weights: Vector) -> Matrix:
        factor: Any = level.whitening
        roots = np.sqrt(weights * self.grouping.counts)[self.grouping.all_codes]
        return factor.whitened(parts.within) * roots

    def white_rows(self, level: Level, parts: Parts, factors: Vector) -> Matrix:
        return self.whitened(level, parts, factors**2)

    def scores(self, level: Level, residual: Parts) -> Vector:
        grouping = self.grouping
        weights = (level.weights * grouping.counts / grouping.mass)[grouping.codes]
        pulled = level.white[: len(weights)] * weights * np.sqrt(grouping.precision)
        return self.single.columns.products(pulled[None])[0] * self.single.allowed

    def first_variances(self, residual: Parts) -> Variances:
        """Start from equal variances, and the σ that suits them."""
        root = np.eye(len(self.blocks)) / math.sqrt(2 * self._mean_precision)
        white = self.grouping.whitening(root).whitened(residual.within)
        sigma = math.sqrt(float((white**2).sum()) / self.grouping.observations)
        return Variances(root, max(sigma, 1e3 * self.likelihood.floor), self.tau or 0.0)

    def conditional(self, level: Level, scaling: Matrix) -> list[tuple[Matrix, Matrix]]:
        factor: Any = level.whitening
        n, effects = len(self.grouping.codes), self.grouping.effects
        values, variances = factor.conditional(level.white[n:], scaling)
        variances *= self.conditional_scales(level)[self.grouping.all_codes[n:]]
        return [(values[own], np.sqrt(variances[own])) for own in effects.by_level]


def unidentified(
    effects: RandomEffects, blocks: Indices, columns: Matrix, has_errors: bool
) -> str | None:
    """Explain why the variances cannot be estimated beside these columns, if that is so.

    The average information of a few random responses has the rank of the REML information.
    """
    Z, places, n = effects.Z, effects.places, effects.Z.shape[1]
    check_design_size(n, 2 * len(columns))
    rows, others = np.nonzero(np.tril(blocks[:, None] == blocks))
    left, sizes, _ = np.linalg.svd((columns / np.linalg.norm(columns, axis=1)[:, None]).T, False)
    basis, rng, found = left[:, sizes > 1e-10].T, np.random.default_rng(0), []
    for removed in (basis[:0], basis):
        information = np.zeros((len(rows) + has_errors,) * 2)
        for draw in rng.normal(size=(2 + len(rows) // 2, n)):
            pulls = effects.sums(draw := draw - draw @ removed.T @ removed)[places]
            changes = np.vstack([Z[rows] * pulls[others] + Z[others] * pulls[rows], draw])
            changes = changes[: len(information)]
            changes -= changes @ removed.T @ removed
            information += changes @ changes.T
        found.append(information)
    sizes = np.sqrt(np.maximum(found[0].diagonal(), np.finfo(float).tiny))
    plain, restricted = (one / np.outer(sizes, sizes) for one in found)
    if np.linalg.eigvalsh(restricted)[0] > 1e-12:
        return None
    if np.linalg.eigvalsh(plain[: len(rows), : len(rows)])[0] < 1e-12:
        cause = (
            "the random effects cannot be told from each other, as with a random slope of a column "
            "that does not vary within the groups. Leave that effect out"
        )
    elif np.linalg.eigvalsh(plain)[0] < 1e-12:
        cause = (
            "a factor's groups have too few rows, so its random effects cannot be told from the "
            "errors. Leave out the innermost factor, or some of its effects"
        )
    else:
        cause = (
            "the random effects are confounded with the fixed effects, as when a grouping factor "
            "is also a fixed one. Leave out the random term or those fixed effects"
        )
    return f"The design does not identify the variances: {cause}."
