"""The likelihood of a density on the nodes of a quadrature rule."""

from functools import cached_property
from typing import Self

import numpy as np

from penreg.arrays import Matrix, Vector
from penreg.losses.base import Loss

# The data's row weighs this much in the integral, so that the loss is always bounded below.
_DATA_MASS = 1e-14


class Density(Loss):
    """Σ weightₖ·exp(ηₖ) − η of the last row − 1, where that row holds the data's mean columns.

    At the best intercept the sum is one, and the loss is minus the data's mean log-density.
    """

    link = "log"
    least_value = float(np.log(_DATA_MASS))
    divergence = "the density can fall to zero where there are no data, or the domain is too wide"

    @classmethod
    def on(cls, weights: Vector) -> Self:
        """Return the loss of nodes whose `weights` sum to one."""
        count = len(weights) + 1
        return cls(
            np.eye(1, count, count - 1)[0], np.append(weights, _DATA_MASS), False, np.ones(count)
        )

    @cached_property
    def magnitude(self) -> float:
        return 1.0

    @property
    def cells(self) -> float:
        """The nodes are not the data, so no fit is saturated."""
        return np.inf

    def mean(self, eta: Vector) -> Vector:
        return np.exp(eta)

    def value(self, eta: Vector) -> float:
        return float(self.weights @ np.exp(eta) - eta[-1] - 1)

    def residual(self, eta: Vector) -> Vector:
        return self.y - self.curvature(eta)

    def curvature(self, eta: Vector) -> Vector:
        return self.weights * np.exp(eta)

    def gap_norms(self, rows: Matrix) -> Vector:
        """Return each column's largest distance from its midrange, as Hoeffding's bound needs."""
        return np.ptp(rows, axis=1) / 2

    def unit_deviance(self, eta: Vector) -> Vector:
        raise TypeError("The density's likelihood is not a sum over the nodes.")

    def rough_intercept(self, offset: Vector) -> float:
        return 0.0
