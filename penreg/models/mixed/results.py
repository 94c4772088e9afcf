"""The results of a q-Gaussian mixed model."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from penreg.arrays import Matrix
from penreg.base.context import RegressionContext
from penreg.base.inference_mixin import InferenceMixin
from penreg.base.inference_table import Request
from penreg.base.path import CoefficientPath
from penreg.base.predicting_results import PredictingResults
from penreg.base.prediction import CoefficientDistribution, CVPlus
from penreg.base.predictor import delegated
from penreg.checks import check_count, check_number
from penreg.errors import NotAvailableError
from penreg.estimation.criteria import plain_criteria
from penreg.inference.registry import Methods
from penreg.models.mixed.estimator import MixedEstimator
from penreg.models.mixed.inference import MixedMethods
from penreg.models.mixed.predictor import MixedPredictor
from penreg.models.mixed.problem import MixedFit, MixedProblem
from penreg.models.mixed.profile import TailProfile
from penreg.models.mixed.summary import describe
from penreg.models.mixed.tails import q_of
from penreg.report.plots import diagnostics
from penreg.report.plots.axes import Axes
from penreg.report.summary import Report
from penreg.tuning.select import Selection

# As in lme4: a direction of the scaled random effects with less than this share of σ has none.
_SINGULAR = 1e-4


_COLLAPSED = (
    "The likelihood has no maximum: the fit reproduces the response in many rows, so sigma or q is "
    "at its limit. Look for a value that many rows share, give a fixed q, or use fewer columns."
)


class QTest(NamedTuple):
    """The likelihood-ratio test of q = 1."""

    statistic: float
    pvalue: float


class MixedResults(InferenceMixin, PredictingResults):
    """One fit of a `QGaussianLMM`.

    Attributes
    ----------
    model : QGaussianLMM
        The model that was fitted.
    params : pandas.Series
        The fixed effects, ``Intercept`` first.
    cov_re, scale : pandas.DataFrame, float
        The random effects' scale matrix D, and σ². They are variances at q = 1, and otherwise
        (ν − 2)/ν times the variances, where those exist.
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
        self._estimator: MixedEstimator = selection.estimator
        self._problem: MixedProblem = selection.fits.problem
        self._fit: MixedFit = selection.fits.fits[selection.position]
        estimator, fit, (root, sigma, tau) = self._estimator, self._fit, self._fit.variances
        fixed = self._hold(estimator.coefficients(fit)[None])
        sizes = np.linalg.svd(root, compute_uv=False)
        no_errors = estimator.grouping.within_df <= 0 and np.any(sizes > 0.1 / _SINGULAR)
        self.singular = bool(np.any(sizes < _SINGULAR) or no_errors)
        kept = np.linalg.norm(root, axis=1) > _SINGULAR**2 * 100
        root = estimator.scaling @ (root * kept[:, None])
        self._predictor = MixedPredictor(*fixed, self._effects_by_group(root))
        effects = pd.Index([] if self._design.random is None else self._design.random.names)
        self.params, self.reml = self._flat_params, estimator.reml
        self.cov_re = pd.DataFrame(sigma**2 * root @ root.T, effects, effects)
        self.scale, self.q, self.nu = sigma**2, q_of(tau), 1 / tau if tau else math.inf
        self.df_model, n = (
            fit.df + self._problem.likelihood.parameters,
            estimator.grouping.observations,
        )
        self.llf, self.aic, self.bic = plain_criteria(fit.llf, self.df_model, n).values()

    predict = delegated(MixedPredictor.predict)

    def __repr__(self) -> str:
        return f"<MixedResults: q={self.q:.4g}, lam={self.lam:.4g}, {self._headline}>"

    @property
    def _diagnostics(self) -> list[str]:
        reason = _COLLAPSED if self._fit.collapsed else self._problem.unidentified_at(self._fit)
        return [reason] if reason else []

    @property
    def _groups(self) -> pd.Index:
        if self._design.groups is not None:
            return pd.Index(
                self._design.group_levels, name=self._design.groups.name, tupleize_cols=False
            )
        if self._estimator.psi_root is not None:
            return pd.Index(["all"])
        return self._design.index[self._context.rows]

    @property
    def group_weights(self) -> pd.Series:
        """Each group's weight (ν + nᵢ)/(ν + δᵢ²), δ its Mahalanobis distance; or each row's."""
        return pd.Series(self._problem.level(self._fit).weights, index=self._groups, name="weight")

    @property
    def random_effects(self) -> pd.DataFrame:
        """Each group's predicted effects, in a row: their centres, given its responses."""
        if self._design.groups is None:
            raise NotAvailableError("The model has no groups. Add a term such as (1 | id).")
        return pd.DataFrame(
            self._predictor.effects_by_group, self._groups, self.cov_re.index, copy=True
        )

    def _effects_by_group(self, root: Matrix) -> Matrix:
        if self._design.groups is None:
            return np.zeros((0, 0))
        level = self._problem.level(self._fit)
        pulls = (level.whitening.loadings.swapaxes(1, 2) @ level.white)[..., 0]
        return pulls @ self._fit.variances.root @ root.T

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

    @property
    def _methods(self) -> Methods:
        return MixedMethods(
            self._context, self._selection, self._estimator, self._problem, self._fit
        )

    def _default_distribution(self) -> CoefficientDistribution:
        if "nodewise" in (inference := self.inference())._method.title:
            raise NotAvailableError("the columns are too many for the unpenalized fit")
        return CoefficientDistribution.of(inference, self._left_out)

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
