"""Poisson regression with the log link."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from penreg.arrays import Indices, Vector
from penreg.design.response import Response
from penreg.kernels.links import exp
from penreg.losses.base import Loss, x_log_x


class Poisson(Loss):
    """Half the Poisson deviance."""

    name = "poisson"
    link = "log"
    divergence = "the predictors separate some zero counts from the rest"

    @classmethod
    def from_response(
        cls, response: Response, prior: Vector, repeats: bool, **options: Any
    ) -> Self:
        loss = super().from_response(response, prior, repeats)
        response.require(loss.y >= 0, "a count cannot be negative")
        return loss

    @property
    def observations(self) -> float:
        # A large count carries the information of many rows.
        return max(self.sample_size, float(self.copies @ self.y))

    @property
    def effective_size(self) -> float:
        return min(self.sample_size, float(self.copies @ self.y))

    def mean(self, eta: Vector) -> Vector:
        return np.exp(eta)

    @cached_property
    def _best(self) -> Vector:
        return x_log_x(self.y) - self.y

    def unit_deviance(self, eta: Vector) -> Vector:
        return 2 * (self._best - self.y * eta + exp(eta))

    def residual(self, eta: Vector) -> Vector:
        return self.weights * (self.y - exp(eta))

    def curvature(self, eta: Vector) -> Vector:
        return self.weights * exp(eta)

    def rough_intercept(self, offset: Vector) -> float:
        top = offset.max()
        return float(np.log(self.weights @ self.y / (self.weights @ np.exp(offset - top))) - top)

    def saturated_log_likelihood(self) -> float:
        from scipy.special import gammaln

        return float(self.prior @ (self._best - gammaln(self.y + 1)))

    def strata(self) -> Indices:
        return (self.y > 0).astype(np.intp)

    def degenerate(self) -> str | None:
        return None if self.weights @ self.y > 0 else "has no events: every count is zero"

    def recession_signs(self) -> Vector:
        return -(self.y == 0).astype(float)

    def convex_form(self, cp: Any, eta: Any) -> Any:
        return self.weights @ (cp.exp(eta) - cp.multiply(self.y, eta))
