"""Logistic regression, for single trials and for counts."""

from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from penreg.arrays import Indices, Vector
from penreg.design.response import Response
from penreg.errors import listing
from penreg.kernels.links import exp, softplus
from penreg.losses.base import Loss, x_log_x

# glmnet and ncvreg keep held-out probabilities 1e-5 from 0 and 1, so that no row dominates.
_HELD_OUT_LIMIT = float(np.log(1e5 - 1))


class Binomial(Loss):
    """Half the binomial deviance. `classes` holds the label of no event, then that of the event."""

    name = "binomial"
    link = "logit"
    curvature_bound: ClassVar[float | None] = 0.25
    divergence = "the predictors separate the classes, wholly or in part"

    @property
    def classes(self) -> tuple[Any, ...]:
        return self.labels or (0, 1)

    @classmethod
    def from_response(
        cls, response: Response, prior: Vector, repeats: bool, **options: Any
    ) -> Self:
        ones = np.ones(len(prior))
        if response.width == 2:
            counts = response.values
            response.require(counts >= 0, "a count cannot be negative")
            trials = counts.sum(axis=1)
            share = counts[:, 0] / np.where(trials > 0, trials, 1)
            return cls(share, prior, repeats, trials, labels=(response.parts[1], response.parts[0]))
        if response.labels is not None:
            return cls(
                response.values, prior, repeats, ones, labels=_two(response, response.labels)
            )
        y = response.numbers(cls.name)
        if y.min() < 0 or y.max() > 1:
            found = [int(value) if value % 1 == 0 else value for value in np.unique(y).tolist()]
            classes = _two(response, found)
            return cls((y == classes[1]).astype(float), prior, repeats, ones, labels=classes)
        if repeats and np.any(y % 1 != 0):
            # As in R's glm, the whole-number weights of proportions are their trials.
            return cls(y, ones, False, prior)
        return cls(y, prior, repeats, ones)

    @property
    def effective_size(self) -> float:
        events = float(self.copies @ (self.trials * self.y))
        return min(events, self.observations - events)

    def mean(self, eta: Vector) -> Vector:
        return 1 / (1 + np.exp(np.minimum(-eta, 700.0)))

    def variance(self, eta: Vector) -> Vector:
        odds = np.exp(-np.abs(eta))
        return odds / (1 + odds) ** 2

    @cached_property
    def _best(self) -> Vector:
        return x_log_x(self.y) + x_log_x(1 - self.y)

    @cached_property
    def _signs(self) -> tuple[Vector, Vector] | None:
        """If each response is 0 or 1, the ±1 that points to its class, and that times its weight.

        They give the other class's probability directly, without cancellation when it is tiny.
        """
        signs = 2 * self.y - 1
        return (signs, signs * self.weights) if self.separable() else None

    def unit_deviance(self, eta: Vector) -> Vector:
        if self._signs is not None:
            return 2 * softplus(-self._signs[0] * eta)
        return 2 * (softplus(eta) - self.y * eta + self._best)

    def residual(self, eta: Vector) -> Vector:
        if self._signs is not None:
            return self._signs[1] / (1 + exp(self._signs[0] * eta))
        return self.weights * (self.y - 1 / (1 + exp(-eta)))

    def held_out_deviance(self, eta: Vector) -> Vector:
        return self.unit_deviance(np.clip(eta, -_HELD_OUT_LIMIT, _HELD_OUT_LIMIT))

    def curvature(self, eta: Vector) -> Vector:
        odds = exp(-np.abs(eta))
        return self.weights * odds / (1 + odds) ** 2

    def rough_intercept(self, offset: Vector) -> float:
        events, others = self.weights @ self.y, self.weights @ (1 - self.y)
        return float(np.log(events / others) - self.weights @ offset)

    def saturated_log_likelihood(self) -> float:
        from scipy.special import gammaln

        n, events = self.trials, self.trials * self.y
        ways = gammaln(n + 1) - gammaln(events + 1) - gammaln(n - events + 1)
        return float(self.prior @ (ways + n * self._best))

    def strata(self) -> Indices:
        return (self.y > 0).astype(np.intp) + (self.y == 1)

    def degenerate(self) -> str | None:
        if self.weights @ self.y > 0 and self.weights @ (1 - self.y) > 0:
            return None
        only = self.classes[int(self.weights @ self.y > 0)]
        return f"has one class only ({only!r}), and a binomial model needs both"

    def separable(self) -> bool:
        return not np.count_nonzero(self._best)

    def recession_signs(self) -> Vector:
        return (self.y == 1) - (self.y == 0).astype(float)

    def convex_form(self, cp: Any, eta: Any) -> Any:
        return self.weights @ (cp.logistic(eta) - cp.multiply(self.y, eta))


def _two(response: Response, labels: list[Any]) -> tuple[Any, Any]:
    if len(labels) == 2:
        return labels[0], labels[1]
    found = "one class only" if len(labels) == 1 else f"{len(labels):,} values"
    raise ValueError(
        f"The response {response.name!r} has {found} ({listing(labels)}). A binomial response "
        "holds two classes, proportions between 0 and 1, or counts as cbind(events, others). "
        "For more classes, use family='multinomial'."
    )
