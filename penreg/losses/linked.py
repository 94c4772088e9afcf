"""Any statsmodels family, with any of its links."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from penreg.arrays import Indices, Vector
from penreg.design.response import Response
from penreg.losses.base import Loss
from penreg.losses.binomial import Binomial

_NAMES = {"InverseGaussian": "inverse_gaussian", "NegativeBinomial": "negative_binomial"}
_WITH_SCALE = ("Gaussian", "Gamma", "InverseGaussian", "Tweedie")


@dataclass(frozen=True, eq=False)
class Linked(Loss):
    """Half a statsmodels family's deviance. Its curvature is the expected one, as in IRLS."""

    expected_curvature = True

    family: Any = None

    def __post_init__(self) -> None:
        name = _NAMES.get(self._kind, self._kind.lower())
        if self._kind in ("Tweedie", "NegativeBinomial"):
            name += f" {self.family.var_power if self._kind == 'Tweedie' else self.family.alpha:g}"
        vars(self).update(name=name, link=type(self.family.link).__name__.lower())
        vars(self).update(estimates_scale=self._kind in _WITH_SCALE)

    @property
    def _kind(self) -> str:
        return type(self.family).__name__

    @property
    def _power(self) -> float:
        """The power of the mean that the variance follows near zero."""
        powers = {"Gaussian": 0, "Gamma": 2, "InverseGaussian": 3}
        return float(powers.get(self._kind, getattr(self.family, "var_power", 1)))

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
            mean = np.asarray(self.family.link.inverse(eta), dtype=float)
            valid = (mean > 0) | (self._power == 0)
            # A power link folds the negative half of η onto the positive one.
            if getattr(self.family.link, "power", 1) % 2 != 1:
                valid &= eta > 0
        return np.where(valid, mean, np.nan)

    def _slope(self, eta: Vector) -> Vector:
        with np.errstate(all="ignore"):
            return self.family.link.inverse_deriv(eta)

    def _variance(self, mean: Vector) -> Vector:
        return self.family.variance(mean)

    def unit_deviance(self, eta: Vector) -> Vector:
        mean, y, power = self.mean(eta), self.y, self._power
        with np.errstate(all="ignore"):
            if self._kind == "NegativeBinomial":
                size = 1 / self.family.alpha
                return 2 * (
                    y * np.log(np.where(y > 0, y / mean, 1))
                    - (y + size) * np.log1p((y - mean) / (mean + size))
                )
            if power == 0:
                return (y - mean) ** 2
            if power == 1:
                return 2 * (y * np.log(np.where(y > 0, y / mean, 1)) - y + mean)
            if power == 2:
                return 2 * (y / mean - 1 - np.log(y / mean))
            a, b = 1 - power, 2 - power
            return 2 * (y**b / (a * b) - y * mean**a / a + mean**b / b)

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
        with np.errstate(all="ignore"):
            return self.family.link(np.array([self.weights @ self.y]))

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
        centred = float(self._typical_eta[0] - self.weights @ offset)
        starts = (centred, self._typical_eta[0] - offset.min(), self._typical_eta[0] - offset.max())
        return float(
            next((one for one in starts if np.isfinite(self.value(offset + one))), centred)
        )

    def log_likelihood(self, deviance: Vector | float) -> Vector:
        """Convert deviances to log-likelihoods. As in R, the dispersion is deviance over n."""
        if self._kind == "Gaussian":
            from penreg.losses.gaussian import Gaussian

            return Gaussian(self.y, self.prior, self.repeats, self.trials).log_likelihood(deviance)
        eta = np.full(len(self.y), self._typical_eta[0])
        weights = {"freq_weights" if self.repeats else "var_weights": self.prior}
        mean, known = self.mean(eta), self.deviance(self.value(eta))

        def at(one: float) -> float:
            scale = (
                max(one, np.finfo(float).tiny) / self.sample_size if self.estimates_scale else 1.0
            )
            return float(
                self.family.loglike(self.y, mean, scale=scale, **weights)
                + (known - one) / (2 * scale)
            )

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            return np.vectorize(at)(deviance)

    def strata(self) -> Indices:
        return (self.y > 0).astype(np.intp)

    def degenerate(self) -> str | None:
        if self._power > 0 and not self.weights @ self.y > 0:
            return "has no events: every value is zero"
        if self.link not in ("identity",) and not self.weights @ self.y > 0:
            return f"has a mean that is not positive, which the {self.link} link needs"
        return None

    def convex_form(self, cp: Any, eta: Any) -> Any:
        y, power, link = self.y, self._power, self.family.link
        if self.link == "log" and self._kind == "NegativeBinomial":
            rows = cp.multiply(
                y + 1 / self.family.alpha, cp.logistic(eta + np.log(self.family.alpha))
            ) - cp.multiply(y, eta)
        elif self.link == "log" and 1 < power <= 2:
            rising = eta if power == 2 else cp.exp((2 - power) * eta) / (2 - power)
            rows = cp.multiply(y, cp.exp((1 - power) * eta)) / (power - 1) + rising
        elif power in (2, 3) and getattr(link, "power", None) == 1 - power:
            rows = cp.multiply(y, eta) / (power - 1) - (cp.log(eta) if power == 2 else cp.sqrt(eta))
        else:
            return super().convex_form(cp, eta)
        return self.weights @ rows


@dataclass(frozen=True, eq=False)
class LinkedBinomial(Binomial):
    """Half the binomial deviance, with a link other than the logit."""

    curvature_bound = None
    expected_curvature = True

    family: Any = None

    def __post_init__(self) -> None:
        vars(self).update(link=type(self.family.link).__name__.lower() if self.family else None)

    @classmethod
    def from_response(
        cls, response: Response, prior: Vector, repeats: bool, **options: Any
    ) -> Self:
        return replace(super().from_response(response, prior, repeats), family=options["family"])

    def _logs(self, eta: Vector) -> tuple[Vector, Vector, Vector]:
        """Return the logs of μ, of 1 − μ and of dμ/dη, accurately in the tails."""
        with np.errstate(all="ignore"):
            if self.link == "probit":
                from scipy.special import log_ndtr

                return log_ndtr(eta), log_ndtr(-eta), -(eta**2 + np.log(2 * np.pi)) / 2
            if self.link in ("cloglog", "loglog"):
                turned = np.clip(eta if self.link == "cloglog" else -eta, -700, 700)
                short, long = -np.exp(turned), np.log(-np.expm1(-np.exp(turned)))
                return (
                    (long, short, turned + short)
                    if self.link == "cloglog"
                    else (short, long, turned + short)
                )
            mean, slope = self.family.link.inverse(eta), self.family.link.inverse_deriv(eta)
            return np.log(mean), np.log1p(-mean), np.log(np.abs(slope))

    def mean(self, eta: Vector) -> Vector:
        low, high, _ = self._logs(eta)
        return np.where(np.isnan(high), np.nan, np.exp(low))

    def unit_deviance(self, eta: Vector) -> Vector:
        low, high, _ = self._logs(eta)
        return 2 * (self._best - self.y * low - (1 - self.y) * high)

    def held_out_deviance(self, eta: Vector) -> Vector:
        low, _, _ = self._logs(eta)
        mean = np.clip(np.where(np.isnan(low), 0, np.exp(low)), 1e-5, 1 - 1e-5)
        return 2 * (self._best - self.y * np.log(mean) - (1 - self.y) * np.log1p(-mean))

    def residual(self, eta: Vector) -> Vector:
        low, high, slope = self._logs(eta)
        sign = np.sign(self.family.link.inverse_deriv(np.array([self._middle])))
        return (
            self.weights
            * sign
            * (self.y * np.exp(slope - low) - (1 - self.y) * np.exp(slope - high))
        )

    def curvature(self, eta: Vector) -> Vector:
        low, high, slope = self._logs(eta)
        return np.nan_to_num(self.weights * np.exp(2 * slope - low - high))

    @cached_property
    def _middle(self) -> float:
        return float(self.family.link(np.array([self.weights @ self.y]))[0])

    def rough_intercept(self, offset: Vector) -> float:
        return self._middle - float(self.weights @ offset)

    def convex_form(self, cp: Any, eta: Any) -> Any:
        return Loss.convex_form(self, cp, eta)
