"""Inference on a single regression after any way of selecting its columns."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from statsmodels.iolib.summary import Summary

from penreg.arrays import Mask, Vector
from penreg.base.context import RegressionContext
from penreg.base.inference import Inference
from penreg.base.inference_mixin import InferenceMixin
from penreg.base.inference_table import Request
from penreg.base.marginal_effects import MarginalEffects, marginal_effects
from penreg.base.prediction import CoefficientDistribution, CVPlus
from penreg.base.regression_results import RegressionResults
from penreg.checks import check_flag, reject_unknown
from penreg.errors import NoEstimateError, NotAvailableError
from penreg.estimation.estimator import Estimator
from penreg.estimation.subsample import Subsample
from penreg.inference.bayesian import posterior
from penreg.inference.coefficients import members_of, places_of, require_one_output
from penreg.inference.debiased import debiased, has_enough_rows
from penreg.inference.method import Method, Normal
from penreg.inference.nodewise import Nodewise
from penreg.inference.noise import Assumptions
from penreg.inference.options import (
    NOISE_OPTIONS,
    RUN_OPTIONS,
    read_assumptions,
    read_resampling,
)
from penreg.inference.refit import IGNORES_SELECTION, Refit
from penreg.inference.registry import Methods, register
from penreg.inference.split import IN_FULL_MODEL, Splitting, largest_columns
from penreg.losses import Cox
from penreg.tuning.units import Units

_MOST_INFLATION = 5


@dataclass(frozen=True, eq=False)
class PostSelectionMethods(Methods):
    """The methods that need only the selected columns, and a way to select again."""

    context: RegressionContext

    @property
    def default(self) -> str:
        return "debiased"

    @property
    @abstractmethod
    def _selected(self) -> Mask:
        """The columns of the fit."""

    @abstractmethod
    def _select(self, half: Estimator, units: Units, rng: np.random.Generator) -> Vector:
        """Return the standardized coefficients that the same procedure finds in other rows."""

    @property
    def _unpenalized(self) -> bool:
        """Whether nothing was selected or shrunk."""
        return False

    def build(self, name: Any, options: dict[str, Any]) -> Method:
        method, loss = super().build(name, options), self.context.regression.loss
        # Without a dispersion, counts and precisions give a GLM the same information.
        plain = isinstance(method, Refit) and not (method.robust or loss.estimates_scale)
        plain |= isinstance(method, Normal) and loss.outputs > 1 and not options.get("cov_type")
        if not plain or isinstance(loss, Cox):
            self.context.warn_of_weights()
        return method

    def _assumptions(self, options: dict[str, Any]) -> Assumptions:
        estimator = self.context.regression
        return read_assumptions(options, self.context.design, estimator.rows, estimator.loss)

    @register(*NOISE_OPTIONS, "nodewise", "n_jobs", "progress")
    def debiased(self, options: dict[str, Any]) -> Method:
        run, nodewise = read_resampling(options, "", 1, 1), options.get("nodewise")
        estimator = self.context.regression
        whole = estimator.screening is None
        return debiased(
            estimator if whole else replace(estimator, screening=None),
            self._assumptions(options),
            unpenalized=self._selected if self._unpenalized and whole else None,
            nodewise=None if nodewise is None else check_flag("nodewise", nodewise),
            n_jobs=run.n_jobs,
            progress=run.progress,
        )

    @register(*NOISE_OPTIONS)
    def refit(self, options: dict[str, Any]) -> Method:
        estimator, chosen = self.context.regression, self._selected
        require_one_output(estimator.loss, "refit")
        try:
            if chosen.sum() > estimator.columns.n:
                raise NoEstimateError("they outnumber the rows")
            method = Refit(estimator, chosen, self._assumptions(options))
        except NoEstimateError as error:
            raise NotAvailableError(
                f"The selected columns have no unpenalized fit: {error}. Use the default method."
            ) from None
        method.caution(IGNORES_SELECTION, first=True)
        return method

    @register(*NOISE_OPTIONS, "n_splits", *RUN_OPTIONS)
    def split(self, options: dict[str, Any]) -> Method:
        estimator, given = self.context.regression, self._assumptions(options)
        units = self.context.units(given.groups)
        if self.context.design.cv_groups is not None and not {"cov_type", "sigma"} & set(options):
            given = replace(given, cov_type="CR2", groups=units.groups)

        collinear = has_enough_rows(estimator) and _is_collinear(estimator)

        def test(first: Subsample, second: Subsample, rng: np.random.Generator) -> Method:
            half, held_out = estimator.subset(first), estimator.subset(second)
            beta, loss = self._select(half, units.subset(first), rng), held_out.loss
            room = min(loss.effective_size / (2 if loss.quadratic else 5), second.size / 2)
            chosen, assumed = largest_columns(held_out.base, beta, room), given.subset(second.rows)
            full = _in_full_model(held_out, chosen, assumed) if collinear else None
            refit = full or Refit(held_out, chosen, assumed)
            if given.use_t is None:
                # The correction reaches far into the tails, where a small fit's z is not normal.
                refit.df = min(refit.df, max(loss.effective_size - refit.rank, 1))
            return refit

        return Splitting(estimator, test, units, read_resampling(options, "n_splits", 50, 1))


def _is_collinear(estimator: Estimator) -> bool:
    """Say whether some column is so well predicted that a half may select its proxies instead."""
    gram = estimator.columns.gram(np.flatnonzero(estimator.base.allowed), estimator.loss.weights)
    sizes = np.sqrt(gram.diagonal())
    inflations = np.linalg.inv(gram / np.outer(sizes, sizes) + 1e-8 * np.eye(len(gram))).diagonal()
    return bool(inflations.max(initial=0.0) > _MOST_INFLATION)


def _in_full_model(held_out: Estimator, chosen: Mask, given: Assumptions) -> Refit | None:
    """Return the tests of the `chosen` columns beside all the others, if the rows allow it."""
    if not has_enough_rows(held_out):
        return None
    try:
        refit = Refit(held_out, held_out.base.allowed, given)
    except NoEstimateError:
        return None
    refit.covered, refit.title = places_of(held_out, members_of(chosen)), IN_FULL_MODEL
    return refit


class PostSelectionResults(InferenceMixin, RegressionResults):
    """Results whose methods of inference are `PostSelectionMethods`."""

    @property
    def _is_unpenalized(self) -> bool:
        methods: Any = self._methods
        return methods._unpenalized and self._context.regression.screening is None

    def _default_distribution(self) -> CoefficientDistribution | None:
        whole = self._context.regression
        if whole.loss.outputs > 1:
            return None
        if self._is_unpenalized or has_enough_rows(whole) or not self._context.has_rows:
            inference = self.inference()
            if not isinstance(inference._method, Nodewise):
                exact = CoefficientDistribution.of(
                    inference, self._left_out, not self._is_unpenalized
                )
                if np.isfinite(exact.estimate).all() or not self._context.has_rows:
                    return exact
        return self._bayesian()

    def _bayesian(self) -> CoefficientDistribution:
        self._context.require_rows("The bayesian method")
        self._context.warn_of_weights()
        found = posterior(self._context.regression)
        return CoefficientDistribution("bayesian", found.estimate, found)

    def _distribution(
        self, method: str | None, options: dict[str, Any]
    ) -> CoefficientDistribution | None:
        if method != "bayesian" or self._loss.outputs > 1:
            return super()._distribution(method, options)
        reject_unknown("The bayesian method", options, [], advise=False)
        return self._bayesian()

    def _observation_error(self) -> CVPlus | float | None:
        if self._is_unpenalized and self._loss.link == "identity" and self._loss.quadratic:
            return self.scale
        return None if self._is_unpenalized else super()._observation_error()

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: Mapping[Any, float] | None = None,
        dummy: bool = False,
        count: bool = False,
        *,
        inference: str | None = None,
        **options: Any,
    ) -> MarginalEffects:
        """Return each column's marginal effect on the mean, from the estimates behind `bse`.

        As in statsmodels, the other columns stay as they are, even those of the same variable. For
        a spline or an interaction, use `plot_effect`.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero"}, default "overall"
            Average the rows' effects, or take those at one row.
        method : {"dydx", "eyex", "dyex", "eydx"}, default "dydx"
            The derivative, the elasticity, or a semi-elasticity.
        atexog : mapping, optional
            Values at which to hold some columns, by name or by place in `params`.
        dummy, count : bool, default False
            Take differences in the 0/1 columns, and in those of counts.
        inference : str, optional
            Another method of `inference`.
        **options
            Its options, such as `cov_type`.

        Returns
        -------
        MarginalEffects
        """
        self._require_means("get_margeff")
        flags = check_flag("dummy", dummy), check_flag("count", count)
        found = self.inference(inference, **options)
        return marginal_effects(self, found, at, method, atexog, *flags)

    def inference(
        self,
        method: str | None = "debiased",
        *,
        alpha: float = 0.05,
        columns: Any = None,
        adjust: str | None = None,
        **options: Any,
    ) -> Inference:
        """Return standard errors, p-values and intervals by a named method.

        Parameters
        ----------
        method : {"debiased", "selective", "split", "perturbation", "refit"}, default "debiased"
            Estimates freed of the penalty's bias; inference given the lasso's selection; repeated
            sample splitting; refits under random weights; or the unpenalized fit on the selected
            columns, which ignores that they were selected. Stepwise and nonlocal selection have
            "debiased", "split" and "refit".
        alpha : float, default 0.05
            Significance level; 0.05 gives 95% intervals.
        columns : name or list of names, optional
            The coefficients to work on; by default all that the method speaks of.
        adjust : str, optional
            A method of statsmodels' ``multipletests``, such as "holm" or "fdr_bh". It adds the
            column ``pvalue_adj``, counting the coefficients of the table but the intercept.
        cov_type : {"nonrobust", "HC0", "HC1", "HC2", "HC3", "CR2", "cluster"}, optional
            For "debiased", "split" and "refit". HC1 to HC3 are for linear models. With `groups`
            the default is "CR2"; "cluster" is statsmodels' form, which is too small for few.
        groups : array or column name, optional
            Clusters of dependent rows, for those methods and "perturbation".
        sigma : float, optional
            The known standard deviation of the error, or root of the dispersion.
        use_t : bool, optional
            Refer the statistics to Student's t. By default only a nonrobust linear model does.
        nodewise : bool, optional
            For "debiased": use the nodewise lasso, or the exact inverse Hessian, whatever n and p.
        n_splits, n_draws : int, default 50 and 500
            The repetitions of "split" and of "perturbation".
        seed, n_jobs, progress
            As in ``fit``.

        Returns
        -------
        Inference

        Raises
        ------
        NotAvailableError
            If the method does not apply to this fit.
        """
        return super().inference(method, alpha=alpha, columns=columns, adjust=adjust, **options)

    def summary(
        self,
        inference: str | Inference | None = "debiased",
        *,
        exponentiate: bool = False,
        fcr: bool = True,
        max_rows: int | None = 50,
        **options: Any,
    ) -> "Summary":
        """Summarize the model, the choice of `lam`, the fit and the selected coefficients.

        Parameters
        ----------
        inference : str, Inference or None, default "debiased"
            A method of `inference` or its result, ``"mfdr"`` for a penalized fit, or None for the
            coefficients alone. If the method does not apply to this fit, a note says why.
        exponentiate : bool, default False
            Show odds, rate or hazard ratios.
        fcr : bool, default True
            Allow for showing only k selected rows of p: the debiased intervals get the level
            1 − alpha·k/p, and the p-values are multiplied by p/k, to control the false coverage
            rate. False gives those of `conf_int` and `pvalues`, for coefficients named in advance.
        max_rows : int or None, default 50
            If more columns are selected, only this many of the largest, by standardized size, are
            shown. None shows them all.
        **options
            The options of `inference`. With ``columns=``, those are the rows shown.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            It prints, shows in a notebook, and has ``as_text``, ``as_html``, ``as_latex`` and
            ``as_csv``. The LaTeX needs the booktabs package. In the CSV, a name that a spreadsheet
            would run as a formula starts with an apostrophe.
        """
        return self._summary(Request.checked(inference, options, exponentiate, max_rows, fcr))
