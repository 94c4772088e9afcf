"""The results of a regression with a shadow variable."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Matrix
from penreg.base.coefficient_table import coefficient_table
from penreg.base.context import RegressionContext
from penreg.base.describe import add_data, add_model, add_rows, add_selection
from penreg.base.inference_mixin import InferenceMixin
from penreg.base.inference_table import Request
from penreg.base.path import CoefficientPath
from penreg.base.predictor import delegated
from penreg.design.blocks import combinations
from penreg.design.design import INTERCEPT
from penreg.errors import NotAvailableError, shown, unavailable
from penreg.estimation.criteria import CRITERIA, plain_criteria
from penreg.inference.noise import Assumptions
from penreg.inference.refit import Refit
from penreg.inference.registry import Methods
from penreg.losses.pairwise import Pairwise
from penreg.models.shadow import diagnostics
from penreg.models.shadow.estimator import ShadowEstimator
from penreg.models.shadow.inference import ShadowMethods
from penreg.models.shadow.predictor import ShadowPredictor
from penreg.models.shadow.sandwich import WEAK_Z, Sandwich
from penreg.report.summary import Report, number
from penreg.tuning.select import Selection

NO_SCORE = (
    "A shadow model does not identify the response's level, and the observed responses are not "
    "typical, so it has no scores and no prediction intervals. Compare fits by res.bic."
)


@dataclass(frozen=True, eq=False)
class ShadowContext(RegressionContext):
    """The outcome's context, with the shadow's name and its level that is 1."""

    shadow_name: str
    event: Any

    @property
    def intercept(self) -> bool:
        return False


class ShadowResults(InferenceMixin):
    """One fit of a `ShadowLinear`.

    Attributes
    ----------
    model : ShadowLinear
        The model that was fitted.
    params : pandas.Series
        β. The intercept and the shadow's own coefficient γ are not identified.
    shadow_coef : float
        γ/σ².
    nobs, n_complete, n_pairs : int
        The rows fitted, those of them that have a response, and the pairs of those that were used.
    missing_share : float
        The share of the rows, by weight, whose response is missing.
    lam, converged, kkt
        As in `PenalizedResults`.
    llf, aic, bic, df_model : float
        Minus `n_complete` times the pairs' mean loss, and the criteria that it gives with the
        degrees of freedom of β. They compare fits of this model only.

    Notes
    -----
    The methods of `inference` are "sandwich" and "fieller", the unpenalized fit's sandwich with
    Wald's or Fieller's intervals; and "perturbation", refits under random weights. The default is
    Fieller's for a weak shadow, perturbation for a penalized fit of up to a million pairs, and
    otherwise the sandwich. `summary` prefers the sandwich to perturbation.
    """

    _context: ShadowContext

    def __init__(self, context: ShadowContext, selection: Selection, path: Any = None) -> None:
        super().__init__(context, selection, path)
        self._data: ShadowEstimator = selection.estimator.data
        fits, at, outcome = selection.fits, selection.position, self._data.outcome
        self._estimates = self._data.estimates(fits)[at]
        design, slopes, zero = self._hold(self._estimates[None, :-1])
        eta = combinations(slopes[0], design.matrix) + design.offset
        origin = float(outcome.loss.weights @ eta[outcome.rows])
        self._predictor = ShadowPredictor(design, slopes, zero, origin)
        self.params, self.shadow_coef = self._flat_params, float(self._estimates[-1])
        loss: Pairwise = fits.loss
        self.n_complete, self.n_pairs = len(loss.y), loss.pairs
        self.missing_share = max(float(1 - loss.mass.sum() / outcome.loss.mass.sum()), 0.0)
        self.df_model = float(fits.df_at(np.array([at]))[0]) - 1
        llf = float(loss.log_likelihood(fits.deviance[at]))
        self.llf, self.aic, self.bic = plain_criteria(llf, self.df_model, loss.sample_size).values()

    predict = delegated(ShadowPredictor.predict)
    score = get_prediction = unavailable(NO_SCORE)

    def __repr__(self) -> str:
        missing = f"{self.missing_share:.0%} missing"
        return f"<ShadowResults: {missing}, lam={self.lam:.4g}, {self._headline}>"

    @property
    def constant_columns(self) -> list[Hashable]:
        """The names of the columns that do not vary among the complete rows, and so are zero."""
        constant = np.flatnonzero(~self._selection.fits.problem.columns.usable[1:-1])
        return [*(self._design.names[j] for j in constant), *self._design.empty]

    @property
    def complete_case(self) -> pd.DataFrame:
        """The ``estimate`` and ``std_err`` of least squares on the complete rows alone."""
        estimator, rows = self._data, self._data.complete
        outcome, count = estimator.outcome.subset(rows), len(self._context.labels)
        X = np.column_stack([estimator.columns[:, 1:], estimator.shadow.z[rows]])
        factors = np.append(outcome.factors, 1.0)
        ordinary = replace(outcome, intercept=True, X=X, rows=np.arange(len(rows)), factors=factors)
        try:
            found = Refit(ordinary, ordinary.base.allowed, Assumptions()).moments(
                1 + np.arange(count)
            )
        except NotAvailableError:
            found = np.full((2, count), np.nan)
        return pd.DataFrame(
            {"estimate": found[0], "std_err": np.sqrt(found[1])}, index=self._context.labels
        )

    def shadow_model(self) -> Any:
        """Return the regression of the shadow variable on its terms, in all the rows.

        β is biased if this model is wrong, so look at its residuals.

        Returns
        -------
        statsmodels' GLM results
            They have ``summary()``, ``resid_response``, ``fittedvalues`` and ``get_influence()``.
        """
        from statsmodels.genmod import families
        from statsmodels.genmod.generalized_linear_model import GLM

        context, shadow, design = self._context, self._data.shadow, self._design
        names = design.names if design.random is None else design.random.names
        index = context.index[context.rows]
        exog = pd.DataFrame(shadow.design, index, [*names, "offset"][: shadow.design.shape[1]])
        # Dependent columns are left out, as they are in the fit.
        exog = exog.iloc[:, shadow.independent_columns]
        exog.insert(0, INTERCEPT, 1.0, allow_duplicates=True)
        z = shadow.z if shadow.logistic else np.asarray(design.shadow, float)[context.rows]
        kind = "freq_weights" if self._data.outcome.loss.repeats else "var_weights"
        family = families.Binomial() if shadow.logistic else families.Gaussian()
        endog = pd.Series(z, index, name=context.shadow_name)
        return GLM(endog, exog, family, **{kind: shadow.weights}).fit()

    def _sandwich(self) -> Sandwich:
        fits = self._selection.fits
        return self._selection.estimator.sandwich(fits if fits.lams[0] == 0 else None)

    @property
    def shadow_strength(self) -> float:
        """The z statistic of `shadow_coef` in the unpenalized fit."""
        return self._sandwich().strength

    @property
    def weak_shadow(self) -> bool:
        """Whether the square of `shadow_strength` is under 10."""
        return abs(self.shadow_strength) < WEAK_Z

    @property
    def shadow_bse(self) -> float:
        """The standard error of `shadow_coef`, by the default method, which may need refits."""
        return float(self._default_method.tests(np.array([len(self.params)])).std_err[0])

    @cached_property
    def _diagnostics(self) -> list[str]:
        estimator, name, rule = self._data, self._context.shadow_name, self._selection.rule
        found = diagnostics.of_data(estimator, self._design.dropped)
        try:
            sandwich = self._sandwich()
        except NotAvailableError as error:
            return [*found, f"The shadow {name!r} may be weak: its strength is unknown. {error}"]
        if self.weak_shadow:
            found.append(
                f"The shadow variable {name!r} is weak (z = {self.shadow_strength:.2f}). Each "
                "coefficient is a ratio whose denominator is near zero, so the estimates are "
                "unstable. The intervals are Fieller's."
            )
        if rule in CRITERIA and not self._selection.cut_short:
            found += diagnostics.of_selection(estimator, sandwich, self._estimates, rule)
        return found

    @property
    def fittedvalues(self) -> pd.Series:
        """The training rows' differences from the mean row, as `predict` gives them."""
        return self.predict(baseline="mean")

    resid = unavailable(
        "The intercept and the shadow's coefficient are not identified, so there are no residuals. "
        "fittedvalues has the differences between rows."
    )

    @property
    def _methods(self) -> Methods:
        return ShadowMethods(self._context, self._selection, self._estimates, self._sandwich)

    def _report(self, request: Request) -> Report:
        context, report = self._context, Report("Shadow Variable Regression Results")
        add_model(report, self, family=False)
        level = "" if context.event is None else f" = {shown(context.event)}"
        report.model["Shadow"] = context.shadow_name + level
        report.model["Shadow model"] = "logistic" if self._data.shadow.logistic else "gaussian"
        add_selection(report, self, show_lam=self.lam > 0)
        self._add_fit(report)
        add_data(report, self, other_weights="sampling weights")
        table = report.tables[""] = coefficient_table(report, self, request)
        complete = self.complete_case["estimate"].rename(str)
        table.insert(0, "complete", complete[table.index.map(str)].to_numpy())
        report.notes.append(
            "The coefficients adjust for the shadow variable. They hold only if it says nothing of "
            "whether the response is missing, given the response and the predictors; the data "
            "cannot confirm that. 'complete' is least squares on the complete rows. The intercept "
            "is not identified."
        )
        if not (self.missing_share or self._design.dropped):
            report.notes.append(
                "No response is missing, so least squares is right, and more precise."
            )
        return report

    def _add_fit(self, report: Report) -> None:
        add_rows(report, self, len(self.params))
        report.fit["With a response"] = f"{self.n_complete:,}"
        report.fit["Response missing"] = f"{self.missing_share:.1%}"
        all_pairs = self.n_complete * (self.n_complete - 1) // 2
        report.fit["Pairs" if self.n_pairs == all_pairs else "Pairs (a subset)"] = (
            f"{self.n_pairs:,}"
        )
        report.fit["Shadow coef"] = number(self.shadow_coef)
        with suppress(NotAvailableError):
            weak = " (weak)" * self.weak_shadow
            report.fit["Shadow strength, z"] = f"{self.shadow_strength:.2f}{weak}"


class ShadowPath(CoefficientPath[ShadowResults]):
    """A shadow model's solutions along a decreasing sequence of `lam`."""

    score = unavailable(NO_SCORE)

    def _coefficients(self) -> Matrix:
        return self._estimator.data.estimates(self._fits)[:, :-1]

    @property
    def table(self) -> pd.DataFrame:
        """By `lam`: ``nonzero``, ``shadow_coef``, ``df_model``, ``llf``, ``aic`` and ``bic``."""
        fits = self._fits
        llf, df = fits.loss.log_likelihood(fits.deviance), fits.df - 1
        return self._table(
            shadow_coef=self._estimator.data.estimates(fits)[:, -1],
            df_model=df,
            **plain_criteria(llf, df, fits.loss.sample_size),
        )
