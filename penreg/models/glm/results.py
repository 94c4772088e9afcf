"""The results of a penalized linear or generalized linear model."""

from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from penreg.base.coefficient_table import Request, coefficient_table
from penreg.base.context import RegressionContext, labelled
from penreg.base.describe import add_data, add_fit, add_model, add_selection, add_steps
from penreg.base.history import history_table
from penreg.base.inference import Inference
from penreg.base.regression_results import RegressionResults
from penreg.errors import NotAvailableError
from penreg.estimation.fits import Fits
from penreg.losses.cox import Cox
from penreg.models.glm.cross_check import CrossCheck, cross_check
from penreg.models.glm.inference_mixin import PenalizedInference
from penreg.report.summary import Report
from penreg.tuning.selection import Selection

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


class PenalizedResults(PenalizedInference, RegressionResults):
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

    def __init__(self, context: RegressionContext, selection: Selection, path: Any = None) -> None:
        super().__init__(context, selection, path)
        self._fits: Fits = selection.fits
        self.blend = self._fits.blend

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
        estimator = self._context.estimator
        if estimator.screening is None:
            raise NotAvailableError("The columns were not screened. Give the model screen='sis'.")
        return [self._design.names[j] for j in np.flatnonzero(estimator.screened.base.allowed[:-1])]

    @property
    def adaptive_weights(self) -> pd.Series:
        """The adaptive lasso's weights, ``1/|pilot|**power``. Infinity keeps a column out."""
        weights = self._context.estimator.adaptive_weights
        if weights is None:
            raise NotAvailableError("Only penalty='adaptive_lasso' has adaptive weights.")
        table = weights.reshape(-1, self._loss.outputs)[:-1].T
        return labelled(
            self._loss, table, self.params.index[int(self._context.estimator.intercept) :]
        )

    def cross_check(self) -> CrossCheck:
        """Solve the same problem in cvxpy, and report the gaps in objective and coefficients.

        For a nonconvex penalty, the problem is the weighted lasso that is tangent at this fit.

        Returns
        -------
        CrossCheck
        """
        self._context.require_rows("cross_check")
        if self.blend < 1:
            raise ValueError("A relaxed fit blends two problems. Check model.fit(lam) instead.")
        return cross_check(self._fits, self._selection.position)

    def summary(
        self,
        inference: str | Inference | None = "debiased",
        *,
        exponentiate: bool = False,
        max_rows: int | None = 50,
        **options: Any,
    ) -> "Summary":
        """Summarize the model, the choice of `lam`, the fit and the selected coefficients.

        Parameters
        ----------
        inference : str, Inference or None, default "debiased"
            A method of `inference` or its result, ``"mfdr"``, or None for the coefficients alone.
            If the method does not apply to this fit, a note says why.
        exponentiate : bool, default False
            Show odds, rate or hazard ratios.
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
        return self._summary(Request.checked(inference, options, exponentiate, max_rows))

    def _report(self, request: Request) -> Report:
        estimator, linear = self._context.estimator, self._loss.quadratic
        kind = (
            "Cox" if isinstance(self._loss, Cox) else "Linear" if linear else "Generalized Linear"
        )
        report = Report(f"Penalized {kind} Model Results")
        add_model(report, self)
        if self.lam > 0:
            report.model["Convention"] = estimator.convention.name
        add_selection(report, self)
        add_steps(report, self, self._fits.solution.histories.get(self.lam))
        if estimator.screening is not None:
            name = "ISIS" if estimator.screening.iterate else "SIS"
            report.model["Screening"] = f"{name}, kept {len(self.screened):,}"
        add_fit(report, self)
        add_data(report, self)
        if isinstance(request.inference, str) and request.inference == "mfdr":
            report.tables[""] = self._mfdr_table(report, request)
        else:
            report.tables[""] = coefficient_table(report, self, request)
        return report
