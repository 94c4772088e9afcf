"""statsmodels' measures of the fit of a single regression, and its kinds of residual."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Vector
from penreg.base.influence import Influence
from penreg.base.predicting_results import PredictingResults
from penreg.checks import check_choice
from penreg.errors import NotAvailableError
from penreg.estimation.posterior import precision_of
from penreg.losses import Loss
from penreg.losses.robust import RobustLoss


class FitStatistics(PredictingResults):
    """They describe the fit's own coefficients, and count its `df_model`."""

    _loss: Loss
    _eta: Vector
    _intercept_df: int
    df_model: Any
    llf: Any
    deviance: Any
    null_deviance: Any
    deviance_explained: Any

    @property
    def _as_ols(self) -> bool:
        """Whether to follow statsmodels' OLS, and not its GLM, where the two differ."""
        return "family" in self.model._fixed_options

    @property
    def wnobs(self) -> float:
        """The n of the degrees of freedom: the rows, each counted by any frequency weight."""
        self._context.warn_of_weights()
        return self._loss.sample_size

    @property
    def df_resid(self) -> float:
        """The residual degrees of freedom: n less `df_model` and the intercept."""
        self._context.warn_of_weights()
        thresholds = self._loss.nuisance_df * (not self._loss.has_intercept)
        return self._loss.cells - self.df_model - self._intercept_df - thresholds

    @property
    def scale(self) -> float:
        """The dispersion: Pearson's χ² over `df_resid`, or 1 if the family fixes it.

        A Huber or quantile regression has the errors' scale instead, in the response's units.
        """
        if isinstance(self._loss, RobustLoss):
            return self._loss.scale
        if not self._loss.estimates_scale:
            return 1.0
        return self.pearson_chi2 / self.df_resid if self.df_resid > 0 else math.nan

    @property
    def pearson_chi2(self) -> float:
        """The sum of the squared Pearson residuals."""
        if self._loss.quadratic:
            return self.deviance
        return float(self._loss.copies @ self._pearson[self._context.rows] ** 2)

    @property
    def rsquared(self) -> float:
        """A linear model's R-squared on the training rows."""
        if not self._loss.quadratic:
            raise NotAvailableError(
                "rsquared is for linear models. Use deviance_explained or pseudo_rsquared()."
            )
        return self.deviance_explained

    @property
    def rsquared_adj(self) -> float:
        """R-squared, adjusted for `df_model`. That does not allow for the search among columns."""
        rest, df = 1 - self.rsquared, self.df_resid
        return 1 - rest * (df + self.df_model) / df if df > 0 else math.nan

    @property
    def llnull(self) -> float:
        """The log-likelihood of the intercept and offset alone; a linear model's is at `scale`."""
        loss, null = self._loss, self.null_deviance
        if loss.estimates_scale:
            self._context.warn_of_weights()
        own = float(loss.log_likelihood(null))
        if not loss.quadratic:
            return own
        with np.errstate(all="ignore"):
            ratio = np.divide(null / loss.cells, self.scale)
            return float(own + loss.cells / 2 * (np.log(ratio) + 1 - ratio))

    def pseudo_rsquared(self, kind: str = "cs") -> float:
        """Return a pseudo R-squared of the training rows, from `llf` and `llnull`.

        Parameters
        ----------
        kind : {"cs", "mcf"}, default "cs"
            Cox and Snell's, or McFadden's.

        Returns
        -------
        float
        """
        if not self._predictor.family.has_likelihood:
            raise NotAvailableError("This family has no likelihood. Use deviance_explained.")
        spellings = {"cox": "cs", "lr": "cs", "mcf": "mcf"}
        if check_choice("kind", spellings.get(str(kind).lower()[:3], kind), ["cs", "mcf"]) == "mcf":
            return 1 - self.llf / self.llnull
        return float(-np.expm1(2 * (self.llnull - self.llf) / self.wnobs))

    def _require_means(self, what: str) -> Loss:
        """Return the loss of all the rows, if each has one mean."""
        self._context.require_rows(what)
        if self._loss.outputs > 1 or self._loss.coupled:
            raise NotAvailableError(
                f"{what} is for one response that has a mean, and no Cox, ordinal or multinomial "
                "model. See res.resid."
            )
        whole = self._context.whole_loss
        if self._loss.nuisance_df:
            return replace(self._loss, y=whole.y, prior=whole.prior, trials=whole.trials)
        return whole

    @cached_property
    def _pearson(self) -> Vector:
        loss = self._require_means("A Pearson residual")
        with np.errstate(all="ignore"):
            scales = np.sqrt(precision_of(loss) / loss.variance(loss.inside(self._eta)))
            return (loss.y - loss.mean(self._eta)) * scales

    @property
    def resid_pearson(self) -> pd.Series:
        """The residuals over the root of the variance function; a `SparseLM`'s also over σ."""
        with np.errstate(all="ignore"):
            values = self._pearson / (np.sqrt(self.scale) if self._as_ols else 1.0)
        return pd.Series(values, self._design.index)

    @property
    def resid_deviance(self) -> pd.Series:
        """The signed roots of the rows' shares of the deviance."""
        loss = self._require_means("A deviance residual")
        sizes = np.sqrt(np.maximum(loss.unit_deviance(self._eta), 0) * precision_of(loss))
        return pd.Series(np.sign(loss.y - loss.mean(self._eta)) * sizes, self._design.index)

    def get_influence(self) -> Influence:
        """Return each row's leverage and influence, with the selected columns held fixed.

        Returns
        -------
        Influence
        """
        if isinstance(self._require_means("get_influence"), RobustLoss):
            raise NotAvailableError(
                "One Newton step does not measure a row's influence on a Huber or quantile "
                "regression. See res.resid, or fit without the row."
            )
        return Influence(self)
