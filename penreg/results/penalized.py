"""The results of a penalized linear or generalized linear model."""

import math
from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from penreg.arrays import Vector
from penreg.checks import check_choice, check_count, check_flag, reject_unknown
from penreg.design.rows import in_order_of
from penreg.errors import NotAvailableError
from penreg.estimation.choice import Choice
from penreg.estimation.cross_check import CrossCheck, cross_check
from penreg.estimation.fits import Fits
from penreg.results.history import history_table
from penreg.results.inference import Inference
from penreg.results.penalized_inference import PenalizedInference
from penreg.results.prediction import linear_predictor
from penreg.results.setting import Setting
from penreg.results.tuned import Tuned

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

    from penreg.results.path import PenalizedPath


class PenalizedResults(PenalizedInference, Tuned):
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
        self, setting: Setting, fits: Fits, choice: Choice, path: "PenalizedPath | None"
    ) -> None:
        self._setting, self._fits, self._choice, self._path = setting, fits, choice, path
        self._design, self._loss, at = setting.design, setting.estimator.loss, choice.position
        values = setting.coefficients(fits, slice(at, at + 1))[0]
        self._slopes = values[:, int(setting.estimator.intercept) :].copy()
        self._eta = self._linear(self._design.matrix) + self._design.offset
        self._fitted_eta = self._eta[..., setting.estimator.rows]
        self.model = setting.model
        self.params = setting.labelled(values, setting.labels)
        self.blend = fits.blend
        self.lam = float(fits.lams[at])
        self.nobs = len(setting.estimator.rows)
        self.converged = bool(fits.solution.converged[at])
        self.kkt = float(fits.kkt[at])

    def __repr__(self) -> str:
        return (
            f"<PenalizedResults of {type(self.model).__name__}: lam={self.lam:.4g}, "
            f"{len(self.selected):,} of {len(self._design.names):,} columns selected>"
        )

    def _linear(self, matrix: Any) -> Vector:
        eta = (matrix @ self._slopes.T + self._fits.intercepts[self._choice.position]).T
        return eta if self._loss.outputs > 1 else eta[0]

    @property
    def selected(self) -> list[Hashable]:
        """The names of the columns whose coefficients are not zero, without the intercept."""
        return [self._design.names[j] for j in np.flatnonzero(self._slopes.any(axis=0))]

    @property
    def constant_columns(self) -> list[Hashable]:
        """The names of the columns that do not vary, and so have a coefficient of zero."""
        constant = np.flatnonzero(
            ~self._fits.problem.columns.usable[:-1] & ~self._slopes.any(axis=0)
        )
        return [*(self._design.names[j] for j in constant), *self._design.empty]

    @cached_property
    def deviance(self) -> float:
        """The deviance; for a linear model, the weighted sum of squared residuals."""
        return float(self._loss.deviance(self._loss.value(self._fitted_eta)))

    @cached_property
    def null_deviance(self) -> float:
        """The deviance of the model that has only the intercept, if any, and the offset."""
        return self._setting.estimator.null_deviance()

    @property
    def deviance_explained(self) -> float:
        """One minus `deviance` over `null_deviance`; for a linear model, R-squared."""
        return 1 - self.deviance / self.null_deviance if self.null_deviance > 0 else math.nan

    @cached_property
    def df_model(self) -> float:
        """The degrees of freedom without the intercept. A ridge part makes them fractional."""
        return (
            float(self._fits.df_at(np.array([self._choice.position]))[0]) - self._fits.intercept_df
        )

    @property
    def llf(self) -> float:
        """The log-likelihood, without the penalty."""
        return float(self._loss.log_likelihood(self.deviance))

    @property
    def aic(self) -> float:
        """Akaike's criterion. As in statsmodels, the error variance is not counted."""
        return 2 * (self.df_model + self._fits.intercept_df) - 2 * self.llf

    @property
    def bic(self) -> float:
        """Schwarz's criterion, from the log-likelihood."""
        df = self.df_model + self._fits.intercept_df
        return math.log(self._loss.bic_size) * df - 2 * self.llf

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted means of the training rows."""
        return self.predict()

    @property
    def resid(self) -> pd.Series:
        """The response minus `fittedvalues`; for binomial counts, as proportions."""
        return self._setting.labelled(
            self._setting.whole_loss.y - self._loss.mean(self._eta), self._design.index
        )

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
        if self._choice.sigma is None:
            raise NotAvailableError("Only lam='mdl' has this sigma. See res.inference().sigma.")
        return self._choice.sigma

    @property
    def screened(self) -> list[Hashable]:
        """The names of the columns that the screening let through."""
        estimator = self._setting.estimator
        if estimator.screening is None:
            raise NotAvailableError("The columns were not screened. Give the model screen='sis'.")
        return [self._design.names[j] for j in np.flatnonzero(estimator.screened.base.allowed[:-1])]

    @property
    def adaptive_weights(self) -> pd.Series:
        """The adaptive lasso's weights, ``1/|pilot|**power``. Infinity keeps a column out."""
        weights = self._setting.estimator.adaptive_weights
        if weights is None:
            raise NotAvailableError("Only penalty='adaptive_lasso' has adaptive weights.")
        table = weights.reshape(-1, self._loss.outputs)[:-1].T
        return self._setting.labelled(
            table, self.params.index[int(self._setting.estimator.intercept) :]
        )

    def cross_check(self) -> CrossCheck:
        """Solve the same problem in cvxpy, and report the gaps in objective and coefficients.

        For a nonconvex penalty, the problem is the weighted lasso that is tangent at this fit.

        Returns
        -------
        CrossCheck
        """
        if self.blend < 1:
            raise ValueError("A relaxed fit blends two problems. Check model.fit(lam) instead.")
        return cross_check(self._fits, self._choice.position)

    def predict(
        self,
        data: Any = None,
        which: str = "mean",
        *,
        offset: Any = None,
        unseen: str = "raise",
        **unknown: Any,
    ) -> pd.Series:
        """Predict for new rows, or for the training rows.

        Parameters
        ----------
        data : data frame, mapping or array, optional
            New rows. Named columns are matched by name, and others are ignored.
        which : {"mean", "linear", "class"}, default "mean"
            The expected response, the linear predictor, or the likeliest class.
        offset : array or column name, optional
            Stands for the model's ``offset=`` on the new rows. It is needed if that was an array.
        unseen : {"raise", "nan"}, default "raise"
            What a level that the fit did not see gets.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            One value for each row, on the index of `data`. A row with a missing value gets NaN.
        """
        reject_unknown("predict", unknown, ["data", "which", "offset", "unseen"])
        check_choice("which", which, ["mean", "linear", "class"])
        offset = in_order_of(self._loss.output_names, offset)
        index, eta = linear_predictor(self._design, self._linear, data, offset, unseen)
        if which != "class":
            return self._setting.labelled(eta if which == "linear" else self._loss.mean(eta), index)
        if not self._loss.classes:
            raise ValueError(
                "which='class' is for binomial and multinomial models. Use 'mean' or 'linear'."
            )
        labels = np.array(self._loss.classes, dtype=object)[self._loss.likeliest(eta)]
        labels[np.isnan(eta).reshape(self._loss.outputs, -1).any(axis=0)] = np.nan
        return pd.Series(labels, index=index).infer_objects()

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
            ``as_csv``.
        """
        from penreg.results.coefficient_table import Request
        from penreg.results.describe import describe

        most = len(self._design.names) if max_rows is None else check_count("max_rows", max_rows, 1)
        request = Request(inference, options, check_flag("exponentiate", exponentiate), most)
        return describe(self, self._setting, self._fits, self._choice, request)
