"""What every method of inference provides. Coefficients are numbered as in `params`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.errors import NotAvailableError, WarnOnce


class Tests(NamedTuple):
    """Estimates, and the tests that they are zero."""

    estimate: Vector
    std_err: Vector
    statistic: Vector
    pvalue: Vector


class JointReference(NamedTuple):
    """How to test linear combinations of some estimates.

    Attributes
    ----------
    covariance : That of the estimates, with any small-sample correction.
    dfs : The degrees of freedom of each combination by itself.
    df, scale : Together, `scale` times the F statistic has `df` in its denominator.
    """

    covariance: Matrix
    dfs: Vector
    df: float
    scale: float = 1.0


class Method(ABC):
    """One method, applied to one fit.

    Attributes
    ----------
    title : What the summary calls it.
    covered : The coefficients that it reports on.
    notes : Its description and caveats, for the summary.
    cautions : Those of the notes that cast doubt on its numbers.
    df : The degrees of freedom of its t statistics; infinite if they are normal.
    widening : What multiplies its standard errors in tests and intervals.
    own_dfs : Whether each coefficient has its own instead, as `reference` gives them.
    sigma : The error's standard deviation, if it uses one.
    adjusted : Whether its p-values are already adjusted for multiplicity.
    clustered : Whether its errors allow for dependence within clusters.
    least_pvalue : The smallest attainable Monte Carlo p-value.
    overdispersion : The note on overdispersion that its standard errors ignore, if any.
    """

    title: str
    covered: Indices
    notes: list[str]
    cautions: Sequence[str] = ()
    df: float = np.inf
    widening = 1.0
    sigma: float | None = None
    adjusted = clustered = own_dfs = False
    least_pvalue = 0.0
    overdispersion: str | None = None

    @cached_property
    def warn_of_overdispersion(self) -> WarnOnce:
        """The overdispersion warning, given before any standard error is shown."""
        return WarnOnce(self.overdispersion)

    @abstractmethod
    def tests(self, places: Indices) -> Tests:
        """Return the tests of some coefficients; NaN for one that is not identified."""

    @abstractmethod
    def intervals(self, places: Indices, alpha: float) -> Matrix:
        """Return the lower and the upper limits, as two rows."""

    def reference(self, places: Indices) -> Matrix:
        """Return what multiplies the standard errors in tests, and the t's df, as two rows."""
        return np.outer([self.widening, self.df], np.ones(len(places)))

    def joint_reference(self, places: Indices, loadings: Matrix) -> JointReference:
        """Return how to test the combinations of some coefficients in the rows of `loadings`."""
        covariance = self.widening**2 * self.covariance(places)
        return JointReference(covariance, np.full(len(loadings), self.df), self.df)

    def for_selected_rows(self) -> Self:
        """Return the method with any correction that control of the false coverage rate needs."""
        return self

    def checks(self, places: Indices) -> list[str]:
        """Return a note for each assumption that fails for some coefficients, already tested."""
        return []

    def caution(self, *notes: str | None, first: bool = False) -> None:
        """Add notes that cast doubt on the numbers, after the others or `first`."""
        added = [note for note in notes if note]
        self.notes = [*added, *self.notes] if first else [*self.notes, *added]
        self.cautions = [*added, *self.cautions] if first else [*self.cautions, *added]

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
    """A method whose estimates are asymptotically normal."""

    @abstractmethod
    def moments(self, places: Indices) -> Matrix:
        """Return the estimates and their variances, as two rows."""

    def tests(self, places: Indices) -> Tests:
        (estimate, variance), (factor, df) = self.moments(places), self.reference(places)
        # Without degrees of freedom, the variance is only rounding error.
        std_err = np.where(np.isnan(df), np.nan, np.sqrt(variance))
        statistic = standardized(estimate, std_err)
        return Tests(estimate, std_err, statistic, two_tails(statistic / factor, df))

    def intervals(self, places: Indices, alpha: float) -> Matrix:
        (estimate, variance), (factor, df) = self.moments(places), self.reference(places)
        return estimate + np.outer([-1, 1], critical_value(alpha, df) * factor * np.sqrt(variance))


class Normal(Wald):
    """Estimates of which the `known` ones have the covariance ``root @ root.T``."""

    def __init__(
        self, title: str, estimates: Vector, root: Matrix, notes: list[str], known: Indices
    ) -> None:
        self.title, self.notes, self.covered = title, notes, known
        self._estimates = np.full(len(estimates), np.nan)
        self._estimates[known] = estimates[known]
        self._root = np.vstack([root, np.zeros(root.shape[1])])
        self._rows = np.full(len(estimates), -1)
        self._rows[known] = np.arange(len(known))

    def moments(self, places: Indices) -> Matrix:
        estimates = self._estimates[places]
        return np.array(
            [estimates, (self._root[self._rows[places]] ** 2).sum(axis=1) + 0 * estimates]
        )

    def covariance(self, places: Indices) -> Matrix:
        rows, gaps = self._root[self._rows[places]], 0 * self._estimates[places]
        return rows @ rows.T + np.add.outer(gaps, gaps)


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
