"""The loss of any statsmodels family but the binomial, with any of its links."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from penreg.arrays import EPS, Indices, Vector
from penreg.design.response import Response
from penreg.losses.base import Loss
from penreg.losses.families import (
    edges_of,
    family_kind,
    has_own_deviance,
    has_own_likelihood,
    link_kind,
    link_name,
    usual_variance,
    variance_power,
)
from penreg.losses.gaussian import Gaussian
from penreg.losses.linked.boundary import feasible_intercept, held_out_floor
from penreg.losses.poisson import Poisson

_NAMES = {"InverseGaussian": "inverse_gaussian", "NegativeBinomial": "negative_binomial"}


@dataclass(frozen=True, eq=False)
class Linked(Loss):
    """Half a statsmodels family's deviance. Its curvature is the expected one, as in IRLS."""

    expected_curvature = True

    family: Any = None

    def __post_init__(self) -> None:
        name = _NAMES.get(self._kind, self._kind.lower())
        if self._own_deviance:
            name = type(self.family).__name__
        elif self._kind in ("Tweedie", "NegativeBinomial"):
            name += f" {self.family.var_power if self._kind == 'Tweedie' else self.family.alpha:g}"
        vars(self).update(name=name, link=link_name(self.family.link))
        vars(self).update(estimates_scale=self._kind not in ("Poisson", "NegativeBinomial"))
        if 1 <= self._power < 2:
            vars(self).update(divergence=Poisson.divergence)

    @cached_property
    def _kind(self) -> str:
        return family_kind(self.family)

    @cached_property
    def _link_kind(self) -> str | None:
        return link_kind(self.family.link)

    @cached_property
    def _own_deviance(self) -> bool:
        return has_own_deviance(self.family)

    @cached_property
    def _power(self) -> float:
        return variance_power(self.family)

    @classmethod
    def from_response(
        cls, response: Response, prior: Vector, repeats: bool, **options: Any
    ) -> Self:
        family = options["family"]
        loss = cls(
            response.numbers(type(family).__name__), prior, repeats, np.ones(len(prior)), family
        )
        if loss._power >= 2:
            response.require(loss.y > 0, f"the {loss.name} family needs positive values")
        elif loss._power > 0:
            response.require(loss.y >= 0, f"the {loss.name} family takes no negative value")
        return loss

    def mean(self, eta: Vector) -> Vector:
        """Return the inverse link, or NaN where that is no mean of the family."""
        with np.errstate(all="ignore"):
            if self._link_kind == "negativebinomial":
                # statsmodels' form cancels where the mean is large.
                mean = 1 / (self.family.link.alpha * np.expm1(-eta))
            else:
                mean = np.asarray(self.family.link.inverse(eta), dtype=float)
            valid = (mean > 0) | (self._power == 0)
            # A power link folds the negative half of η onto the positive one.
            if getattr(self.family.link, "power", 1) % 2 != 1:
                valid &= eta > 0
        return np.where(valid, mean, np.nan)

    @cached_property
    def edges(self) -> tuple[float, float]:
        limits = [0.0, 1e300]
        return edges_of(self.family.link, limits, lambda eta: ~np.isnan(self.mean(eta)))

    def _slope(self, eta: Vector) -> Vector:
        with np.errstate(all="ignore"):
            if self._link_kind == "negativebinomial":
                return -self.mean(eta) / np.expm1(eta)
            return self.family.link.inverse_deriv(eta)

    def _variance(self, mean: Vector) -> Vector:
        if self._own_deviance:
            return self.family.variance(mean)
        return usual_variance(self._kind, self.family, mean)

    def variance(self, eta: Vector) -> Vector:
        return self._variance(self.mean(eta))

    def unit_deviance(self, eta: Vector) -> Vector:
        return self._deviances(self.mean(eta))

    def _deviances(self, mean: Vector) -> Vector:
        y, power = self.y, self._power
        with np.errstate(all="ignore"):
            if self._own_deviance:
                return self.family.resid_dev(y, mean) ** 2
            if self._kind == "NegativeBinomial":
                size = 1 / self.family.alpha
                # The usual form cancels where the count or the mean is far above the size.
                odds = np.log1p(size / mean) - np.log1p(size / np.where(y > 0, y, 1))
                rise = np.log1p(np.abs(y - mean) / (np.minimum(y, mean) + size))
                return 2 * (y * odds - size * np.copysign(rise, y - mean))
            if power == 0:
                return (y - mean) ** 2
            if power == 1:
                return 2 * (y * np.log(np.where(y > 0, y / mean, 1)) - y + mean)
            if power == 2:
                return 2 * (y / mean - 1 - np.log(y / mean))
            if power == 3:
                return (y / mean - 1) ** 2 / y
            a, b = 1 - power, 2 - power
            return 2 * (np.maximum(y, 0) ** b / (a * b) - y * mean**a / a + mean**b / b)

    @cached_property
    def _reaches_zero(self) -> bool:
        """Whether the mean falls to zero on the lower edge, and does not rise to infinity."""
        if not np.isfinite(self.edges[0]):
            return False
        return bool(self._slope(np.array([self.edges[0] + 1e-6]))[0] > 0)

    def held_out_mean(self, eta: Vector) -> Vector:
        mean = self.mean(eta)
        return np.where(eta <= self.edges[0], 0.0, mean) if self._reaches_zero else mean

    def held_out_deviance(self, eta: Vector) -> Vector:
        if not self._reaches_zero:
            return self.unit_deviance(eta)
        least = np.maximum(held_out_floor(self.y, self.mean_response), 1e-100)
        return self._deviances(np.maximum(self.held_out_mean(eta), least))

    def residual(self, eta: Vector) -> Vector:
        mean = self.mean(eta)
        with np.errstate(all="ignore"):
            return self.weights * (self.y - mean) * self._slope(eta) / self._variance(mean)

    def curvature(self, eta: Vector) -> Vector:
        with np.errstate(all="ignore"):
            return np.nan_to_num(
                self.weights * self._slope(eta) ** 2 / self._variance(self.mean(eta))
            )

    @cached_property
    def _typical_eta(self) -> Vector:
        mean = np.array([self.mean_response])
        with np.errstate(all="ignore"):
            # statsmodels' log link stops at 1e-16.
            return np.log(mean) if self._link_kind == "log" else self.family.link(mean)

    @cached_property
    def magnitude(self) -> float:
        eta = self._typical_eta
        return float(
            np.sqrt(self.weights @ self.y**2)
            * abs(self._slope(eta) / self._variance(self.mean(eta)))[0]
        )

    @cached_property
    def unit(self) -> float:
        return float(abs(self.mean(self._typical_eta) / self._slope(self._typical_eta))[0]) or 1.0

    def rough_intercept(self, offset: Vector) -> float:
        return feasible_intercept(self, float(self._typical_eta[0]), offset)

    def log_likelihood(self, deviance: Vector | float) -> Vector:
        """Convert deviances to log-likelihoods. As in R, the dispersion is deviance over n."""
        if self._kind == "Gaussian" and not self._is_changed:
            return Gaussian(self.y, self.prior, self.repeats, self.trials).log_likelihood(deviance)

        def at(one: float) -> float:
            scale = max(one / self.sample_size, 1e-300) if self.estimates_scale else 1.0
            return self.saturated_log_likelihood(scale) - one / (2 * scale)

        with np.errstate(all="ignore"):
            return np.vectorize(at)(deviance)

    def saturated_log_likelihood(self, scale: float = 1.0) -> float:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", RuntimeWarning)
            return float(self.copies @ self._saturated(scale))

    @cached_property
    def _is_changed(self) -> bool:
        return self._own_deviance or has_own_likelihood(self.family)

    def _saturated(self, scale: float) -> Vector:
        """Return each row's log-likelihood at a mean equal to its response.

        Where the family has no density with a dispersion, or that overflows, this is the extended
        quasi-likelihood of Nelder and Pregibon (1987), which is exact for the inverse Gaussian.
        """
        y, precision = self.y, self.prior / self.copies
        near = np.maximum(y, 1e-100) if self._power > 0 else y
        if has_own_likelihood(self.family):
            rows = zip(y[:, None], near[:, None], precision[:, None], strict=True)
            return np.array([self.family.loglike(a, b, w, scale=scale) for a, b, w in rows])
        variance = self._variance(np.where(y > 0, y, 1 / 6))
        quasi = -np.log(2 * np.pi * scale * variance / precision) / 2
        if self._own_deviance or (self._kind == "Tweedie" and not 1 < self._power <= 2):
            return quasi
        exact = self.family.loglike_obs(y, near, precision, scale)
        # At a tiny dispersion the exact form cancels, and the approximation's error is negligible.
        cancels = self.estimates_scale & (scale * variance < np.sqrt(EPS) * precision * y**2)
        return np.where(y == 0, 0.0, np.where(np.isfinite(exact) & ~cancels, exact, quasi))

    def strata(self) -> Indices:
        return (self.y > 0).astype(np.intp)

    def degenerate(self) -> str | None:
        if self._power > 0 and not self.weights @ self.y > 0:
            return "has no events: every value is zero"
        if self._link_kind != "identity" and not self.weights @ self.y > 0:
            return f"has a mean that is not positive, which the {self.link} link needs"
        return None

    def recession_signs(self) -> Vector | None:
        if self._own_deviance or self._link_kind is None or self._power < 1:
            return None
        exponent = getattr(self.family.link, "power", 0)
        if not exponent and self._link_kind not in ("log", "negativebinomial"):
            return None
        if self._power > 2 and exponent >= 0:
            # The loss levels off as a mean grows, so the fit can sacrifice one row to the others.
            return None
        # Only a zero response has a recession direction, unless a mean of zero is on an edge.
        return (self.y == 0) * (-1.0 if exponent == 0 else float(exponent < 0))

    def convex_form(self, cp: Any, eta: Any) -> Any:
        y, power, log = self.y, self._power, self._link_kind == "log"
        exponent = getattr(self.family.link, "power", None) if self._link_kind else None
        if self._own_deviance:
            rows = None
        elif self._kind == "NegativeBinomial":
            alpha = self.family.alpha
            rows = cp.multiply(y + 1 / alpha, cp.logistic(eta + np.log(alpha)))
            rows = rows - cp.multiply(y, eta) if log else None
        elif log and 1 <= power <= 2:
            rising = eta if power == 2 else cp.exp((2 - power) * eta) / (2 - power)
            falling = -eta if power == 1 else cp.exp((1 - power) * eta) / (power - 1)
            rows = cp.multiply(y, falling) + rising
        elif exponent and self.has_edges and y.min() >= 0:
            # In these units η is near 1, whatever the units of the response.
            typical = float(self.weights @ y)
            ratio = eta / typical**exponent
            # A zero gets no second term, whose domain would take a share of the edge's multiplier.
            some = np.flatnonzero(y)
            rising, falling = (
                cp.power(part, k / exponent) / k if k else cp.log(part) / exponent
                for k, part in ((2 - power, ratio), (1 - power, ratio[some]))
            )
            total = self.weights @ rising - (self.weights * y / typical)[some] @ falling
            if total.is_convex():
                return typical ** (2 - power) * total
            rows = None
        else:
            rows = None
        return super().convex_form(cp, eta) if rows is None else self.weights @ rows
