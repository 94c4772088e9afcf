"""The likelihood of the variance parameters at given residuals, and Newton's step on it.

Group i has the scale matrix σ²·(I + Zᵢ·Λ·Λ′·Zᵢ′). The triangle Λ is not constrained, so a variance
on the boundary is an ordinary stationary point, at which a column of Λ is zero.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from penreg.arrays import EPS, Indices, Matrix, Vector
from penreg.models.mixed.grouping import Grouping, Parts, Whitening
from penreg.models.mixed.tails import MOST_TAU, Normalizer, log_ratio, log_ratio_slopes


class Variances(NamedTuple):
    """Λ, σ and τ = 1/ν."""

    root: Matrix
    sigma: float
    tau: float


class Residuals(NamedTuple):
    """Each group's sum of squares within, and its residual between.

    For REML, `design` has the fixed effects' cross-products within and their parts between.
    """

    squares: Vector
    between: Matrix
    design: tuple[Matrix, Matrix] | None = None

    @classmethod
    def of(cls, grouping: Grouping, parts: Parts) -> "Residuals":
        """Return the summary of one vector of residuals."""
        return cls(grouping.sums(parts.within[0] ** 2), parts.between)


class Level(NamedTuple):
    """Minus the log-likelihood at some variances, with its intermediate quantities.

    Attributes
    ----------
    white : The whitened residuals between.
    distances, weights : Each group's squared Mahalanobis distance, and the weight that it gives.
    """

    variances: Variances
    whitening: Whitening
    white: Matrix
    distances: Vector
    weights: Vector
    value: float


class Likelihood:
    """Minus the log-likelihood, in the free entries of Λ, then log σ, then τ."""

    def __init__(self, grouping: Grouping, blocks: Indices, free_tau: bool, floor: float) -> None:
        self.grouping, self.free_tau, self.floor = grouping, free_tau, floor
        self._blocks, self._entries = blocks, np.nonzero(np.tril(blocks[:, None] == blocks))
        self._normalizer = Normalizer(grouping.sizes, grouping.counts)

    @property
    def parameters(self) -> int:
        """The number of variance parameters."""
        return len(self._entries[0]) + 1 + self.free_tau

    def residuals(self, residual: Parts, columns: Parts | None = None) -> Residuals:
        """Return what the likelihood needs of the residuals, and for REML of the `columns`."""
        design = None if columns is None else (columns.within @ columns.within.T, columns.between)
        return Residuals.of(self.grouping, residual)._replace(design=design)

    def _whiten(
        self, whitening: Whitening, residuals: Residuals
    ) -> tuple[Matrix, Vector, Vector, Any]:
        """Return the whitened residuals; each group's squares and log det; REML's information."""
        white = whitening.inverse_root @ residuals.between
        information = (
            None if residuals.design is None else _restricted(whitening, residuals.design)[1]
        )
        return (
            white,
            residuals.squares + (white**2).sum(axis=(1, 2)),
            whitening.log_dets,
            information,
        )

    def at(
        self, variances: Variances, residuals: Residuals, whitening: Whitening | None = None
    ) -> Level:
        """Evaluate. `whitening` saves work if it is known for these variances."""
        grouping, (root, sigma, tau) = self.grouping, variances
        whitening = whitening or grouping.whitening(root)
        sizes = grouping.sizes
        n = grouping.observations
        white, squares, log_dets, information = self._whiten(whitening, residuals)
        distances = squares / sigma**2
        misfits = log_dets + (1 + sizes * tau) * distances * log_ratio(tau * distances)
        value = float(grouping.counts @ misfits) / 2 - self._normalizer(tau)[0] - grouping.constant
        if information is not None:
            value, n = value + np.linalg.slogdet(information)[1] / 2, n - len(information)
        value += n * math.log(math.sqrt(2 * math.pi) * sigma)
        weights = (1 + sizes * tau) / (1 + tau * distances)
        return Level(variances, whitening, white, distances, weights, float(value))

    def derivatives(self, level: Level, residuals: Residuals) -> tuple[Vector, Matrix]:
        """Return the gradient and the Hessian, in Ψ = Λ·Λ′ and then in Λ by the chain rule."""
        grouping, (root, sigma, _) = self.grouping, level.variances
        counts, count, r = grouping.counts, len(grouping.sizes), len(root)
        transposed = level.whitening.loadings.swapaxes(1, 2)
        precisions = (transposed @ level.whitening.loadings).reshape(count, r * r)
        scores = transposed @ level.white / sigma
        outer = (scores * scores.swapaxes(1, 2)).reshape(count, r * r)
        spread, n = level.weights[:, None] * outer, grouping.observations
        hessian = np.zeros((r * r + 2, r * r + 2))
        if residuals.design is not None:
            white, information = _restricted(level.whitening, residuals.design)
            columns = transposed @ white @ np.linalg.inv(np.linalg.cholesky(information)).T
            spread = spread + (columns @ columns.swapaxes(1, 2)).reshape(count, r * r)
            flat, p = columns.reshape(count, -1), len(information)
            changes = (flat.T @ flat).reshape(r, p, r, p).swapaxes(1, 2).reshape(r * r, p * p)
            hessian[:-2, :-2], n = -changes @ changes.T / 2, n - p

        in_psi = (counts @ (precisions - spread)).reshape(r, r) / 2
        products = ((spread - precisions / 2).T * counts) @ precisions
        hessian[:-2, :-2] += (
            products.reshape(r, r, r, r).transpose(0, 2, 3, 1).reshape(r * r, r * r)
        )
        gradient, hessian = self._with_scale_and_tails(level, in_psi.ravel(), hessian, -outer, n)

        rows, columns_ = self._entries
        halves = np.eye(r)[rows][:, :, None] * root.T[columns_][:, None, :]
        jacobian = np.zeros((len(rows) + 2, r * r + 2))
        jacobian[:-2, :-2] = (halves + halves.swapaxes(1, 2)).reshape(len(rows), r * r)
        jacobian[-2:, -2:] = np.eye(2)
        hessian = jacobian @ hessian @ jacobian.T
        hessian[:-2, :-2] += 2 * in_psi[np.ix_(rows, rows)] * (columns_[:, None] == columns_)
        return jacobian @ gradient, hessian

    def _with_scale_and_tails(
        self, level: Level, gradient: Vector, hessian: Matrix, slopes: Matrix, n: float
    ) -> tuple[Vector, Matrix]:
        """Add the parts of log σ and τ, given each distance's `slopes` in the other parameters."""
        counts, sizes, tau = self.grouping.counts, self.grouping.sizes, level.variances.tau
        distances, weights = level.distances, counts * level.weights
        slopes, damped = np.column_stack([slopes, -2 * distances]), 1 / (1 + tau * distances)
        hessian[-2, :-1] = hessian[:-1, -2] = -weights @ slopes
        hessian[:-1, :-1] -= (slopes.T * (tau * weights * damped / 2)) @ slopes
        gradient = np.append(gradient, [n - weights @ distances, 0.0])
        if self.free_tau:
            first, second = log_ratio_slopes(tau * distances)
            _, *constants = self._normalizer(tau)
            grown = (1 + sizes * tau) * distances**2 / 2
            rates = sizes * distances * log_ratio(tau * distances) / 2 + grown * first
            gradient[-1] = counts @ rates - constants[0]
            curvatures = sizes * distances**2 * first + grown * distances * second
            hessian[-1, -1] = counts @ curvatures - constants[1]
            hessian[-1, :-1] = hessian[:-1, -1] = (
                counts * (sizes - distances) * damped**2 / 2
            ) @ slopes
        return gradient, hessian

    def newton_step(self, level: Level, residuals: Residuals) -> tuple[Vector, float]:
        """Return a modified Newton step, and the largest gradient entry per observation."""
        root, sigma, tau = level.variances
        gradient, hessian = self.derivatives(level, residuals)
        units = np.append(
            np.maximum(np.linalg.norm(root, axis=1), 1)[self._entries[0]], [1, max(tau, 0.2)]
        )
        at_bound = (tau <= 0 and gradient[-1] >= 0) or (tau >= MOST_TAU and gradient[-1] <= 0)
        free = np.ones(len(units), dtype=bool)
        free[-2:] = not (sigma <= self.floor and gradient[-2] > 0), self.free_tau and not at_bound
        step = np.zeros(len(units))
        gradient, hessian = gradient * units, hessian * np.outer(units, units)
        worst = float(np.abs(gradient[free]).max(initial=0.0)) / self.grouping.observations
        for _ in range(2):
            curvatures, directions = np.linalg.eigh(hessian[np.ix_(free, free)])
            slopes, top = directions.T @ gradient[free], np.abs(curvatures).max(initial=0.0)
            moves = -slopes / np.maximum(np.abs(curvatures), 1e-10 * top + 1e-300)
            # A column of Λ that is zero has zero gradient, even where it should grow.
            if (negative := curvatures < -1e-8 * top - 1e-9).any():
                moves[negative] = np.copysign(np.maximum(np.abs(moves), 0.05), moves)[negative]
                worst = max(worst, -0.05 * curvatures[0] / self.grouping.observations)
            step[:], step[free] = 0, directions @ np.clip(moves, -2, 2)
            if not (free[-1] and tau <= 0 > step[-1]):
                break
            free[-1] = False
        return step * units, worst

    def descend(self, level: Level, residuals: Residuals, step: Vector) -> Level:
        """Take the step, with a backtracking line search."""
        root, sigma, tau = level.variances
        rounding = 64 * EPS * (abs(level.value) + self.grouping.observations)
        for _ in range(30):
            moved = root.copy()
            moved[self._entries] += step[:-2]
            if self.grouping.within_df <= 0:
                # σ can then fall to zero, along a curved valley on which σ·Λ is constant.
                moved = (moved + step[-2] * root) * math.exp(-step[-2])
            new_tau = min(max(tau + step[-1], 0.0), MOST_TAU) if self.free_tau else tau
            trial = Variances(moved, max(sigma * math.exp(step[-2]), self.floor), float(new_tau))
            if (found := self.at(trial, residuals)).value <= level.value + rounding:
                return found
            step = step / 2
        return level


def _restricted(whitening: Whitening, design: tuple[Matrix, Matrix]) -> tuple[Matrix, Matrix]:
    """Return the fixed effects' whitened parts between, and their whole cross-products."""
    white = whitening.inverse_root @ design[1]
    flat = white.reshape(white.shape[0] * white.shape[1], white.shape[2])
    return white, design[0] + flat.T @ flat
