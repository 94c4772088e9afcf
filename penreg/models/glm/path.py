"""The solutions along a sequence of `lam`."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Mask, Matrix
from penreg.base.path import CoefficientPath
from penreg.errors import NoEstimateError, NotAvailableError
from penreg.estimation.criteria import plain_criteria
from penreg.inference.mfdr import expected_false
from penreg.inference.randomized import require_unrandomized
from penreg.losses import NegativeBinomial, Ordinal
from penreg.models.glm.convexity import locally_convex
from penreg.models.glm.results import PenalizedResults
from penreg.report.plots import tuning
from penreg.report.plots.axes import Axes


class PenalizedPath(CoefficientPath[PenalizedResults]):
    """The solutions along a decreasing sequence of `lam`, as ``fit_path`` returns them.

    Attributes
    ----------
    model
        The model that was fitted. Every kind of path has it.
    """

    def at(self, lam: float) -> PenalizedResults:
        try:
            return super().at(lam)
        except NoEstimateError:
            if lam != 0:
                raise
        # This drops aliased columns.
        context = replace(self._context, options=replace(self._context.options, lam=0.0))
        return self.model._fit(context, replace(self._estimator, blends=[1.0]), [])

    at.__doc__ = CoefficientPath.at.__doc__

    @property
    def locally_convex(self) -> Mask:
        """True for each `lam` before the first at which the objective may not be locally convex.

        From there on other local solutions may lie near. A convex penalty has True throughout.
        """
        solved = self._fits.latent or self._fits
        marks = locally_convex(solved.problem, solved.solution)
        return np.append(marks, marks[-1])[: len(self)]

    @property
    def table(self) -> pd.DataFrame:
        """For each `lam`: ``nonzero``, ``df_model``, ``deviance``, ``llf``, ``aic`` and ``bic``."""
        self._context.warn_of_weights()
        fits = self._fits
        loss, deviance = fits.loss, fits.deviance
        llf = loss.log_likelihood(deviance)
        if isinstance(loss, NegativeBinomial):
            saturated = [loss.known(one).saturated_log_likelihood() for one in self._nuisance]
            deviance = 2 * (np.array(saturated) - llf)
        criteria = plain_criteria(llf, fits.df + loss.nuisance_df, loss.bic_size)
        return self._table(df_model=fits.df - fits.intercept_df, deviance=deviance, **criteria)

    @cached_property
    def _nuisance(self) -> Matrix:
        whole: Any = self._context.regression
        return whole.loss.estimates(self._fits.linear(whole.X, whole.rows) + whole.offset)

    @property
    def theta(self) -> pd.Series:
        """A negative binomial model's θ at each `lam`."""
        if not isinstance(loss := self._context.regression.loss, NegativeBinomial):
            raise NotAvailableError("Only family='negative_binomial' estimates theta.")
        return pd.Series(loss.reported(self._nuisance[:, 0]), self._index, name="theta")

    @property
    def thresholds(self) -> pd.DataFrame:
        """An ordinal model's thresholds, with a row for each `lam`."""
        if not isinstance(loss := self._context.regression.loss, Ordinal):
            raise NotAvailableError("Only family='ordinal' has thresholds.")
        return pd.DataFrame(self._nuisance, self._index, loss.threshold_names, copy=True)

    def mfdr(self) -> pd.DataFrame:
        """Estimate the marginal false discovery rate at each `lam`, as ncvreg does.

        A false discovery is a selected column that is independent of the response.

        Returns
        -------
        pandas.DataFrame
            ``expected_false``, the number of penalized columns ``selected``, and their ratio
            ``mfdr``. ncvreg calls them EF, S and mFDR.
        """
        self._context.require_rows("mfdr")
        require_unrandomized(self._estimator.randomization, "mfdr")
        self._context.warn_of_weights()
        false, selected = expected_false(self._context.regression, self._fits.unrelaxed)
        rate = false / np.maximum(selected, 1)
        columns = {"expected_false": false, "selected": selected, "mfdr": rate}
        return pd.DataFrame({k: v[: len(self)] for k, v in columns.items()}, index=self._index)

    def plot_mfdr(self, ax: Axes | None = None) -> Axes:
        """Draw the marginal false discovery rate of `mfdr` against `lam`.

        It draws on the matplotlib axes `ax`, or on a new figure, and returns the axes.
        """
        table = self.mfdr()
        return tuning.along(ax, table["mfdr"], "marginal false discovery rate", table["selected"])
