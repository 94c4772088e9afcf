"""The negative binomial with the log link, whose variance is μ + μ²/θ, with θ estimated."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from penreg.arrays import Matrix, Vector
from penreg.kernels.links import exp
from penreg.kernels.negative_binomial import derivatives, estimate_thetas
from penreg.kernels.scores import Family
from penreg.losses.base import Loss
from penreg.losses.poisson import Poisson
from penreg.losses.profile import ProfileLoss
from penreg.records import fields_of

# θ stops at this multiple of the mean count, where the variance is Poisson's to six digits.
_POISSON_LIMIT = 1e6
# A typical count's variance stays within this multiple of what the pilot fit gives it.
_MOST_VARIANCE = 4
NO_LIMITS = 1e-8, math.inf


def _beyond_stirling(x: Matrix) -> Matrix:
    """Return log Γ(x) less Stirling's approximation, which keeps its digits at a large x."""
    from scipy.special import gammaln

    u = 1 / x**2
    series = (1 / 12 - u * (1 / 360 - u * (1 / 1260 - u * (1 / 1680 - u / 1188)))) / x
    direct = gammaln(x) - (x - 0.5) * np.log(x) + x - math.log(2 * math.pi) / 2
    return np.where(x > 15, series, direct)


@dataclass(frozen=True, eq=False)
class NegativeBinomial(ProfileLoss, Poisson):
    """Its deviance is measured from the saturated Poisson model, so that any two θ compare.

    Attributes
    ----------
    theta_limits : A better fit raises θ, which weakens the penalty and so improves the fit again.
        These limits keep a path from jumping that way.
    """

    name = "negative_binomial"
    nuisance_name = "theta"
    expected_curvature = True

    theta_limits: tuple[float, float] = field(default=NO_LIMITS, kw_only=True)

    def with_pilot(self, theta: float, can_overfit: bool) -> Self:
        """Return the loss whose θ stays near that of a pilot fit."""
        poisson = 1 / self.mean_response
        least = 1 / (_MOST_VARIANCE * (1 / theta + poisson) - poisson)
        return replace(self, theta_limits=(least, theta if can_overfit else math.inf))

    @property
    def nuisance_df(self) -> int:
        return 1

    @property
    def observations(self) -> float:
        # However large a count is, it holds no more information than θ allows.
        return self.sample_size

    @cached_property
    def _counts(self) -> tuple[Matrix, Any]:
        """The distinct counts with their weights, and each row's place among them."""
        values, places = np.unique(self.y, return_inverse=True)
        return np.array([values, np.bincount(places, self.weights)]), places

    @property
    def largest_theta(self) -> float:
        """The estimate of θ for counts that show no overdispersion."""
        return _POISSON_LIMIT * max(self.mean_response, 1.0)

    def reported(self, theta: Vector) -> Vector:
        """Return θ, or infinity where it is at its limit."""
        return np.where(theta >= self.largest_theta, np.inf, theta)

    def start(self, eta: Vector) -> Vector:
        least, largest = self.theta_limits[0], min(self.theta_limits[1], self.largest_theta)
        return np.array([min(max(1.0, least), largest), least, largest, max(self.mean_response, 1)])

    def _estimate(self, etas: Matrix, state: Vector) -> Matrix:
        found, y = np.empty((len(etas), 1)), np.array(self.y)
        estimate_thetas(y, self.weights, exp(etas), self._counts[0], state, found)
        return found

    def compiled(self, eta: Vector) -> Family:
        """Return the family as the kernels take it."""
        state = np.append(self.nuisance(eta), self.start(eta)[1:])
        return np.array(self.y), np.zeros(0, np.intp), state, self._counts[0]

    def theta_information(self, eta: Vector) -> float:
        """Return minus the log-likelihood's second derivative in θ."""
        given = self.y, self.weights, np.exp(eta), self._counts[0], float(self.nuisance(eta)[0])
        return float(-derivatives(*given)[1] * self.mass.sum())

    def known(self, theta: Vector) -> Loss:
        """Return the family that has this θ."""
        return KnownTheta(**fields_of(self.held_at(theta)))

    def fixed_at(self, eta: Vector) -> Loss:
        return self.known(self.estimates(eta[None])[0])

    def _saturated_gap(self, theta: Matrix) -> Matrix:
        """Return how far each row's saturated log-likelihood is below the Poisson one."""
        (values, _), places = self._counts
        rest = _beyond_stirling(theta) - _beyond_stirling(values + theta)
        return (np.log1p(values / theta) / 2 + rest).take(places, axis=-1)

    def _usual_deviance(self, eta: Vector) -> Vector:
        theta, mean = self.nuisance(eta), exp(eta)
        with np.errstate(all="ignore"):
            rise = np.log1p((self.y - mean) / (mean + theta))
            return 2 * (self._best + self.y * (1 - eta) - (self.y + theta) * rise)

    def unit_deviance(self, eta: Vector) -> Vector:
        return self._usual_deviance(eta) + 2 * self._saturated_gap(self.nuisance(eta))

    def variance(self, eta: Vector) -> Vector:
        return np.exp(eta) * (1 + np.exp(eta) / self.nuisance(eta))

    def residual(self, eta: Vector) -> Vector:
        mean = exp(eta)
        return self.weights * (self.y - mean) / (1 + mean / self.nuisance(eta))

    def curvature(self, eta: Vector) -> Vector:
        return self.weights / (exp(-eta) + 1 / self.nuisance(eta))

    def observed_curvature(self, eta: Vector) -> Vector:
        theta = self.nuisance(eta)
        return self.curvature(eta) * (self.y + theta) / (exp(eta) + theta)

    def convex_form(self, cp: Any, eta: Any) -> Any:
        if self.held is None:
            raise ValueError(
                "With theta estimated, the objective is not convex. Use solver='auto', and "
                "res.cross_check() to test the solution in cvxpy at its theta."
            )
        if (theta := float(self.held[0])) >= self.largest_theta:
            return super().convex_form(cp, eta)
        rows = cp.multiply(self.y + theta, cp.logistic(eta - math.log(theta)))
        return self.weights @ (rows - cp.multiply(self.y, eta))


class KnownTheta(NegativeBinomial):
    """The family of a finished fit, which has the usual deviance at its θ."""

    def unit_deviance(self, eta: Vector) -> Vector:
        return self._usual_deviance(eta)

    def held_out_deviance(self, eta: Vector) -> Vector:
        return super().unit_deviance(eta)

    def saturated_log_likelihood(self) -> float:
        assert self.held is not None
        return super().saturated_log_likelihood() - float(
            self.prior @ self._saturated_gap(self.held)
        )
