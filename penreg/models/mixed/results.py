"""The results of a q-Gaussian mixed model."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from penreg.arrays import Matrix
from penreg.base.context import RegressionContext
from penreg.base.inference_table import Request
from penreg.base.path import CoefficientPath
from penreg.base.prediction import CVPlus
from penreg.checks import check_count, check_number
from penreg.design.grouping_factors import outermost
from penreg.errors import NotAvailableError
from penreg.estimation.criteria import plain_criteria
from penreg.models.mixed.profile import TailProfile
from penreg.models.mixed.random_effects import RandomEffectsResults
from penreg.models.mixed.summary import describe
from penreg.models.mixed.tails import q_of
from penreg.report.plots import diagnostics
from penreg.report.plots.axes import Axes
from penreg.report.summary import Report
from penreg.tuning.select import Selection

_COLLAPSED = (
    "The likelihood has no maximum: the fit reproduces the response in many rows, so sigma or q is "
    "at its limit. Look for a value that many rows share, give a fixed q, or use fewer columns."
)


class QTest(NamedTuple):
    """The likelihood-ratio test of q = 1."""

    statistic: float
    pvalue: float


class MixedResults(RandomEffectsResults):
    """One fit of a `QGaussianLMM`.

    Attributes
    ----------
    model : QGaussianLMM
        The model that was fitted.
    params : pandas.Series
        The fixed effects, ``Intercept`` first.
    scale : float
        σ². Like `cov_re` and `variance_components`, it is a variance at q = 1, and otherwise
        (ν − 2)/ν times the variance, where that exists.
    q, nu : float
        The index of the tails, and the degrees of freedom ν, which are infinite at q = 1.
    singular : bool
        Whether a variance is zero or a correlation is ±1. That is a valid estimate.
    reml : bool
        Whether `llf` is the restricted likelihood.
    lam, nobs, converged, kkt
        As in `PenalizedResults`.
    llf, aic, bic : float
        The log-likelihood, restricted if `reml`, without the penalty; and the criteria.
    df_model : float
        The number of free parameters, with the intercept and those of the variances and of q.

    Notes
    -----
    The methods of `inference` are "information", the expected information with Satterthwaite's
    degrees of freedom, which is the default for an unpenalized fit; and "debiased" (the default
    otherwise), "refit", "split" and "perturbation", as in `PenalizedResults.inference`. Resampling
    keeps groups whole.
    """

    def __init__(self, context: RegressionContext, selection: Selection, path: Any = None) -> None:
        super().__init__(context, selection, path)
        _, sigma, tau = self._fit.variances
        self.scale, self.q, self.nu = sigma**2, q_of(tau), 1 / tau if tau else math.inf

    def __repr__(self) -> str:
        return f"<MixedResults: q={self.q:.4g}, lam={self.lam:.4g}, {self._headline}>"

    @property
    def _diagnostics(self) -> list[str]:
        reason = _COLLAPSED if self._fit.collapsed else self._problem.unidentified_at(self._fit)
        return [reason] if reason else []

    @property
    def _groups(self) -> pd.Index:
        if self._estimator.psi_root is not None or self._estimator.is_crossed:
            return pd.Index(["all"])
        if self._factors:
            return self._levels(self._factors[outermost(self._estimator.factors) or 0])
        return self._design.index[self._context.rows]

    @property
    def group_weights(self) -> pd.Series:
        """Each group's weight (ν + nᵢ)/(ν + δᵢ²), δ its Mahalanobis distance; or each row's."""
        return pd.Series(self._level.weights, index=self._groups, name="weight")

    def plot_group_weights(self, ax: Axes | None = None, *, labels: int = 5) -> Axes:
        """Draw `group_weights` in order.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        labels : int, default 5
            How many of the smallest to name, if they are under 0.9.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return diagnostics.group_weights(ax, self.group_weights, check_count("labels", labels, 0))

    @cached_property
    def _profile(self) -> TailProfile:
        if self._estimator.is_crossed:
            raise NotAvailableError("Crossed factors have no independent groups, so q is 1.")
        if self._problem.tau is not None:
            raise NotAvailableError("q was given. Fit with q=None to estimate and test it.")
        if (
            self._fit.collapsed
            or 2 * len(self._fit.members) > self._problem.grouping.observations + 2
        ):
            raise NotAvailableError(
                "The fit leaves too few residuals to say how heavy the tails are."
            )
        return TailProfile(self._problem, self._fit, self._context.control)

    def q_interval(self, alpha: float = 0.05) -> tuple[float, float]:
        """Return the profile-likelihood interval of q.

        In a penalized fit, the selected columns are refitted without the penalty.

        Parameters
        ----------
        alpha : float, default 0.05
            Significance level; 0.05 gives a 95% interval.

        Returns
        -------
        tuple of float
            The upper end is 3 if no tails are too heavy for the data.
        """
        return self._profile.interval(check_number("alpha", alpha, 0, 1))

    def q_test(self) -> QTest:
        """Test q = 1 by the likelihood ratio, whose null law is half zero and half χ²(1).

        Returns
        -------
        tuple
            ``statistic`` and ``pvalue``.
        """
        return QTest(self._profile.statistic, self._profile.pvalue)

    def _observation_error(self) -> CVPlus | float | None:
        return super()._observation_error() if self._estimator.psi_root is None else None

    def _report(self, request: Request) -> Report:
        return describe(self, request)


class MixedPath(CoefficientPath[MixedResults]):
    """A mixed model's solutions along a decreasing sequence of `lam`."""

    def _coefficients(self) -> Matrix:
        return np.array([self._estimator.coefficients(fit) for fit in self._fits.fits])

    @property
    def table(self) -> pd.DataFrame:
        """By `lam`: ``nonzero``, ``df_model``, ``scale``, ``q``, ``llf``, ``aic`` and ``bic``."""
        problem, fits = self._fits.problem, self._fits.fits
        df = np.array([fit.df for fit in fits]) + problem.likelihood.parameters
        llf = np.array([fit.llf for fit in fits])
        return self._table(
            df_model=df,
            scale=[fit.variances.sigma**2 for fit in fits],
            q=[q_of(fit.variances.tau) for fit in fits],
            **plain_criteria(llf, df, problem.grouping.observations),
        )
