"""The results of a penalized linear or generalized linear model."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from penreg.base.coefficient_table import coefficient_table, plain_table
from penreg.base.context import RegressionContext, labelled
from penreg.base.describe import add_data, add_fit, add_model, add_selection, add_steps
from penreg.base.inference import Inference
from penreg.base.inference_table import Request
from penreg.base.post_selection import PostSelectionResults
from penreg.base.results import history_table
from penreg.checks import check_count, check_number, reject_unknown
from penreg.errors import NotAvailableError
from penreg.estimation.fits import Fits
from penreg.inference.mfdr import local_rates
from penreg.inference.options import RUN_OPTIONS, read_resampling, read_sigma
from penreg.inference.randomized import Randomization, require_unrandomized
from penreg.inference.registry import Methods
from penreg.inference.stability import Stability, stability_selection
from penreg.losses.huber import HuberLoss
from penreg.models.glm.cross_check import CrossCheck, cross_check
from penreg.models.glm.inference import PenalizedMethods
from penreg.report.summary import Report
from penreg.tuning.select import Selection


class PenalizedResults(PostSelectionResults):
    """One fit of a `SparseLM` or a `PenalizedGLM`.

    Attributes
    ----------
    model : SparseLM or PenalizedGLM
        The model that was fitted.
    params : pandas.Series or pandas.DataFrame
        The coefficients in the units of the data, ``Intercept`` first. A model with several classes
        or responses has a column for each, here and in its predictions.
    blend : float
        The penalized fit's share in a relaxed fit, and otherwise 1.
    lam : float
        The strength of the penalty.
    nobs : int
        The number of rows fitted: those that are complete and have weight.
    converged : bool
        Whether the optimality conditions hold to within `tol`.
    kkt : float
        Their largest violation, divided by `lam` unless that is 0.
    """

    _title = ""

    def __init__(self, context: RegressionContext, selection: Selection, path: Any = None) -> None:
        super().__init__(context, selection, path)
        self._fits: Fits = selection.fits
        self.blend = self._fits.blend
        self._randomization: Randomization | None = selection.estimator.randomization

    def __repr__(self) -> str:
        kinds = f"{self._kind} of {type(self.model).__name__}"
        return f"<{kinds}: lam={self.lam:.4g}, {self._headline}>"

    @cached_property
    def df_model(self) -> float:
        """The degrees of freedom without the intercept. A ridge part makes them fractional."""
        return float(self._fits.df_at(np.array([self._selection.position]))[0]) - self._intercept_df

    @property
    def history(self) -> pd.DataFrame:
        """By step of pursuit or MIST: the ``objective``, and a bound on its ``gap``."""
        return history_table(self._fits.solution.histories.get(self.lam))

    @property
    def mdl_sigma(self) -> float:
        """The σ that ``lam="mdl"`` took. Its estimate is too large to give standard errors."""
        if self._selection.sigma is None:
            raise NotAvailableError("Only lam='mdl' has this sigma. See res.inference().sigma.")
        return self._selection.sigma

    @property
    def screened(self) -> list[Hashable]:
        """The names of the columns that the screening let through."""
        estimator = self._context.regression
        if estimator.screening is None:
            raise NotAvailableError("The columns were not screened. Give the model screen='sis'.")
        return [self._design.names[j] for j in np.flatnonzero(estimator.screened.base.allowed[:-1])]

    @property
    def adaptive_weights(self) -> pd.Series:
        """The adaptive lasso's weights, ``1/|pilot|**power``. Infinity keeps a column out."""
        weights = self._context.regression.adaptive_weights
        if weights is None:
            raise NotAvailableError("Only penalty='adaptive_lasso' has adaptive weights.")
        table = weights.reshape(-1, self._loss.outputs)[:-1].T
        return labelled(
            self._loss, table, self.params.index[int(self._context.regression.intercept) :]
        )

    def cross_check(self) -> CrossCheck:
        """Solve the same problem in cvxpy, and report the gaps in objective and coefficients.

        For a nonconvex penalty, the problem is the weighted lasso that is tangent at this fit.

        Returns
        -------
        CrossCheck
        """
        self._context.require_rows("cross_check")
        require_unrandomized(self._randomization, "cross_check")
        if self.blend < 1:
            raise ValueError("A relaxed fit blends two problems. Check model.fit(lam) instead.")
        return cross_check(*self._fits.solved_at(self._selection.position))

    @property
    def _methods(self) -> Methods:
        return PenalizedMethods(self._context, self._selection)

    def _shares_estimates(self, inference: Inference) -> bool:
        exact = inference._method.title == "unpenalized" and self._context.regression.bounds is None
        return exact or inference.method == "perturbation"

    def mfdr(self, *, sigma: float | None = None) -> pd.DataFrame:
        """Estimate each penalized column's chance of being independent of the response.

        These are ncvreg's local marginal false discovery rates, by its kernel method. They are
        estimated from all the columns together, so they are rough if those are few.

        Parameters
        ----------
        sigma : float, optional
            The known standard deviation of the error.

        Returns
        -------
        pandas.DataFrame
            The penalized ``estimate``, the statistic ``z``, ``mfdr``, and whether it is
            ``selected``.
        """
        self._context.require_rows("mfdr")
        require_unrandomized(self._randomization, "mfdr")
        self._context.warn_of_weights()
        estimator, at = self._context.regression, self._selection.position
        sigma = read_sigma(sigma, estimator.loss)
        columns, z, rates = local_rates(estimator, self._fits.unrelaxed, at, sigma)
        params = self.params.iloc[columns + estimator.intercept]
        return pd.DataFrame({"estimate": params, "z": z, "mfdr": rates, "selected": params != 0})

    def _mfdr_table(self, report: Report, request: Request) -> pd.DataFrame:
        reject_unknown("The mfdr summary", request.options, ["sigma"], advise=False)
        table = plain_table(
            report, self, request.most, request.ratio(self._context.regression.loss)
        )
        try:
            rates = self.mfdr(**request.options)
        except NotAvailableError as reason:
            report.notes.append(f"No inference is shown. {reason}")
            return table
        report.model["Inference"] = "local mFDR"
        report.notes.append(
            "'mfdr' estimates the chance that a column is independent of the response. One that is "
            "only correlated with a real predictor does not count as false."
        )
        return table.join(rates[["z", "mfdr"]])

    def stability_selection(
        self,
        *,
        threshold: float = 0.75,
        expected_false: float = 1.0,
        n_selected: int | None = None,
        n_splits: int = 50,
        groups: Any = None,
        **options: Any,
    ) -> Stability:
        """Find the columns that the penalty selects early in most halves of the data.

        It follows a path in each half, so it does not depend on this fit's `lam`.

        Parameters
        ----------
        threshold : float in (0.5, 1], default 0.75
            The share of the halves that must select a column.
        expected_false : float, default 1
            The bound on the expected number of stable noise columns. It sets `n_selected`.
        n_selected : int, optional
            The most columns that a half selects, if you would rather set that.
        n_splits : int, default 50
            The number of divisions into two halves.
        groups : array or column name, optional
            Clusters of rows, which are kept whole. By default they are the fit's `cv_groups`.
        seed, n_jobs, progress
            As in ``fit``.

        Returns
        -------
        Stability
        """
        known = ["threshold", "expected_false", "n_selected", "n_splits", "groups", *RUN_OPTIONS]
        reject_unknown("stability_selection", options, known, advise=False)
        context = self._context
        context.require_rows("stability_selection")
        context.warn_of_weights()
        return stability_selection(
            context.regression,
            context.control,
            read_resampling(options | {"n_splits": n_splits}, "n_splits", 50, 1),
            units=context.clusters(groups),
            threshold=check_number("threshold", threshold, 0.5, 1, ends="(]"),
            expected_false=check_number("expected_false", expected_false, 0),
            n_selected=None if n_selected is None else check_count("n_selected", n_selected, 1),
        )

    def _report(self, request: Request) -> Report:
        estimator, linear = self._context.regression, self._loss.quadratic
        robust = isinstance(self._loss, HuberLoss)
        kind = "Linear" if linear else "Robust Linear" if robust else "Generalized Linear"
        report = Report(f"Penalized {self._title or f'{kind} Model'} Results")
        add_model(report, self)
        if self.lam > 0:
            report.model["Convention"] = estimator.convention.name
        add_selection(report, self)
        add_steps(report, self, self._fits.solution.histories.get(self.lam))
        if estimator.screening is not None:
            name = "ISIS" if estimator.screening.iterate else "SIS"
            report.model["Screening"] = f"{name}, kept {len(self.screened):,}"
        add_fit(report, self, cross_validated=self._randomization is None)
        if self._randomization is not None:
            report.model["Randomized"] = f"selects on {self._randomization.share:.0%}"
            if isinstance(request.inference, str) and request.inference == "debiased":
                report.notes.append("For intervals given this selection, use summary('selective').")
        add_data(report, self)
        if isinstance(request.inference, str) and request.inference == "mfdr":
            report.tables[""] = self._mfdr_table(report, request)
        else:
            report.tables[""] = coefficient_table(report, self, request)
        return report
