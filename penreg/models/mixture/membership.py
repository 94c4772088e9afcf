"""Which rows share a component, and how its prior chance depends on concomitant variables.

A unit is a group of rows, or else a row. Its shares are a softmax of its concomitants, with a row
of `logits` for every component, so that the penalty does not depend on the components' labels.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from penreg.arrays import EPS, Indices, Matrix, Vector
from penreg.estimation.posterior import mix
from penreg.penalties.base import STRAIGHT
from penreg.solvers.column_penalty import ColumnPenalty, PenaltyTerms
from penreg.solvers.problem import Problem
from penreg.solvers.quadratic.single_step import minimized

_HALVINGS, _LONGEST_STEP = 30, 10.0


@dataclass(frozen=True, eq=False)
class Units:
    """The groups, if there are any.

    Attributes
    ----------
    codes, copies : Each row's group, and how often it occurs in it.
    counts : How often each unit counts.
    """

    codes: Indices | None
    copies: Vector
    counts: Vector

    @classmethod
    def of(cls, groups: Indices | None, copies: Vector) -> "Units":
        """Return the units of rows that have these labels and counts."""
        if groups is None:
            return cls(None, np.ones(len(copies)), copies)
        codes = np.unique(groups, return_inverse=True)[1]
        return cls(codes, copies, np.ones(codes.max(initial=-1) + 1))

    @cached_property
    def _firsts(self) -> Indices | slice:
        return slice(None) if self.codes is None else np.unique(self.codes, return_index=True)[1]

    @cached_property
    def _adder(self) -> Matrix:
        from scipy import sparse

        return sparse.csr_array((self.copies, (self.codes, np.arange(len(self.copies)))))

    def sums(self, rows: Matrix) -> Matrix:
        """Return each unit's sum of values of its rows, which are on the last axis."""
        return rows if self.codes is None else (self._adder @ rows.T).T

    def first(self, rows: Matrix) -> Matrix:
        """Return each unit's value of something that its rows share."""
        return rows[..., self._firsts]

    def by_row(self, units: Matrix) -> Matrix:
        """Return each row's unit's value."""
        return units if self.codes is None else units[..., self.codes]

    def reweighted(self, multipliers: Vector) -> Self:
        """Return the units that count as many times as often as their rows' `multipliers`."""
        return replace(self, counts=self.counts * self.first(multipliers))

    def mix(self, log_densities: Matrix, log_shares: Matrix) -> tuple[Matrix, Vector]:
        """Return each row's posteriors, and the log of each unit's density."""
        posterior, logs = mix(self.sums(log_densities) + log_shares)
        return self.by_row(posterior), logs


def log_softmax(eta: Matrix) -> Matrix:
    """Return the logs of the shares that these linear predictors give."""
    return eta - mix(eta)[1]


def multinomial_information(chances: Matrix, columns: Matrix, weights: Vector) -> Matrix:
    """Return the information on every component's coefficients of the `columns`."""
    spread = (chances[:, None] * columns).reshape(-1, len(weights))
    gram, width = -(spread * weights) @ spread.T, len(columns)
    for k, own in enumerate(chances):
        block = slice(k * width, (k + 1) * width)
        gram[block, block] += (columns * (own * weights)) @ columns.T
    return gram


@dataclass(frozen=True, eq=False)
class Concomitants:
    """The multinomial model of the shares.

    Attributes
    ----------
    columns, loadings : A row of ones and the scaled columns; and what takes `logits` on them to
        the units of the data.
    weights : Each unit's weight in the objective.
    """

    columns: Matrix
    loadings: Matrix
    weights: Vector
    penalty: ColumnPenalty

    @classmethod
    def of(cls, matrix: Matrix, factors: Vector, units: Units, single: Problem) -> "Concomitants":
        """Scale the columns so that a score has about the noise of a predictor's."""
        rows, weights = units.first(matrix.T)[1:], units.counts / single.loss.mass.sum()
        centres = rows @ weights / weights.sum()
        spreads = np.sqrt((rows - centres[:, None]) ** 2 @ weights)
        spreads[spreads <= 100 * EPS * np.abs(centres) * math.sqrt(weights.sum())] = np.inf
        stretch = 2 * math.sqrt(single.loss.curvature(single.offset).sum()) / spreads
        loadings = np.diag(np.append(1.0, stretch))
        loadings[1:, 0] = -centres * stretch
        kind, factors = single.penalty.kind, np.append(0.0, factors)
        penalty = ColumnPenalty(kind, kind.l1_share * factors, (1 - kind.l1_share) * factors)
        columns = np.vstack([np.ones(len(weights)), (rows - centres[:, None]) * stretch[:, None]])
        return cls(columns, loadings, weights, penalty)

    def on(self, matrix: Matrix, units: Units) -> Self:
        """Return the same scaling of other rows' columns, for their E-step."""
        return replace(self, columns=self.loadings @ units.first(matrix.T))

    def shares(self, logits: Matrix) -> Vector:
        """Return the components' mean shares."""
        return mix(logits @ self.columns)[0] @ self.weights / self.weights.sum()

    def cost(self, logits: Matrix, lam: float) -> float:
        """Return the penalty."""
        return sum(self.penalty.value(row, lam) for row in logits) if lam else 0.0

    def _scores(self, chances: Matrix, posterior: Matrix, costs: Vector) -> Matrix:
        of_costs = chances * (costs[:, None] - costs @ chances) / self.weights.sum()
        return (
            (posterior - chances * posterior.sum(axis=0) - of_costs) * self.weights
        ) @ self.columns.T

    def violation(self, logits: Matrix, posterior: Matrix, costs: Vector, lam: float) -> float:
        """Return the largest violation of the optimality conditions of `step`'s objective."""
        scores = self._scores(mix(logits @ self.columns)[0], posterior, costs)
        return float(self.penalty.violations(logits, scores, lam).max())

    def step(self, logits: Matrix, posterior: Matrix, costs: Vector, lam: float) -> Matrix:
        """Lower the multinomial loss of the `posterior`, the penalty, and ``costs @ shares``."""

        def objective(logits: Matrix) -> float:
            logs = log_softmax(logits @ self.columns)
            misfit = costs @ np.exp(logs) / self.weights.sum() - (posterior * logs).sum(axis=0)
            return float(misfit @ self.weights) + self.cost(logits, lam)

        chances, flat = mix(logits @ self.columns)[0], logits.ravel()
        gram = multinomial_information(chances, self.columns, self.weights)
        # A shift of all the components' logits changes nothing, so the Hessian needs damping.
        gram += np.diag(1e-6 * gram.diagonal() + 1e-12 * self.weights.sum())
        terms = PenaltyTerms(
            (self.penalty.slopes(logits, lam) + 0 * logits).ravel(),
            np.tile(lam * self.penalty.l2, len(logits)),
            np.ones(len(flat)),
            STRAIGHT,
            np.outer([-np.inf, np.inf], np.ones(len(flat))),
        )
        scores = self._scores(chances, posterior, costs).ravel()
        trial = minimized(gram, flat, scores, terms, np.full(len(flat), 1e-10 * lam + 1e-14))
        trial, before = trial.reshape(logits.shape), objective(logits)
        if (longest := np.ptp((trial - logits) @ self.columns, axis=0).max()) > _LONGEST_STEP:
            trial = logits + (trial - logits) * (_LONGEST_STEP / longest)
        for _ in range(_HALVINGS):
            if objective(trial) <= before + 16 * EPS * abs(before):
                return trial
            trial = (trial + logits) / 2
        return logits

    def df(self, logits: Matrix, lam: float) -> int:
        """Return the number of free slopes."""
        free = (lam * (self.penalty.l1 + self.penalty.l2) == 0) | (logits != 0)
        return int(np.minimum(free[:, 1:].sum(axis=0), len(logits) - 1).sum())

    def is_separated(self, logits: Matrix) -> bool:
        """Say whether the shares are so near 0 or 1 that some logits have no information."""
        eta, varies = logits @ self.columns, np.append(True, np.ptp(logits, axis=0)[1:] > 0)
        used = np.outer(np.arange(len(logits)) > 0, varies).ravel()
        own, even = (
            multinomial_information(mix(one)[0], self.columns, self.weights)[np.ix_(used, used)]
            for one in (eta, 0 * eta)
        )
        return bool(np.linalg.eigvals(np.linalg.pinv(even) @ own).real.min() < 1e-5)
