"""The binomial loss with a link other than the logit."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from penreg.arrays import Vector
from penreg.design.response import Response
from penreg.losses.base import Loss
from penreg.losses.binomial import Binomial
from penreg.losses.families import edges_of, link_kind, link_name
from penreg.losses.linked.boundary import feasible_intercept, held_out_floor

# A held-out probability is kept this far from 0 and 1, as with the logit.
_HELD_OUT_MARGIN = 1e-5


@dataclass(frozen=True, eq=False)
class LinkedBinomial(Binomial):
    """Half the binomial deviance, with a link other than the logit."""

    curvature_bound = None
    expected_curvature = True

    family: Any = None

    def __post_init__(self) -> None:
        vars(self).update(link=link_name(self.family.link) if self.family else None)

    @classmethod
    def from_response(
        cls, response: Response, prior: Vector, repeats: bool, **options: Any
    ) -> Self:
        return replace(super().from_response(response, prior, repeats), family=options["family"])

    @cached_property
    def _link_kind(self) -> str | None:
        return link_kind(self.family.link)

    def _logs(self, eta: Vector) -> tuple[Vector, Vector, Vector, Vector]:
        """Return the logs of μ and of 1 − μ, and of |dμ/dη| over each, accurately in the tails."""
        kind, link = self._link_kind, self.family.link
        with np.errstate(all="ignore"):
            if kind in ("cloglog", "loglog"):
                turned = np.clip(eta if kind == "cloglog" else -eta, -700, 700)
                short = -np.exp(turned)
                long = _log1mexp(short)
                ratio = turned + short - long
                return (
                    (long, short, ratio, turned)
                    if kind == "cloglog"
                    else (short, long, turned, ratio)
                )
            if kind == "probit":
                from scipy.special import log_ndtr

                low, high, slope = log_ndtr(eta), log_ndtr(-eta), -(eta**2 + np.log(2 * np.pi)) / 2
            elif kind == "cauchy":
                low, high = np.log(np.arctan2(1, [-eta, eta]) / np.pi)
                slope = -np.log(np.pi * (1 + eta**2))
            elif kind == "cdflink" and hasattr(link.dbn, "logsf"):
                low, high, slope = link.dbn.logcdf(eta), link.dbn.logsf(eta), link.dbn.logpdf(eta)
            elif kind in ("log", "logc"):
                slope, rest = eta, _log1mexp(eta)
                low, high = (eta, rest) if kind == "log" else (rest, eta)
            else:
                mean, slope = link.inverse(eta), np.log(np.abs(link.inverse_deriv(eta)))
                if getattr(link, "power", 1) % 2 != 1:
                    mean = np.where(eta < 0, np.nan, mean)
                low, high = np.log(mean), np.log1p(-mean)
            return low, high, slope - low, slope - high

    @cached_property
    def edges(self) -> tuple[float, float]:
        return edges_of(
            self.family.link, [0.0, 1.0], lambda eta: np.isfinite(self._logs(eta)[:2]).all(axis=0)
        )

    def mean(self, eta: Vector) -> Vector:
        low, high = self._logs(eta)[:2]
        return np.where(np.isnan(high), np.nan, np.exp(low))

    def unit_deviance(self, eta: Vector) -> Vector:
        low, high = self._logs(eta)[:2]
        return 2 * (self._best - self.y * low - (1 - self.y) * high)

    def held_out_mean(self, eta: Vector) -> Vector:
        return self.mean(np.clip(eta, *self.edges))

    def held_out_deviance(self, eta: Vector) -> Vector:
        reached = np.round(self.mean(np.array([one for one in self.edges if np.isfinite(one)])))
        sides = (self.y, self.mean_response), (1 - self.y, 1 - self.mean_response)
        least, rest = (
            np.maximum(held_out_floor(*side) * (edge in reached), _HELD_OUT_MARGIN)
            for edge, side in enumerate(sides)
        )
        mean = np.clip(self.held_out_mean(eta), least, 1 - rest)
        return 2 * (self._best - self.y * np.log(mean) - (1 - self.y) * np.log1p(-mean))

    def residual(self, eta: Vector) -> Vector:
        events, others = np.exp(self._logs(eta)[2:])
        return (
            self.weights * np.sign(self._middle_slope) * (self.y * events - (1 - self.y) * others)
        )

    def curvature(self, eta: Vector) -> Vector:
        over_low, over_high = self._logs(eta)[2:]
        return np.fmax(self.weights * np.exp(over_low + over_high), 0)

    @cached_property
    def _middle(self) -> float:
        return float(self.family.link(np.array([self.mean_response]))[0])

    @cached_property
    def _middle_slope(self) -> float:
        return float(self.family.link.inverse_deriv(np.array([self._middle]))[0])

    @cached_property
    def unit(self) -> float:
        return min(float(self.room(np.array(self._middle))), 1.0)

    @cached_property
    def magnitude(self) -> float:
        share = float(self.weights @ self.y)
        gain = abs(self._middle_slope) / (share * (1 - share)) if self.has_edges else 1.0
        return float(np.sqrt(self.weights @ self.y**2)) * gain

    def rough_intercept(self, offset: Vector) -> float:
        return feasible_intercept(self, self._middle, offset)

    def recession_signs(self) -> Vector:
        signs = np.sign(self._middle_slope) * super().recession_signs()
        return np.where(np.isinf(np.where(signs < 0, *self.edges)), signs, 0.0)

    def convex_form(self, cp: Any, eta: Any) -> Any:
        y, kind = self.y, self._link_kind
        if kind not in ("log", "logc", "identity"):
            return Loss.convex_form(self, cp, eta)
        events, others = self.weights * y, self.weights * (1 - y)
        events, others = (others, events) if kind == "logc" else (events, others)
        some, rest = np.flatnonzero(events), np.flatnonzero(others)
        if kind == "identity":
            return -events[some] @ cp.log(eta[some]) - others[rest] @ cp.log(1 - eta[rest])
        return -events @ eta - others[rest] @ cp.log(1 - cp.exp(eta[rest]))


def _log1mexp(logs: Vector) -> Vector:
    """Return log(1 − p) from log p, accurately whether p is near 0 or near 1."""
    return np.where(logs < -1, np.log1p(-np.exp(logs)), np.log(-np.expm1(logs)))
