"""What every method of inference provides. Coefficients are numbered as in `params`."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.errors import NotAvailableError


class Tests(NamedTuple):
    """Estimates, and the tests that they are zero."""

    estimate: Vector
    std_err: Vector
    statistic: Vector
    pvalue: Vector


class Method(ABC):
    """One method, applied to one fit.

    Attributes
    ----------
    title : What the summary calls it.
    covered : The coefficients that it speaks of.
    notes : What it does, and what it does not promise.
    df : The degrees of freedom of its t statistics; infinite if they are normal.
    sigma : The error's standard deviation, if it uses one.
    adjusted : Whether its p-values already allow for their number.
    """

    title: str
    covered: Indices
    notes: list[str]
    df: float = np.inf
    sigma: float | None = None
    adjusted = False

    @abstractmethod
    def tests(self, places: Indices) -> Tests:
        """Return the tests of some coefficients; NaN for one that is not identified."""

    @abstractmethod
    def intervals(self, places: Indices, alpha: float) -> Matrix:
        """Return the lower and the upper limits, as two rows."""

    def fragile(self, places: Indices) -> Mask:
        """Mark the coefficients, already tested, whose robust errors rest on too few residuals."""
        return np.zeros(len(places), dtype=bool)

    def covariance(self, places: Indices) -> Matrix:
        """Return the covariance of some estimates."""
        raise NotAvailableError(
            "This method has no covariance matrix, and so no t_test or wald_test. Its own tests "
            "are in its table. For others, use the default method, res.inference()."
        )


class Wald(Method):
    """A method whose estimates are about normal."""

    @abstractmethod
    def moments(self, places: Indices) -> Matrix:
        """Return the estimates and their variances, as two rows."""

    def tests(self, places: Indices) -> Tests:
        estimate, variance = self.moments(places)
        statistic = standardized(estimate, np.sqrt(variance))
        return Tests(estimate, np.sqrt(variance), statistic, two_tails(statistic, self.df))

    def intervals(self, places: Indices, alpha: float) -> Matrix:
        estimate, variance = self.moments(places)
        return estimate + np.outer([-1, 1], critical_value(alpha, self.df) * np.sqrt(variance))


class Normal(Wald):
    """Estimates whose covariance a model has worked out."""

    def __init__(self, title: str, estimates: Vector, covariance: Matrix, notes: list[str]) -> None:
        self.title, self.notes, self.covered = title, notes, np.arange(len(estimates))
        self._estimates, self._covariance = estimates + 0 * covariance.diagonal(), covariance

    def moments(self, places: Indices) -> Matrix:
        return np.array([self._estimates[places], self._covariance.diagonal()[places]])

    def covariance(self, places: Indices) -> Matrix:
        return self._covariance[np.ix_(places, places)]


def standardized(estimate: Vector, std_err: Vector) -> Vector:
    """Return the ratios, which are infinite or undefined for a perfect fit."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return estimate / std_err


def two_tails(statistic: Vector, df: Vector | float) -> Vector:
    """Return the two-sided p-values of t statistics."""
    from scipy.special import stdtr

    return 2 * stdtr(df, -np.abs(statistic))


def critical_value(alpha: Vector | float, df: Vector | float) -> Vector:
    """Return the t statistic whose two-sided p-value is `alpha`."""
    from scipy.special import ndtri, stdtrit

    return -np.where(np.isinf(df), ndtri(alpha / 2), stdtrit(df, alpha / 2))
