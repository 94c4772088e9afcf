"""The results of a penalized linear or generalized linear model."""

from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from penreg.base.context import RegressionContext, labelled
from penreg.base.history import history_table
from penreg.base.inference import Inference
from penreg.base.regression import RegressionResults
from penreg.base.tuned import Tuned
from penreg.errors import NotAvailableError
from penreg.estimation.fits import Fits
from penreg.models.glm.cross_check import CrossCheck, cross_check
from penreg.models.glm.inference_mixin import PenalizedInference
from penreg.tuning.choice import Selection

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

    from penreg.models.glm.path import PenalizedPath


class PenalizedResults(RegressionResults, PenalizedInference, Tuned):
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

    def __init__(
        self,
        context: RegressionContext,
        fits: Fits,
        choice: Selection,
        path: "PenalizedPath | None",
    ) -> None:
        self._fits, self._selection, self._path, at = fits, choice, path, choice.position
        super().__init__(context, context.coefficients(fits, slice(at, at + 1))[0])
        self.blend = fits.blend
        self.lam = float(fits.lams[at])
        self.converged = bool(fits.solution.converged[at])
        self.kkt = float(fits.kkt[at])

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} of {type(self.model).__name__}: lam={self.lam:.4g}, "
            f"{len(self.selected):,} of {len(self._design.names):,} columns selected>"
        )

    @cached_property
    def df_model(self) -> float:
        """The degrees of freedom without the intercept. A ridge part makes them fractional."""
        return float(self._fits.df_at(np.array([self._selection.position]))[0]) - self._intercept_df

    @property
    def path(self) -> "PenalizedPath":
        """The path on which `lam` was chosen."""
        if self._path is None:
            raise NotAvailableError("lam was not chosen on a path. Use model.fit_path().")
        return self._path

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
        from penreg.base.coefficient_table import Request
        from penreg.base.describe import describe

        request = Request.checked(inference, options, exponentiate, max_rows)
        return describe(self, self._context, self._fits, self._selection, request)
