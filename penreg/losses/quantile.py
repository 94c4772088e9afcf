"""The check loss, smoothed by convolution (Fernandes, Guerre and Horta 2021; He et al. 2023)."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist
from typing import Any, ClassVar, Self

import numpy as np

from penreg.arrays import Vector, weighted_quantiles
from penreg.checks import check_number
from penreg.kernels.links import exp, softplus
from penreg.kernels.scores import Family
from penreg.losses.robust import RobustLoss

_NORMAL = NormalDist()
# The bandwidths of an unpenalized fit and the least of any, over the scale.
_UNPENALIZED, _LEAST = 1e-5, 1e-7


class QuantileLoss(RobustLoss):
    """The check loss of the residual plus logistic noise, whose scale `width` is the bandwidth."""

    name = "quantile"

    @property
    def needs_sandwich(self) -> bool:
        # Unequal spreads are the reason to fit quantiles.
        return True

    @property
    def tau(self) -> float:
        """The level of the quantile."""
        return float(self.settings.tau)

    @property
    def effective_size(self) -> float:
        return self.sample_size * min(self.tau, 1 - self.tau)

    def _window(self, eta: Vector) -> tuple[float, float, float]:
        """Return the width of Hall and Sheather's (1988) window in the residuals, z and rows."""
        tau, n = self.tau, self.sample_size
        z = _NORMAL.inv_cdf(tau)
        half = (1.5 * 1.96**2 * _NORMAL.pdf(z) ** 2 / (2 * z**2 + 1) / n) ** (1 / 3)
        levels = [max(tau - half, tau / 10), min(tau + half, 1 - (1 - tau) / 10)]
        lower, upper = weighted_quantiles(self.y - eta, self.weights, levels)
        normal = _NORMAL.inv_cdf(levels[1]) - _NORMAL.inv_cdf(levels[0])
        return float(upper - lower), normal, levels[1] - levels[0]

    def with_pilot(self, eta: Vector, df_resid: float, scale: float, unpenalized: bool) -> Self:
        """Take as the scale that of a normal error with the same density at the quantile."""
        (width, normal, _), n = self._window(eta), self.sample_size
        scale = max(width / normal * math.sqrt(n / max(df_resid, 1)), scale / 20)
        variance, rate = self.tau * (1 - self.tau), ((n - df_resid + math.log(n + 1)) / n) ** 0.4
        usual = _UNPENALIZED if unpenalized else 2 * math.sqrt(3 * variance) / math.pi * rate
        bandwidth = self.settings.bandwidth
        bandwidth = usual * scale if bandwidth is None else max(bandwidth, _LEAST * scale)
        own = replace(self, scale=scale, width=bandwidth)
        return replace(own, pilot_dispersion=variance / own._density)

    def unsmoothed(self) -> Self:
        """Return the loss of an unpenalized fit: the check loss, unless a bandwidth is given."""
        given = self.settings.bandwidth is not None
        return self if given else replace(self, width=min(self.width, _UNPENALIZED * self.scale))

    @property
    def _density(self) -> float:
        return _NORMAL.pdf(_NORMAL.inv_cdf(self.tau)) / self.scale

    @cached_property
    def magnitude(self) -> float:
        return 0.5

    def compiled(self, eta: Vector) -> Family:
        """Return the family as the kernels take it."""
        parts = np.zeros(0, np.intp), np.array([self.width, self.tau]), np.zeros((0, 0))
        return np.array(self.y), *parts

    def unit_deviance(self, eta: Vector) -> Vector:
        rest = self.y - eta
        return 2 * (self.tau * rest + self.width * softplus(-rest / self.width))

    def held_out_deviance(self, eta: Vector) -> Vector:
        """Return twice the check loss itself."""
        return 2 * (self.y - eta) * (self.tau - (self.y < eta))

    def residual(self, eta: Vector) -> Vector:
        return self.weights * (self.tau - 1 / (1 + exp((self.y - eta) / self.width)))

    def observed_curvature(self, eta: Vector) -> Vector:
        odds = exp(np.maximum(-np.abs(self.y - eta) / self.width, -200))
        return self.weights * odds / (self.width * (1 + odds) ** 2)

    def own_curvature(self, eta: Vector) -> Vector:
        return self.weights * self._density

    def robust_information(self, eta: Vector) -> Vector:
        """Return Powell's (1991) kernel estimate of each row's density at its quantile."""
        window, _, share = self._window(eta)
        width = max(window / 2, 1.81 * self.width, self.scale / 20)
        kernel = self.weights * np.exp(-np.minimum(((self.y - eta) / width) ** 2 / 2, 30))
        # In a long tail the kernel reaches the bulk of the rows, so the window's density caps it.
        return kernel * min(1 / math.sqrt(2 * math.pi), share / 2 / kernel.sum()) / width

    def information(self, eta: Vector) -> Vector:
        return self.weights * self.robust_information(eta).sum()

    def convex_form(self, cp: Any, eta: Any) -> Any:
        rest = (self.y - eta) / self.width
        return self.width * self.weights @ (self.tau * rest + cp.logistic(-rest))


@dataclass(frozen=True)
class Quantile:
    """The family of quantile regression. ``family="quantile"`` stands for the median.

    Parameters
    ----------
    tau : float in (0, 1), default 0.5
        The level of the quantile.
    bandwidth : float, optional
        The scale of the logistic kernel that smooths the check loss, in the response's units. By
        default it follows the residuals' spread and falls with n; at ``lam=0`` it is nearly zero.
        0 stands for the least that can be solved, 1e-7 of that spread.

    Examples
    --------
    >>> import penreg, statsmodels.api as sm
    >>> data = sm.datasets.engel.load_pandas().data
    >>> model = penreg.PenalizedGLM.from_formula("foodexp ~ income", data, family=Quantile(0.9))
    >>> model.fit(lam=0).params.round(4).to_dict()["income"]
    0.6863
    """

    loss: ClassVar[type[RobustLoss]] = QuantileLoss

    tau: float = 0.5
    bandwidth: float | None = None

    def __post_init__(self) -> None:
        check_number("tau", self.tau, 0, 1)
        if self.bandwidth is not None:
            check_number("bandwidth", self.bandwidth, 0, ends="[)")
