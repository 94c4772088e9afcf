"""The results of a q-Gaussian mixed model."""

import math
from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from penreg.arrays import Matrix
from penreg.base.inference import Inference
from penreg.base.inference_mixin import Inferring
from penreg.base.linear import Coefficients
from penreg.base.predictor import linear_predictor
from penreg.base.tuned import Tuned
from penreg.checks import check_choice, check_count, check_flag, check_number, reject_unknown
from penreg.design.new_groups import groups_of
from penreg.errors import NotAvailableError, listing
from penreg.inference.method import Method
from penreg.models.mixed.estimator import Fitted
from penreg.models.mixed.inference import MixedMethods
from penreg.models.mixed.profile import TailProfile
from penreg.models.mixed.setting import MixedSetting
from penreg.models.mixed.tails import q_of
from penreg.tuning.choice import Selection

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

    from penreg.models.mixed.path import MixedPath

# As in lme4: a direction of the scaled random effects with less than this share of σ has none.
_SINGULAR = 1e-4


class QTest(NamedTuple):
    """The likelihood-ratio test of q = 1."""

    statistic: float
    pvalue: float


class MixedResults(Coefficients, Inferring, Tuned):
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
    """

    def __init__(
        self, context: MixedSetting, path: Fitted, choice: Selection, of: "MixedPath | None" = None
    ) -> None:
        self._context, self._fitted, self._selection, self._of = context, path, choice, of
        self._fit = fit = path.fits[choice.position]
        self._problem = path.problem
        self._values, (root, sigma, tau) = context.coefficients(fit), fit.variances
        self._hold(context.fixed.design, self._values[None])
        sizes = np.linalg.svd(root, compute_uv=False)
        no_errors = context.estimator.grouping.within_df <= 0 and np.any(sizes > 0.1 / _SINGULAR)
        self.singular = bool(np.any(sizes < _SINGULAR) or no_errors)
        self._root = context.scaling @ (
            root * (np.linalg.norm(root, axis=1) > _SINGULAR**2 * 100)[:, None]
        )
        self._effects = pd.Index([] if self._design.random is None else self._design.random.names)
        self.model, self.reml = context.fixed.model, context.estimator.reml
        self.params = pd.Series(self._values, index=context.fixed.labels, copy=True)
        self.cov_re = pd.DataFrame(
            sigma**2 * self._root @ self._root.T, self._effects, self._effects
        )
        self.scale, self.q, self.nu = sigma**2, q_of(tau), 1 / tau if tau else math.inf
        self.lam, self.nobs = fit.lam, len(context.estimator.fixed.rows)
        self.converged, self.kkt = fit.converged, fit.violation / (fit.lam or sigma)
        self.llf, self.df_model = fit.llf, fit.df + path.problem.likelihood.parameters
        self.aic = 2 * self.df_model - 2 * self.llf
        self.bic = math.log(path.problem.grouping.observations) * self.df_model - 2 * self.llf

    def __repr__(self) -> str:
        return (
            f"<MixedResults: q={self.q:.4g}, lam={self.lam:.4g}, {len(self.selected):,} of "
            f"{len(self._design.names):,} columns selected>"
        )

    @property
    def constant_columns(self) -> list[Hashable]:
        """The names of the columns that do not vary, and so have a coefficient of zero."""
        return self._context.fixed.constant_columns

    @cached_property
    def path(self) -> "MixedPath":
        """The path on which `lam` was chosen."""
        from penreg.models.mixed.path import MixedPath

        if self._of is None and self._selection.rule is None:
            raise NotAvailableError("lam was given, so this fit has no path. Use model.fit_path().")
        return MixedPath(self._context, self._fitted) if self._of is None else self._of

    @property
    def _groups(self) -> pd.Index:
        if self._design.groups is not None:
            return pd.Index(
                self._design.group_levels, name=self._design.groups.name, tupleize_cols=False
            )
        if self._context.estimator.psi_root is not None:
            return pd.Index(["all"])
        return self._design.index[self._context.estimator.fixed.rows]

    @property
    def group_weights(self) -> pd.Series:
        """Each group's weight (ν + nᵢ)/(ν + δᵢ²), δ its Mahalanobis distance; or each row's."""
        return pd.Series(self._problem.level(self._fit).weights, index=self._groups, name="weight")

    @property
    def random_effects(self) -> pd.DataFrame:
        """Each group's predicted effects, in a row: their centres, given its responses."""
        if self._design.groups is None:
            raise NotAvailableError("The model has no groups. Add a term such as (1 | id).")
        return pd.DataFrame(self._effects_by_group, self._groups, self._effects, copy=True)

    @cached_property
    def _effects_by_group(self) -> Matrix:
        if self._design.groups is None:
            return np.zeros((0, 0))
        level = self._problem.level(self._fit)
        pulls = (level.whitening.loadings.swapaxes(1, 2) @ level.white)[..., 0]
        return pulls @ self._fit.variances.root @ self._root.T

    def plot_group_weights(self, ax: "Axes | None" = None, *, labels: int = 5) -> "Axes":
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
        from penreg.report.plots import diagnostics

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
        return TailProfile(self._problem, self._fit, self._context.fixed.control)

    def q_interval(self, alpha: float = 0.05) -> tuple[float, float]:
        """Return the profile-likelihood interval of q.

        In a penalized fit, the selected columns are refitted without the penalty.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the level.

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
    def resid(self) -> pd.Series:
        """The response minus `fittedvalues`."""
        return self._context.fixed.whole_loss.y - self.fittedvalues

    def predict(
        self,
        data: Any = None,
        which: str = "mean",
        *,
        random_effects: bool = True,
        new_groups: str = "population",
        groups: Any = None,
        exog_re: Any = None,
        offset: Any = None,
        unseen: str = "raise",
        **unknown: Any,
    ) -> pd.Series:
        """Predict for new rows, or for the training rows.

        Parameters
        ----------
        data, offset, unseen
            As in `PenalizedResults.predict`.
        which : {"mean", "linear"}, default "mean"
            The two are the same.
        random_effects : bool, default True
            Add each known group's effects. With False, it is the population's prediction.
        new_groups : {"population", "nan", "raise"}, default "population"
            What a group that the fit did not see gets. By default its effects are zero.
        groups, exog_re : array, optional
            The new rows' groups and random effects' columns, if the model's were arrays.

        Returns
        -------
        pandas.Series
            A row with a missing value or group gets NaN.
        """
        known = [
            "data",
            "which",
            "random_effects",
            "new_groups",
            "groups",
            "exog_re",
            "offset",
            "unseen",
        ]
        reject_unknown("predict", unknown, known)
        check_choice("which", which, ["mean", "linear"])
        check_choice("new_groups", new_groups, ["population", "nan", "raise"])
        if (data is None or self._design.groups is None) and not (
            groups is None and exog_re is None
        ):
            raise ValueError("groups= and exog_re= are for new rows of a model that has groups.")
        index, (eta,) = linear_predictor(self._design, self._by_row, data, offset, unseen)
        if check_flag("random_effects", random_effects) and self._design.groups is not None:
            labels, codes, Z = groups_of(self._design, data, index, groups, exog_re, unseen)
            new = (codes < 0) & labels.notna().to_numpy()
            if new_groups == "raise" and new.any():
                raise ValueError(
                    f"The fit did not see the groups {listing(labels[new].unique().tolist())}. "
                    "Pass new_groups='population' to give them no random effects."
                )
            added = np.where(codes < 0, np.nan, (Z * self._effects_by_group[codes]).sum(axis=1))
            eta = eta + np.where(new & (new_groups == "population"), 0.0, added)
        return pd.Series(eta, index=index)

    def _method(self, name: str, options: dict[str, Any]) -> Method:
        return MixedMethods(self._context, self._problem, self._fit, self._selection).build(
            name, options
        )

    @property
    def _usual(self) -> str:
        return "debiased" if self.lam > 0 else "information"

    @property
    def _flat_params(self) -> pd.Series:
        return pd.Series(self._values, index=self._context.fixed.labels)

    def inference(
        self,
        method: str | None = None,
        *,
        alpha: float = 0.05,
        columns: Any = None,
        adjust: str | None = None,
        **options: Any,
    ) -> Inference:
        """Return the fixed effects' standard errors, p-values and intervals.

        Parameters
        ----------
        method : {"information", "debiased", "refit", "split", "perturbation"}, optional
            The expected information, which is the default for an unpenalized fit; or a method of
            `PenalizedResults.inference`, by default "debiased". Resampling keeps groups whole.
        alpha, columns, adjust, n_splits, n_draws, seed, n_jobs, progress
            As in `PenalizedResults.inference`.

        Returns
        -------
        Inference
        """
        return self._inference(method, options, alpha=alpha, columns=columns, adjust=adjust)

    def summary(
        self,
        inference: str | Inference | None = "auto",
        *,
        max_rows: int | None = 50,
        **options: Any,
    ) -> "Summary":
        """Summarize the fixed effects, the variances, q and the groups that count least.

        Parameters
        ----------
        inference : str, Inference or None, default "auto"
            A method of `inference` or its result, its default method, or None for no inference.
        max_rows, **options
            As in `PenalizedResults.summary`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        from penreg.base.coefficient_table import Request
        from penreg.models.mixed.summary import describe

        return describe(self, Request.checked(inference, options, False, max_rows))
