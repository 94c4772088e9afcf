"""What every loss provides. A loss is a function of the linear predictor η, and never sees X."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from penreg.arrays import Indices, Vector
from penreg.design.response import Response

BY_NAME: dict[str, type["Loss"]] = {}


@dataclass(frozen=True, eq=False)
class Loss(ABC):
    """The weighted mean of half the unit deviance.

    Attributes
    ----------
    y : The response, on the scale of its mean.
    prior : The user's weights.
    repeats : Whether those weights count repeated rows, and not precision.
    trials : How many observations each `y` is the mean of.
    """

    name: ClassVar[str]
    link: ClassVar[str]
    quadratic: ClassVar[bool] = False
    estimates_scale: ClassVar[bool] = False
    # Why the loss can fall for ever as coefficients grow.
    divergence: ClassVar[str] = "the coefficients grow without bound"

    y: Vector
    prior: Vector
    repeats: bool
    trials: Vector

    def __init_subclass__(cls) -> None:
        BY_NAME.setdefault(cls.name, cls)

    @classmethod
    def from_response(cls, response: Response, prior: Vector, repeats: bool) -> Self:
        """Check the response against the family's rules, and return its loss."""
        return cls(response.numbers(cls.name), prior, repeats, np.ones(len(prior)))

    @cached_property
    def mass(self) -> Vector:
        """Each row's weight in the deviance."""
        return self.prior * self.trials

    @cached_property
    def weights(self) -> Vector:
        """The weights that sum to one."""
        return self.mass / self.mass.sum()

    @cached_property
    def sample_size(self) -> float:
        """The n of the information criteria."""
        return float(self.prior[self.mass > 0].sum() if self.repeats else (self.mass > 0).sum())

    @cached_property
    def magnitude(self) -> float:
        """The size of the terms that the gradient subtracts, which sets its rounding error."""
        return float(np.sqrt(self.weights @ self.y**2))

    def subset(self, rows: Indices) -> Self:
        """Return the loss of some of the rows."""
        return replace(self, y=self.y[rows], prior=self.prior[rows], trials=self.trials[rows])

    def recentred(self, offset: Vector, intercept: bool) -> tuple["Loss", Vector]:
        """Return an equivalent loss, and the η from which the coefficients are counted.

        With an intercept, that η is near the fit that has no other column.
        """
        return self, offset + (self.rough_intercept(offset) if intercept else 0.0)

    def value(self, eta: Vector) -> float:
        """Return the loss."""
        return float(self.weights @ self.unit_deviance(eta)) / 2

    def residual(self, eta: Vector) -> Vector:
        """Return minus the gradient in η."""
        return self.weights * (self.y - self.mean(eta))

    def deviance(self, value: Vector | float) -> Vector:
        """Convert values of the loss to deviances."""
        return 2 * self.mass.sum() * value

    def log_likelihood(self, deviance: Vector | float) -> Vector:
        """Convert deviances to log-likelihoods."""
        return self.saturated_log_likelihood() - np.asarray(deviance) / 2

    def held_out_deviance(self, eta: Vector) -> Vector:
        """Return the unit deviances that cross-validation averages."""
        return self.unit_deviance(eta)

    def strata(self) -> Indices:
        """Return the classes that cross-validation should spread evenly over its folds."""
        return np.zeros(len(self.y), dtype=np.intp)

    def degenerate(self) -> str | None:
        """Say why no fit exists even without predictors, if that is so."""
        return None

    def separable(self) -> bool:
        """Say whether a deviance near zero means that coefficients are running off to infinity."""
        return False

    @staticmethod
    @abstractmethod
    def mean(eta: Vector) -> Vector:
        """Return the inverse link."""

    @abstractmethod
    def unit_deviance(self, eta: Vector) -> Vector:
        """Return each row's deviance; `eta` may have a row for each of several fits."""

    @abstractmethod
    def curvature(self, eta: Vector) -> Vector:
        """Return the second derivatives in η."""

    @abstractmethod
    def rough_intercept(self, offset: Vector) -> float:
        """Return a starting value for the intercept."""

    def saturated_log_likelihood(self) -> float:
        """Return the log-likelihood of the fit that reproduces the response."""
        return np.inf


def x_log_x(values: Vector) -> Vector:
    """Return x·log(x), which is 0 at 0."""
    return values * np.log(np.where(values > 0, values, 1.0))
