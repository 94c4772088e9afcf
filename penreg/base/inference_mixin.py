"""The names that statsmodels' users know, for any results that have `inference`."""

from abc import abstractmethod
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from penreg.base.inference import ColumnFacts, Inference
from penreg.base.inference_table import Request
from penreg.base.linear_results import LinearResults
from penreg.checks import reject_unknown
from penreg.design.design import INTERCEPT
from penreg.inference.method import Method
from penreg.inference.options import NOISE_OPTIONS
from penreg.inference.registry import Methods
from penreg.report.plots.axes import Axes


class InferenceMixin(LinearResults):
    """Results whose standard errors and tests come from their default method of inference."""

    @property
    @abstractmethod
    def _methods(self) -> Methods:
        """The methods that apply to this fit."""

    @property
    def _flat_params(self) -> pd.Series:
        """All the coefficients, in the order of the methods' numbers."""
        return pd.Series(self._values.ravel(), index=self._context.flat_labels, copy=True)

    @cached_property
    def _default_method(self) -> Method:
        return self._methods.build(self._methods.default, {})

    def _shares_estimates(self, inference: Inference) -> bool:
        """Say whether a method's estimates are the fit's own, and so need no second column."""
        return inference.method == "perturbation" or self.lam == 0

    def inference(
        self,
        method: str | None = None,
        *,
        alpha: float = 0.05,
        columns: Any = None,
        adjust: str | None = None,
        **options: Any,
    ) -> Inference:
        """Return standard errors, p-values and intervals.

        Parameters
        ----------
        method : str, optional
            The notes on the class of these results name the methods, and the default.
        alpha, columns, adjust, **options
            As in `PenalizedResults.inference`.

        Returns
        -------
        Inference
        """
        default = self._methods.default
        name = default if method is None else method
        # The default method keeps what it has computed.
        kept = isinstance(name, str) and name == default and not options
        return Inference(
            name,
            self._default_method if kept else self._methods.build(name, options),
            self._flat_params,
            alpha=alpha,
            columns=columns,
            adjust=adjust,
            response=self.model.endog_names,
            facts=self._column_facts,
        )

    @cached_property
    def _column_facts(self) -> ColumnFacts:
        design, rows = self._design, len(self._values)
        first = self._values.shape[1] - len(design.names)
        spreads = np.append(np.ones(first), self._context.regression.columns.spread[:-1])
        df = self._context.regression.loss.cells - np.count_nonzero(self._values)
        terms = [INTERCEPT] * first + design.terms
        return ColumnFacts(terms * rows, np.tile(spreads, rows), self.nobs, df)

    @property
    def _results(self) -> SimpleNamespace:
        """What statsmodels' MICE pools: the default method's estimates, with their covariance."""
        inference = self.inference()
        covariance = inference.cov_params().to_numpy()
        return SimpleNamespace(params=inference.params.to_numpy(), cov_params=covariance.copy)

    def summary(
        self,
        inference: str | Inference | None = "auto",
        *,
        exponentiate: bool = False,
        fcr: bool = True,
        max_rows: int | None = 50,
        **options: Any,
    ) -> Summary:
        """Summarize the model, its tuning, the fit and the selected coefficients.

        Parameters
        ----------
        inference : str, Inference or None, default "auto"
            A method of `inference` or its result, or None for no inference. "auto" prefers one
            that is free of the penalty's bias; with ``fcr=False`` it is that of `bse`.
        exponentiate, fcr, max_rows, **options
            As in `PenalizedResults.summary`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        return self._summary(Request.checked(inference, options, exponentiate, max_rows, fcr))

    def _shaped(self, values: pd.Series) -> Any:
        """Return a value for each coefficient, in the shape of `params`."""
        if self.params.ndim == 1:
            return values
        return pd.DataFrame(values.to_numpy().reshape(self._values.shape).T, *self.params.axes)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of the default method's estimates."""
        inference = self.inference()
        inference._warn_if_tabulated()
        return self._shaped(inference.bse)

    @property
    def tvalues(self) -> pd.Series:
        """The default method's estimates, which need not be `params`, over `bse`."""
        return self._shaped(self.inference().tvalues)

    @property
    def pvalues(self) -> pd.Series:
        """The default method's two-sided p-values."""
        return self._shaped(self.inference().pvalues)

    def conf_int(self, alpha: float = 0.05, columns: Any = None, **unknown: Any) -> pd.DataFrame:
        """Return the default method's intervals. See `Inference.conf_int`."""
        _reject_inference_options("conf_int", unknown, ["alpha", "columns"])
        return self.inference().conf_int(alpha, columns)

    def plot_intervals(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the intervals of ``inference(**options)``. See `Inference.plot`."""
        own = {name: options.pop(name) for name in ("max_rows", "standardize") if name in options}
        return self.inference(**options).plot(ax, **own)

    def cov_params(self, columns: Any = None, **unknown: Any) -> pd.DataFrame:
        """Return the covariance of the default method's estimates. See `Inference.cov_params`."""
        _reject_inference_options("cov_params", unknown, ["columns"])
        inference = self.inference()
        inference._warn_if_tabulated()
        return inference.cov_params(columns)

    def t_test(self, r_matrix: Any, **unknown: Any) -> Any:
        """Test combinations of coefficients one by one, as ``"a = b"``. See `Inference.t_test`."""
        _reject_inference_options("t_test", unknown, ["r_matrix"])
        return self.inference().t_test(r_matrix)

    def wald_test(self, r_matrix: Any, scalar: bool = True, **unknown: Any) -> Any:
        """Test combinations of coefficients together. See `Inference.wald_test`."""
        _reject_inference_options("wald_test", unknown, ["r_matrix", "scalar"])
        return self.inference().wald_test(r_matrix)

    def f_test(self, r_matrix: Any, **unknown: Any) -> Any:
        """Test combinations of coefficients together, by F. See `Inference.f_test`."""
        _reject_inference_options("f_test", unknown, ["r_matrix"])
        return self.inference().f_test(r_matrix)

    def wald_test_terms(self, *arguments: Any, **options: Any) -> Any:
        """Test each term of the model of all the columns. See `Inference.wald_test_terms`."""
        known = ["skip_single", "extra_constraints", "combine_terms", "scalar"]
        _reject_inference_options("wald_test_terms", options, known)
        return self.inference().wald_test_terms(*arguments, **options)


def _reject_inference_options(call: str, given: dict[str, Any], known: list[str]) -> None:
    if name := next((name for name in given if name in NOISE_OPTIONS), None):
        raise TypeError(f"{call} has no option {name!r}. Use res.inference({name}=...).{call}.")
    reject_unknown(call, given, known)
