"""Least squares with several responses."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from penreg.arrays import Matrix, Vector
from penreg.design.response import Response
from penreg.losses.gaussian import Gaussian


class MultiResponse(Gaussian):
    """Half the squared error, summed over responses that share one error variance."""

    grouped_by_default = True

    @classmethod
    def from_response(
        cls, response: Response, prior: Vector, repeats: bool, **options: Any
    ) -> Self:
        y = np.ascontiguousarray(response.values.T)
        return cls(y, prior, repeats, np.ones(len(prior)), labels=tuple(response.parts))

    @cached_property
    def magnitude(self) -> float:
        return float(np.sqrt((self.y**2 @ self.weights).max()))

    def unit_deviance(self, eta: Matrix) -> Vector:
        return ((self.y - eta) ** 2).sum(axis=-2)

    def curvature(self, eta: Matrix) -> Matrix:
        return np.tile(self.weights, (self.outputs, 1))
