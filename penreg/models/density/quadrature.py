"""The penalized log-density as a problem for the shared solver. The data enter by their means."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from penreg.arrays import Matrix, Vector
from penreg.design.memory import check_design_size
from penreg.estimation.conventions import CONVENTIONS
from penreg.estimation.estimator import Estimator
from penreg.estimation.fits import Fits
from penreg.losses.density import Density
from penreg.models.density.dictionary import Dictionary
from penreg.models.density.domain import Domain
from penreg.penalties import Lasso


class Normalized(NamedTuple):
    """The log of a density's constant, by how much the fit's rule missed it, and its peak."""

    log_constant: float
    error: float
    log_peak: float


@dataclass(frozen=True, eq=False)
class Quadrature:
    """A dictionary on a domain, with `count` nodes along each interval."""

    dictionary: Dictionary
    domain: Domain
    count: int

    @cached_property
    def _rule(self) -> tuple[Matrix, Vector]:
        nodes, weights = self.domain.rule(self.count)
        check_design_size(len(nodes), 2 * len(self.dictionary.names))
        return self.dictionary.at(nodes), weights

    @cached_property
    def _extremes(self) -> Matrix:
        parts = [self._rule[0], *self.dictionary.chunks(self.domain.even(self.count))]
        return np.array(
            [np.min([p.min(0) for p in parts], 0), np.max([p.max(0) for p in parts], 0)]
        )

    @cached_property
    def reaches(self) -> Vector:
        """Half of each function's range on the domain, or 0 if it is constant."""
        low, high = self._extremes
        return np.where(high - low > 1e-13 * np.abs(high), (high - low) / 2, 0.0)

    @property
    def spreads(self) -> Vector:
        """Each function's standard deviation under the uniform law on the domain."""
        values, weights = self._rule
        mean = np.average(values, 0, weights)
        return np.sqrt(np.average((values - mean) ** 2, 0, weights))

    def means(self, points: pd.DataFrame, weights: Vector) -> Vector:
        """Return the functions' weighted means over some points."""
        total, first = np.zeros(len(self.reaches)), 0
        for chunk in self.dictionary.chunks(points):
            total += weights[first : first + len(chunk)] @ chunk
            first += len(chunk)
        return total / weights.sum()

    def of(self, means: Vector) -> Estimator:
        """Return the estimator for data that have these means. Its columns span [−1, 1]."""
        (values, weights), reaches = self._rule, self.reaches
        X = (np.vstack([values, means]) - self._extremes.mean(0)) / np.where(
            reaches, reaches, np.inf
        )
        rows, names = np.arange(len(X)), self.dictionary.names
        options = True, False, Lasso(), np.ones(len(names)), CONVENTIONS["plain"]
        return Estimator(X, names, rows, Density.on(weights), np.zeros(len(X)), *options)

    def coefficients(self, fits: Fits) -> Matrix:
        """Return the functions' coefficients, with a row for each `lam`."""
        thetas = np.zeros((len(fits), len(self.reaches)))
        thetas[:, fits.columns] = fits.slopes[:, 0] / self.reaches[fits.columns]
        return thetas

    def log_constants(self, thetas: Matrix) -> Vector:
        """Return the logs of the integrals of exp(θ′h), by the fit's rule."""
        from scipy.special import logsumexp

        values, weights = self._rule
        return logsumexp(thetas @ values.T, axis=1, b=weights) + math.log(self.domain.size)

    def normalized(self, theta: Vector) -> Normalized:
        """Integrate again, by a finer rule."""
        from scipy.special import logsumexp

        count = self.count * (4 if self.domain.dimensions > 1 else 32)
        nodes, weights = self.domain.rule(count)
        exponent = self.dictionary.combined(theta, nodes)
        constant = float(logsumexp(exponent, b=weights)) + math.log(self.domain.size)
        peak = max(
            exponent.max(), self.dictionary.combined(theta, self.domain.even(self.count)).max()
        )
        return Normalized(
            constant, abs(constant - self.log_constants(theta[None])[0]), peak - constant
        )
