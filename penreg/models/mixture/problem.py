"""The objective of a mixture of regressions, on the standardized scale.

With shares π, and φ = β/σ for each component, it is

    −Σᵢ log Σₖ πₖ·fₖ(yᵢ) / M  +  Σₖ πₖ^power · penalty(φₖ)

where M is the total weight. Binomial and Poisson components have σ = 1.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.estimation.posterior import log_joint, mix, precision_of
from penreg.saving.codec import record
from penreg.solvers.column_penalty import ColumnPenalty
from penreg.solvers.problem import Problem

# No σ may fall below this share of the response's spread, where the likelihood has no bound.
_SIGMA_FLOOR = 1e-6


@record("mixture_parameters")
class Parameters(NamedTuple):
    """The components' coefficients of the columns `members`, a row each; their σ; their shares."""

    members: Indices
    betas: Matrix
    sigmas: Vector
    shares: Vector

    def on(self, members: Indices) -> "Parameters":
        """Return the same parameters on other columns, which include all that are not zero."""
        betas, used = np.zeros((len(self.shares), len(members))), self.betas.any(axis=0)
        betas[:, np.searchsorted(members, self.members[used])] = self.betas[:, used]
        return self._replace(members=members, betas=betas)

    def reordered(self, order: Indices) -> "Parameters":
        """Return some of the components, in the given order."""
        shares = self.shares[order] / self.shares[order].sum()
        return Parameters(self.members, self.betas[order], self.sigmas[order], shares)


@dataclass(frozen=True, eq=False)
class Mixture:
    """A single regression's problem, and how its components differ.

    Attributes
    ----------
    copies, precision : Each row's count, and the precision or the trials of one observation.
    common : Whether Gaussian components share one σ.
    adaptive : What multiplies each component's l1 part, column by column.
    """

    single: Problem
    copies: Vector
    precision: Vector
    common: bool
    power: int
    adaptive: Matrix | None = None

    @classmethod
    def of(cls, single: Problem, common: bool, power: int) -> Self:
        """Return the mixture of a problem's regressions."""
        return cls(single, single.loss.copies, precision_of(single.loss), common, power)

    def reweighted(self, multipliers: Vector) -> Self:
        """Return the mixture in which each row counts `multipliers` times as often."""
        loss = replace(self.single.loss, prior=self.single.loss.prior * multipliers)
        single = replace(self.single, loss=loss)
        return replace(self, single=single, copies=self.copies * multipliers)

    def reordered(self, order: Indices) -> Self:
        """Return the mixture whose components come in another order."""
        return self if self.adaptive is None else replace(self, adaptive=self.adaptive[order])

    @property
    def has_sigma(self) -> bool:
        """Whether the components are Gaussian."""
        return self.single.loss.quadratic

    @cached_property
    def mass(self) -> float:
        """The total weight, M."""
        return float(self.single.loss.mass.sum())

    @cached_property
    def weights(self) -> Vector:
        """What multiplies each row's log-density in the objective."""
        return self.copies / self.mass

    @cached_property
    def null_sigma(self) -> float:
        """The σ of one component without predictors."""
        if not self.has_sigma:
            return 1.0
        return (self.single.loss.magnitude or 1.0) / math.sqrt(self.weights.sum())

    @property
    def sigma_floor(self) -> float:
        """The least σ."""
        return _SIGMA_FLOOR * self.null_sigma

    @cached_property
    def constant(self) -> float:
        """What `log_joint` leaves out of the log-likelihood."""
        if not self.has_sigma:
            return self.single.loss.saturated_log_likelihood()
        return float(self.copies @ np.log(self.precision / (2 * np.pi))) / 2

    @cached_property
    def penalty(self) -> ColumnPenalty:
        """The penalty, whose l1 part has a row for each component if it is adaptive."""
        penalty = self.single.penalty
        return penalty if self.adaptive is None else replace(penalty, l1=penalty.l1 * self.adaptive)

    @cached_property
    def largest_eigenvalue(self) -> float:
        """A bound on that of the weighted cross-products of all the columns, by power iteration."""
        columns, weights = self.single.columns, self.single.loss.weights
        block = columns.block(columns.p + 1)
        block.add(allowed := np.flatnonzero(self.single.allowed))
        vector, size = np.random.default_rng(0).normal(size=len(allowed)), 1.0
        for _ in range(50):
            vector = block.products(weights * block.times(vector))
            size = float(np.linalg.norm(vector)) or 1.0
            vector /= size
        return 1.05 * size

    def linear(self, parameters: Parameters) -> Matrix:
        """Return each component's linear predictor."""
        return self.single.offset + parameters.betas @ self.single.columns.take(parameters.members)

    def posterior(self, parameters: Parameters) -> Matrix:
        """Return each component's posterior in every row."""
        deviances = self.single.loss.unit_deviance(self.linear(parameters))
        return mix(log_joint(deviances, self.precision, *parameters[2:]))[0]


def by_share(parameters: Parameters) -> Indices:
    """Return the order that puts the largest component first."""
    return np.argsort(-parameters.shares, kind="stable")


def matching(mixture: Mixture, reference: Matrix, parameters: Parameters) -> Indices:
    """Return the order of the components whose posteriors are nearest to the `reference` ones."""
    from scipy.optimize import linear_sum_assignment

    overlaps = (reference * mixture.weights) @ mixture.posterior(parameters).T
    return linear_sum_assignment(overlaps, maximize=True)[1]
