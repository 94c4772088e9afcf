"""What Huber's loss and the quantile loss share: each is linear in a large residual."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from penreg.arrays import Vector, weighted_quantiles
from penreg.design.response import Response
from penreg.losses.base import Loss

# Each smoother loss is this many times as wide as the next.
_WIDENING = 4.0


@dataclass(frozen=True, eq=False)
class RobustLoss(Loss):
    """A function of the residual that bends only within about `width` of zero.

    Attributes
    ----------
    settings : The user's `Huber` or `Quantile`.
    scale : The spread of the errors, from a pilot fit.
    """

    link = "identity"
    estimates_scale = True
    expected_curvature = True
    uses_t = True
    has_kinks = True

    settings: Any = field(default=None, kw_only=True)
    width: float = field(default=1.0, kw_only=True)
    scale: float = field(default=1.0, kw_only=True)
    pilot_dispersion: float = field(default=1.0, kw_only=True)

    @classmethod
    def from_response(
        cls, response: Response, prior: Vector, repeats: bool, **options: Any
    ) -> Self:
        y = response.numbers(cls.name)
        return cls(y, prior, repeats, np.ones(len(prior)), settings=options["family"])

    @abstractmethod
    def with_pilot(self, eta: Vector, df_resid: float, scale: float, unpenalized: bool) -> Self:
        """Return the loss with the constants that a pilot fit and its robust `scale` give."""

    @cached_property
    def unit(self) -> float:
        return self.scale

    def mean(self, eta: Vector) -> Vector:
        return eta

    def curvature(self, eta: Vector) -> Vector:
        # A little of the majorizer's curvature keeps a step finite where no row bends.
        reach = np.maximum(np.abs(self.y - eta), self.width)
        return self.observed_curvature(eta) + 0.01 * self.magnitude * self.weights / (
            reach + self.scale
        )

    def smoothed(self, eta: Vector, count: int) -> list[Loss]:
        share = min((1.5 * count + 5) / len(eta), 0.9)
        # Tied responses can put many rows at zero, which is no sign of a good start.
        reach = max(float(np.quantile(np.abs(self.y - eta), share)), share * self.scale / 2)
        steps = int(np.log(max(reach / self.width, 1.0)) / np.log(_WIDENING))
        return [replace(self, width=self.width * _WIDENING**k) for k in range(steps, 0, -1)]

    def estimated_dispersion(self, eta: Vector, df_resid: float) -> float:
        squares = (self.residual(eta) / self.weights) ** 2
        return float(self.mass @ squares / df_resid / self.information(eta).sum())

    def log_likelihood(self, deviance: Vector | float) -> Vector:
        """Return what the criteria compare, on the scale on which a noise column gains a χ²."""
        return -np.asarray(deviance) / (2 * self.pilot_dispersion)

    def rough_intercept(self, offset: Vector) -> float:
        level = getattr(self.settings, "tau", 0.5)
        return float(weighted_quantiles(self.y - offset, self.weights, level))

    def has_lost_rows(self, eta: Vector, first: Vector, share: float) -> bool:
        return False

    def recession_signs(self) -> Vector:
        return np.zeros(len(self.y))
