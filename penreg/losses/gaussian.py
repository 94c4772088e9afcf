"""Least squares."""

from dataclasses import replace
from typing import Any

import numpy as np

from penreg.arrays import EPS, Vector
from penreg.losses.base import Loss


class Gaussian(Loss):
    """Half the squared error."""

    name = "gaussian"
    link = "identity"
    quadratic = True
    estimates_scale = True
    uses_t = True
    curvature_bound = 1.0

    def mean(self, eta: Vector) -> Vector:
        return eta

    def unit_deviance(self, eta: Vector) -> Vector:
        return (self.y - eta) ** 2

    def curvature(self, eta: Vector) -> Vector:
        return self.weights

    def rough_intercept(self, offset: Vector) -> Any:
        rest = self.y - offset
        return rest[..., 0] + (rest - rest[..., :1]) @ self.weights

    def recentred(self, offset: Vector, intercept: bool) -> tuple[Loss, Vector]:
        # Subtracting once keeps the digits of a response that is far from zero.
        rest = self.y - offset - self.shift(offset, intercept)
        if np.abs(rest).max() <= 2 * EPS * np.abs(self.y).max():
            rest = np.zeros_like(rest)
        return replace(self, y=rest), np.zeros_like(offset)

    def log_likelihood(self, deviance: Vector | float) -> Vector:
        n = self.cells
        precision = (
            0.0 if self.repeats else np.log(self.prior[self.prior > 0]).sum() * self.outputs / 2
        )
        with np.errstate(divide="ignore"):
            return precision - n / 2 * (np.log(2 * np.pi * deviance / n) + 1)

    def convex_form(self, cp: Any, eta: Any) -> Any:
        return cp.sum_squares(cp.multiply(np.sqrt(self.curvature(self.y) / 2), self.y - eta))
