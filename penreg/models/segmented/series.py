"""The rows in order of time, and the regression of one weighted part of them."""

import math
from typing import NamedTuple

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.estimation.posterior import log_joint, precision_of
from penreg.models.segmented.sparse_pca import Covariance
from penreg.solvers.problem import Problem

# No σ may fall below this fraction of the response's spread, where the likelihood has no bound.
SIGMA_FLOOR = 1e-6
_MOST_GRAM = 300


class Regression(NamedTuple):
    """Least squares on the scores of some loadings, with the response at unit spread.

    Attributes
    ----------
    theta : The coefficients of the scores, and last the intercept's if there is one.
    information : The eigenvalues of the weighted cross-products, but for those that are zero.
    size : The number of rows.
    """

    loadings: Matrix
    theta: Vector
    information: Vector
    sigma: float
    size: float

    @property
    def misfit(self) -> float:
        """Minus twice the log-likelihood, up to a constant for each row."""
        return 2 * self.size * math.log(self.sigma)


class Series:
    """A least-squares problem whose rows each have a moment: the dense rank of their time.

    Attributes
    ----------
    members : The columns that vary.
    counts : The number of rows before each moment, and then the total.
    clock, tie_variance : Each row's time as the fraction of rows before it, and its variance among
        tied rows. This rank scale is uniform, so uneven spacing creates no spurious segment.
    """

    def __init__(self, problem: Problem, moments: Indices) -> None:
        loss, columns = problem.loss, problem.columns
        self.problem, self.moments, self.copies = problem, moments, loss.copies
        self.members, self.size = np.flatnonzero(problem.allowed[:-1]), loss.sample_size
        self.unit, self.mean_precision = loss.magnitude or 1.0, loss.mass.sum() / self.size
        self.y, self.precision = loss.y / self.unit, precision_of(loss) / self.mean_precision
        self.mass = self.copies * self.precision
        self._block = columns.block(len(self.members))
        self._ones = np.ones((int(columns.intercept), columns.n))
        self._block.add(self.members)
        widths = np.bincount(moments, self.copies)
        self.counts = np.append(0, widths.cumsum())
        self.clock = (self.counts[:-1] + widths / 2)[moments] / self.size
        self.tie_variance = (widths[moments] / self.size) ** 2 / 12
        self.order = np.argsort(moments, kind="stable")
        self.firsts = np.append(0, np.bincount(moments).cumsum())
        self._block.times(np.zeros(len(self.members)))  # Fill the cache before any thread starts.

    @property
    def constant(self) -> float:
        """What `Regression.misfit` leaves out of minus twice the log-likelihood."""
        spread = self.size * (math.log(2 * math.pi * self.unit**2) + 1)
        return spread - float(self.copies @ np.log(self.precision))

    def between(self, first: int, end: int) -> Vector:
        """Return 1 for the rows from one moment up to another, and 0 for the rest."""
        return ((first <= self.moments) & (self.moments < end)).astype(float)

    def covariance(self, shares: Vector) -> Covariance:
        """Return multiplication by the columns' covariance in rows that count by these shares."""
        weights, block = shares * self.mass / (shares @ self.mass), self._block
        mean = block.products(weights) * len(self._ones)
        if len(self.members) <= _MOST_GRAM:
            matrix = block.cross(weights, 0) - np.outer(mean, mean)
            return lambda rows: rows @ matrix
        return lambda rows: (
            block.products(weights * block.times(rows)) - np.outer(rows @ mean, mean)
        )

    def scores(self, loadings: Matrix) -> Matrix:
        """Return the regressors as rows: the components' scores, and any intercept."""
        return np.vstack([self._block.times(loadings), self._ones])

    def regress(self, loadings: Matrix, shares: Vector) -> Regression:
        """Fit the rows that count by these shares."""
        rows, weights, size = self.scores(loadings), shares * self.mass, float(shares @ self.copies)
        weighted = rows * weights
        values, vectors = np.linalg.eigh(weighted @ rows.T)
        real = values > 1e-13 * values.max(initial=0.0)
        inverse = (vectors[:, real] / values[real]) @ vectors[:, real].T
        theta = inverse @ (weighted @ self.y)
        theta += inverse @ (weighted @ (self.y - theta @ rows))  # Iterative refinement.
        sigma = math.sqrt(weights @ (self.y - theta @ rows) ** 2 / size)
        return Regression(loadings, theta, values[real], max(sigma, SIGMA_FLOOR), size)

    def log_joint(self, fits: list[Regression], memberships: Matrix, shares: Vector) -> Matrix:
        """Return log(πₖ·fₖ(y)·fₖ(time)), each time density fitted to a row of `memberships`."""
        deviances = np.array(
            [(self.y - fit.theta @ self.scores(fit.loadings)) ** 2 for fit in fits]
        )
        weights = memberships * self.copies / (memberships @ self.copies)[:, None]
        gaps = (self.clock - (weights @ self.clock)[:, None]) ** 2 + self.tie_variance
        spreads = np.sqrt((weights * gaps).sum(axis=1))
        sigmas = np.array([fit.sigma for fit in fits])
        of_time = log_joint(gaps, np.ones(1), spreads, np.ones(1))
        return log_joint(deviances, self.precision, sigmas, shares) + of_time
