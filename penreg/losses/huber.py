"""Huber's (1964) loss: least squares for small residuals, and linear beyond."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from penreg.arrays import Vector
from penreg.checks import check_number
from penreg.kernels.scores import Family
from penreg.losses.robust import RobustLoss


class HuberLoss(RobustLoss):
    """Half the squared residual up to `width`."""

    name = "huber"
    curvature_bound = 1.0

    def with_pilot(self, eta: Vector, df_resid: float, scale: float, unpenalized: bool) -> Self:
        scale = self.settings.scale or scale
        own = replace(self, scale=scale, width=self.settings.t * scale)
        dispersion = own.estimated_dispersion(eta, df_resid) if df_resid > 0 else 0.0
        return replace(own, pilot_dispersion=max(dispersion, 1e-2 * min(scale, own.width) ** 2))

    @cached_property
    def magnitude(self) -> float:
        return self.scale

    @property
    def needs_sandwich(self) -> bool:
        return self.has_sampling_weights

    def compiled(self, eta: Vector) -> Family:
        """Return the family as the kernels take it."""
        parts = np.zeros(0, np.intp), np.array([self.width, 0.0]), np.zeros((0, 0))
        return np.array(self.y), *parts

    def unit_deviance(self, eta: Vector) -> Vector:
        sizes = np.abs(self.y - eta)
        bent = np.minimum(sizes, self.width)
        return bent * (2 * sizes - bent)

    def residual(self, eta: Vector) -> Vector:
        return self.weights * np.clip(self.y - eta, -self.width, self.width)

    def observed_curvature(self, eta: Vector) -> Vector:
        return self.weights * (np.abs(self.y - eta) <= self.width)

    def own_curvature(self, eta: Vector) -> Vector:
        return self.weights

    def information(self, eta: Vector) -> Vector:
        return self.weights * max(self.observed_curvature(eta).sum(), 1 / self.sample_size)

    def robust_information(self, eta: Vector) -> Vector:
        return self.curvature(eta)

    def estimated_dispersion(self, eta: Vector, df_resid: float) -> float:
        """Return it with Huber's (1973) correction for the number of coefficients."""
        inside = self.information(eta).sum()
        correction = 1 + (1 - df_resid / self.sample_size) * (1 - inside) / inside
        return float(correction**2 * super().estimated_dispersion(eta, df_resid))

    def convex_form(self, cp: Any, eta: Any) -> Any:
        return self.width**2 / 2 * self.weights @ cp.huber((self.y - eta) / self.width, 1)


@dataclass(frozen=True)
class Huber:
    """The family of Huber regression, which resists outliers in the response.

    ``family="huber"`` stands for ``Huber()``.

    Parameters
    ----------
    t : float, default 1.345
        The loss is linear for residuals beyond `t` times the scale. The default loses 5% of the
        efficiency of least squares if the errors are normal.
    scale : float, optional
        The errors' scale; by default the median absolute residual of a pilot fit, over 0.6745.
    """

    loss: ClassVar[type[RobustLoss]] = HuberLoss

    t: float = 1.345
    scale: float | None = None

    def __post_init__(self) -> None:
        check_number("t", self.t, 0)
        if self.scale is not None:
            check_number("scale", self.scale, 0)
