"""What the results of any single regression have: coefficients, predictions and their fit."""

import math
from collections.abc import Hashable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from penreg.arrays import Matrix, Vector
from penreg.base.context import RegressionContext, labelled
from penreg.base.linear import Coefficients
from penreg.base.predictor import linear_predictor
from penreg.checks import check_choice, reject_unknown
from penreg.design.rows import in_order_of
from penreg.design.table import is_dask
from penreg.errors import NotAvailableError


class WithoutInference:
    """Results that have no standard errors. `_instead` names the alternative."""

    _instead: ClassVar[str]

    def _refuse(self) -> Any:
        raise NotAvailableError(f"This model has no standard errors. {self._instead}")

    bse = tvalues = pvalues = conf_int = cov_params = property(_refuse, doc="Not available.")
    t_test = wald_test = inference = bse


class RegressionResults(Coefficients):
    """The results of `values`: a row of coefficients for each output, the intercept first."""

    def __init__(self, context: RegressionContext, values: Matrix) -> None:
        self._hold(context.design, values)
        self._context, self._loss = context, context.estimator.loss
        first = int(context.estimator.intercept)
        self._intercept_df = first * (self._loss.outputs - self._loss.redundant_outputs)
        self.model = context.model
        self.params = labelled(self._loss, values, context.labels)
        self.nobs = context.nobs
        if context.has_rows:
            # Now, so that what the user later does to an array changes no result.
            _ = self._eta

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: {len(self.selected):,} of {len(self._design.names):,} "
            "columns selected>"
        )

    def _linear(self, matrix: Any) -> Vector:
        eta = self._by_row(matrix)
        return eta if self._loss.outputs > 1 else eta[0]

    @cached_property
    def _eta(self) -> Vector:
        return self._linear(self._design.matrix) + self._design.offset

    @property
    def _fitted_eta(self) -> Vector:
        return self._eta[..., self._context.estimator.rows]

    @cached_property
    def df_model(self) -> float:
        """The number of selected columns."""
        return float(np.count_nonzero(self._slopes))

    @property
    def constant_columns(self) -> list[Hashable]:
        """The names of the columns that do not vary, and so have a coefficient of zero."""
        varies = self._context.estimator.columns.usable[:-1]
        constant = np.flatnonzero(~varies & ~self._slopes.any(axis=0))
        return [*(self._design.names[j] for j in constant), *self._design.empty]

    @cached_property
    def deviance(self) -> float:
        """The deviance; for a linear model, the weighted sum of squared residuals."""
        return float(self._loss.deviance(self._loss.value(self._fitted_eta)))

    @cached_property
    def null_deviance(self) -> float:
        """The deviance of the model that has only the intercept, if any, and the offset."""
        return self._context.estimator.null_deviance()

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
        return 2 * (self.df_model + self._intercept_df) - 2 * self.llf

    @property
    def bic(self) -> float:
        """Schwarz's criterion, from the log-likelihood."""
        self._context.warn_of_weights()
        df = self.df_model + self._intercept_df
        return math.log(self._loss.bic_size) * df - 2 * self.llf

    @property
    def resid(self) -> pd.Series:
        """The response minus `fittedvalues`; for binomial counts, as proportions."""
        return labelled(
            self._loss, self._context.whole_loss.y - self._loss.mean(self._eta), self._design.index
        )

    def _residuals_to_plot(self) -> tuple[pd.Series, pd.Series]:
        self._context.require_rows("A plot of the residuals")
        if self._loss.quadratic or self._loss.outputs > 1:
            return super()._residuals_to_plot()
        loss, eta = self._loss, self._fitted_eta
        sizes = np.sqrt(np.maximum(loss.unit_deviance(eta), 0) * loss.mass / loss.copies)
        residuals = pd.Series(np.sign(loss.y - loss.mean(eta)) * sizes, name="deviance residual")
        return pd.Series(eta, name="linear predictor"), residuals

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
            New rows. Named columns are matched by name, and others are ignored. A Dask collection
            gives a lazy one.
        which : {"mean", "linear", "class"}, default "mean"
            The expected response, the linear predictor, or the likeliest class.
        offset : array or column name, optional
            Stands for the model's ``offset=`` on the new rows. It is needed if that was an array.
        unseen : {"raise", "nan", "average"}, default "raise"
            What a level that the fit did not see gets: an error, NaN, or the average of the
            levels' effects, weighted by their frequencies in the training rows.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            One value for each row, on the index of `data`. A row with a missing value gets NaN.
        """
        reject_unknown("predict", unknown, ["data", "which", "offset", "unseen"])
        check_choice("which", which, ["mean", "linear", "class"])
        if is_dask(data):
            from penreg.base.lazy import predict_lazily

            return predict_lazily(self, data, which, offset, unseen)
        offset = in_order_of(self._loss.output_names, offset)
        index, eta = linear_predictor(self._design, self._linear, data, offset, unseen)
        if which != "class":
            return labelled(self._loss, eta if which == "linear" else self._loss.mean(eta), index)
        if not self._loss.classes:
            raise ValueError(
                "which='class' is for binomial and multinomial models. Use 'mean' or 'linear'."
            )
        labels = np.array(self._loss.classes, dtype=object)[self._loss.likeliest(eta)]
        labels[np.isnan(eta).reshape(self._loss.outputs, -1).any(axis=0)] = np.nan
        return pd.Series(labels, index=index).infer_objects()
