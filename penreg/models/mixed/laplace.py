"""A generalized mixed model's likelihood and its exact gradient.

The random effects are integrated out by Laplace's approximation, or by Gauss-Hermite quadrature
around their modes. As in lme4, the curvature there is the expected one. The gradient follows the
modes by implicit differentiation, which takes one more solve.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from penreg.arrays import EPS, Indices, Matrix, Vector
from penreg.losses import Loss, NegativeBinomial
from penreg.models.mixed.effects import BlockedCholesky, RandomEffects

_MOST_STEPS, _LONGEST_STEP = 200, 4.0


class Integral(NamedTuple):
    """Minus the log-likelihood, at the modes of the standardized effects.

    Attributes
    ----------
    residual : Minus its gradient in the fixed part of η.
    gradient : That in the `Laplace` parameters.
    """

    value: float
    residual: Vector
    gradient: Vector
    modes: Vector
    eta: Vector
    factor: BlockedCholesky


@dataclass(frozen=True, eq=False)
class Laplace:
    """The likelihood in the free entries of Λ, and then in any negative binomial's 1/√θ.

    Each of those is unconstrained, so a variance of zero is an ordinary stationary point.
    """

    family: Loss
    effects: RandomEffects
    blocks: Indices
    points: int

    @cached_property
    def entries(self) -> tuple[Indices, ...]:
        """The rows and the columns of Λ's free entries."""
        return np.nonzero(np.tril(self.blocks[:, None] == self.blocks))

    @property
    def parameters(self) -> int:
        """The number of parameters."""
        return len(self.entries[0]) + isinstance(self.family, NegativeBinomial)

    def root(self, parameters: Vector) -> Matrix:
        """Return Λ."""
        root = np.zeros((len(self.blocks), len(self.blocks)))
        root[self.entries] = parameters[: len(self.entries[0])]
        return root

    def loss(self, parameters: Vector) -> Any:
        """Return the family, at the θ of these parameters if it has one."""
        if not isinstance(self.family, NegativeBinomial):
            return self.family
        loss = self.family.held_at(1 / (parameters[-1:] ** 2 + 1 / self.family.largest_theta))
        vars(loss)["_counts"] = self.family._counts
        return loss

    @cached_property
    def _constants(self) -> tuple[float, float]:
        return float(self.family.mass.sum()), self.family.saturated_log_likelihood()

    def _modes(
        self, loss: Loss, fixed: Vector, root: Matrix, modes: Vector
    ) -> tuple[Vector, Vector, BlockedCholesky]:
        """Return the modes by damped Newton steps, with η and the Hessian's factor there."""
        total, matrix = self._constants[0], self.effects.matrix(root.T @ self.effects.Z)
        eta, last, transposed = fixed + matrix @ modes, np.inf, matrix.T
        value = total * loss.value(eta) + modes @ modes / 2
        for _ in range(_MOST_STEPS):
            weights = total * np.maximum(loss.observed_curvature(eta), 0)
            factor = BlockedCholesky(self.effects, root, weights)
            vars(factor)["matrix"] = matrix
            if last < 1e-6:
                break
            step = factor.solve(transposed @ (total * loss.residual(eta)) - modes)
            change = matrix @ step
            if not (last := max(np.abs(change).max(), np.abs(step).max())) > 1e-12:
                break
            share = min(1.0, _LONGEST_STEP / max(np.abs(change).max(), 1e-300))
            # A short step is safe, and its gain may be lost in rounding.
            while share * last > 1e-2:
                moved = modes + share * step
                if (lower := total * loss.value(eta + share * change) + moved @ moved / 2) <= value:
                    value = lower
                    break
                share /= 2
            modes, eta = modes + share * step, eta + share * change
        return modes, eta, factor

    def at(self, fixed: Vector, parameters: Vector, start: Vector) -> Integral:
        """Evaluate, given the fixed part of η and a start for the modes."""
        loss, root, places = self.loss(parameters), self.root(parameters), self.effects.places
        (total, saturated), (modes, eta, observed) = (
            self._constants,
            self._modes(loss, fixed, root, start),
        )
        factor, weights = observed, total * loss.curvature(eta)
        if loss.expected_curvature:
            factor = BlockedCholesky(self.effects, root, weights)
        matrix, residual = observed.matrix, total * loss.residual(eta)
        # With large counts, the modes' last rounding error would swamp the residuals' sums.
        rest = observed.solve(matrix.T @ residual - modes)
        residual = residual - observed.weights * (matrix @ rest)
        etas, chances, pull, share = eta[None], np.ones((1, 1)), 0.0, np.ones(1)
        mean, moments = residual, residual * modes[places]
        value = total * loss.value(eta) + modes @ modes / 2 + factor.log_dets.sum() / 2
        if self.points > 1:
            nodes, masses = np.polynomial.hermite_e.hermegauss(self.points)
            spreads, rows = np.exp(-factor.log_dets / 2), places[0]
            draws = modes + np.outer(nodes, spreads)
            etas = np.minimum(fixed + factor.loadings * draws[:, rows], 300.0)
            misfits = [np.bincount(rows, one) for one in loss.unit_deviance(etas) * loss.mass]
            logs = (np.log(masses / masses.sum()) + nodes**2 / 2)[:, None] - (
                misfits + draws**2
            ) / 2
            totals = np.logaddexp.reduce(logs)
            value, chances = -float((totals + np.log(spreads)).sum()), np.exp(logs - totals)
            residuals = total * loss.residual(etas)
            slopes = chances * (draws - residuals @ matrix)
            # The nodes move with the mode and with the spread.
            pull, share = slopes.sum(axis=0), (1 - spreads * (nodes @ slopes))[rows]
            chances = chances[:, rows]
            mean = (chances * residuals).sum(axis=0)
            moments = (chances * residuals * draws[:, rows]).sum(axis=0, keepdims=True)

        leverages = share * (factor.gains * factor.loadings).sum(axis=0) / 2
        below, above = loss.curvature(eta + np.array([[-1e-5], [1e-5]]))
        bends = leverages * total * (above - below) / 2e-5
        implicit = observed.solve(matrix.T @ bends + pull)
        moved = matrix @ implicit
        adjusted = bends - observed.weights * moved
        by_effect = adjusted * modes[places] + residual * implicit[places] - moments
        gradient = (self.effects.Z @ (by_effect + share * weights * factor.gains).T)[self.entries]
        if len(parameters) > len(gradient):
            step = 1e-4 * max(abs(parameters[-1]), 1e-2)
            lower, upper = (
                (chances * one.unit_deviance(etas)).sum(axis=0) @ loss.mass / 2
                + total * (leverages @ one.curvature(eta) + moved @ one.residual(eta))
                for one in (self.loss(parameters - step), self.loss(parameters + step))
            )
            gradient = np.append(gradient, (upper - lower) / (2 * step))
        return Integral(float(value - saturated), mean - adjusted, gradient, modes, eta, factor)

    def rounding(self, found: Integral) -> float:
        """Return a bound on the rounding error of the value."""
        return 1e3 * EPS * (abs(found.value) + self._constants[0] * self.family.magnitude)
