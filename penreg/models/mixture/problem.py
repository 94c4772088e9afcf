"""The objective of a mixture of regressions, on the standardized scale.

With shares π, and φ = β/σ for each component, it is

    −Σᵢ log Σₖ πₖ·fₖ(yᵢ) / M  +  Σₖ πₖ^power · penalty(φₖ)

where M is the total weight. Binomial and Poisson components have σ = 1. With groups, i runs over
them and fₖ is the product over their rows. With concomitants, each i has its own π, and the penalty
has their mean.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.estimation.posterior import log_joint, precision_of
from penreg.models.mixture.membership import Concomitants, Units, log_softmax
from penreg.saving.codec import record
from penreg.solvers.column_penalty import ColumnPenalty
from penreg.solvers.problem import Problem

# No σ may fall below this share of the response's spread, where the likelihood has no bound.
_SIGMA_FLOOR = 1e-6


@record("mixture_parameters")
class Parameters(NamedTuple):
    """The components' coefficients of the columns `members`, a row each; their σ; their shares.

    With concomitants, `logits` has a row of coefficients for each, and `shares` are the mean ones.
    """

    members: Indices
    betas: Matrix
    sigmas: Vector
    shares: Vector
    logits: Matrix | None = None

    def on(self, members: Indices) -> "Parameters":
        """Return the same parameters on other columns, which include all that are not zero."""
        betas, used = np.zeros((len(self.shares), len(members))), self.betas.any(axis=0)
        betas[:, np.searchsorted(members, self.members[used])] = self.betas[:, used]
        return self._replace(members=members, betas=betas)

    def reordered(self, order: Indices) -> "Parameters":
        """Return some of the components, in the given order."""
        shares = self.shares[order] / self.shares[order].sum()
        logits = None if self.logits is None else self.logits[order]
        return Parameters(self.members, self.betas[order], self.sigmas[order], shares, logits)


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
    units: Units
    concomitants: Concomitants | None = None
    adaptive: Matrix | None = None

    @classmethod
    def of(cls, single: Problem, common: bool, power: int, groups: Indices | None = None) -> Self:
        """Return the mixture of a problem's regressions, in which `groups` share a component."""
        copies = single.loss.copies
        units = Units.of(groups, copies)
        return cls(single, copies, precision_of(single.loss), common, power, units)

    def reweighted(self, multipliers: Vector) -> Self:
        """Return the mixture in which each row counts `multipliers` times as often."""
        loss = replace(self.single.loss, prior=self.single.loss.prior * multipliers)
        single, units = replace(self.single, loss=loss), self.units.reweighted(multipliers)
        own = self.concomitants and replace(
            self.concomitants, weights=units.counts / loss.mass.sum()
        )
        copies = self.copies * multipliers
        return replace(self, single=single, copies=copies, units=units, concomitants=own)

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

    def log_shares(self, parameters: Parameters) -> Matrix:
        """Return the logs of the shares: one column, or with concomitants one for each unit."""
        if self.concomitants is None or parameters.logits is None:
            return np.log(parameters.shares)[:, None]
        return log_softmax(parameters.logits @ self.concomitants.columns)

    def e_step(self, parameters: Parameters, deviances: Matrix) -> tuple[Matrix, Vector]:
        """Return each row's posteriors, and each unit's log-density less the `constant`."""
        densities = log_joint(deviances, self.precision, parameters.sigmas)
        return self.units.mix(densities, self.log_shares(parameters))

    def posterior(self, parameters: Parameters) -> Matrix:
        """Return each component's posterior in every row."""
        return self.e_step(parameters, self.single.loss.unit_deviance(self.linear(parameters)))[0]

    def unit_counts(self, posterior: Matrix) -> Vector:
        """Return how many groups, or else rows, each component has."""
        return self.units.first(posterior) @ self.units.counts


def by_share(parameters: Parameters) -> Indices:
    """Return the order that puts the largest component first."""
    return np.argsort(-parameters.shares, kind="stable")


def matching(mixture: Mixture, reference: Matrix, parameters: Parameters) -> Indices:
    """Return the order of the components whose posteriors are nearest to the `reference` ones."""
    from scipy.optimize import linear_sum_assignment

    overlaps = (reference * mixture.weights) @ mixture.posterior(parameters).T
    return linear_sum_assignment(overlaps, maximize=True)[1]
