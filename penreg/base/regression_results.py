"""What the results of any single regression have: coefficients, predictions and their fit."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Matrix, Vector
from penreg.base.coefficient_table import coefficient_table
from penreg.base.context import RegressionContext, labelled
from penreg.base.describe import add_data, add_fit, add_model, add_selection
from penreg.base.fit_statistics import FitStatistics
from penreg.base.inference_table import Request
from penreg.base.predictor import RegressionPredictor, delegated
from penreg.base.results import NO_PATH
from penreg.design.design import Design
from penreg.errors import NotAvailableError
from penreg.losses.robust import RobustLoss
from penreg.report.summary import Report
from penreg.tuning.select import Selection


class RegressionResults(FitStatistics):
    """One fit of a single regression: the selected one, or that of `values`.

    `values` has a row of coefficients for each output, the intercept first.
    """

    def __init__(
        self,
        context: RegressionContext,
        selection: Selection = NO_PATH,
        path: Any = None,
        values: Matrix | None = None,
    ) -> None:
        super().__init__(context, selection, path)
        if values is None:
            at = selection.position
            (values,) = context.regression.coefficients(selection.fits, slice(at, at + 1))
        self._loss = loss = context.regression.loss
        held = self._hold(values)
        # Now, so that what the user later does to an array changes no result.
        self._eta = self._predictor_of(*held).linear(self._design.matrix) + self._design.offset
        self._loss = loss.fixed_at(self._fitted_eta) if loss.nuisance_df else loss
        self._predictor = self._predictor_of(*held)
        self._intercept_df = context.intercept * (loss.outputs - loss.redundant_outputs)
        self.params = labelled(loss, values, context.labels)

    def _predictor_of(self, design: Design, slopes: Matrix, intercepts: Vector) -> Any:
        return RegressionPredictor(design, slopes, intercepts, self._loss)

    predict = delegated(RegressionPredictor.predict)

    @property
    def _tuned_value(self) -> Any:
        """The fit's row in the table of its cross-validation."""
        return self.lam

    @property
    def _fitted_eta(self) -> Vector:
        return self._eta[..., self._context.regression.rows]

    @cached_property
    def df_model(self) -> float:
        """The number of selected columns."""
        if self._context.regression.base.penalty.l2.any():
            raise NotAvailableError("With a ridge part, the selected columns do not give the df.")
        return float(np.count_nonzero(self._slopes))

    @cached_property
    def deviance(self) -> float:
        """The deviance; for a linear model, the weighted sum of squared residuals."""
        return float(self._loss.deviance(self._loss.value(self._fitted_eta)))

    @cached_property
    def null_deviance(self) -> float:
        """The deviance of the model that has only the intercept, if any, and the offset."""
        return self._context.regression.null_deviance()

    @property
    def deviance_explained(self) -> float:
        """One minus `deviance` over `null_deviance`; for a linear model, R-squared."""
        return 1 - self.deviance / self.null_deviance if self.null_deviance > 0 else math.nan

    @property
    def llf(self) -> float:
        """The log-likelihood, without the penalty."""
        if self._loss.estimates_scale:
            self._context.warn_of_weights()
        return float(self._loss.log_likelihood(self.deviance))

    @property
    def aic(self) -> float:
        """Akaike's criterion. As in statsmodels, the error variance is not counted."""
        return 2 * (self.df_model + self._intercept_df + self._loss.nuisance_df) - 2 * self.llf

    @property
    def bic(self) -> float:
        """Schwarz's criterion, from the log-likelihood."""
        self._context.warn_of_weights()
        df = self.df_model + self._intercept_df + self._loss.nuisance_df
        return math.log(self._loss.bic_size) * df - 2 * self.llf

    @property
    def resid(self) -> pd.Series:
        """The response minus `fittedvalues`; for binomial counts, as proportions."""
        return labelled(
            self._loss, self._context.whole_loss.y - self._loss.mean(self._eta), self._design.index
        )

    def _residuals_to_plot(self) -> tuple[pd.Series, pd.Series]:
        self._context.require_rows("A plot of the residuals")
        if (
            self._loss.quadratic
            or self._predictor.family.outputs > 1
            or isinstance(self._loss, RobustLoss)
        ):
            return super()._residuals_to_plot()
        residuals = self.resid_deviance.iloc[self._context.rows].rename("deviance residual")
        return pd.Series(self._fitted_eta, name="linear predictor"), residuals

    def _report(self, request: Request) -> Report:
        report = Report(f"{type(self.model).__name__} Results")
        add_model(report, self)
        add_selection(report, self)
        add_fit(report, self)
        add_data(report, self)
        report.tables[""] = coefficient_table(report, self, request)
        return report
