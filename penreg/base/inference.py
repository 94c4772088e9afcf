"""Inference with labels: what `inference` returns, for any model and any method."""

from collections.abc import Hashable, Iterable
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Vector
from penreg.checks import check_choice, check_count, check_flag, check_number, suggestion
from penreg.design.design import INTERCEPT
from penreg.design.memory import check_design_size
from penreg.errors import NotAvailableError, called_from, listing, shown, warn
from penreg.inference import hypotheses
from penreg.inference.method import Method, Tests
from penreg.report.plots import diagnostics
from penreg.report.plots.axes import Axes

_ADJUSTMENTS = (
    "bonferroni",
    "sidak",
    "holm",
    "holm-sidak",
    "simes-hochberg",
    "hommel",
    "fdr_bh",
    "fdr_by",
    "fdr_tsbh",
    "fdr_tsbky",
)
_MOST_UNEQUAL = 20
_FROM_R = {"BH": "fdr_bh", "fdr": "fdr_bh", "BY": "fdr_by", "hochberg": "simes-hochberg"}


class ColumnFacts(NamedTuple):
    """Each coefficient's term and its column's standard deviation; and the fit's n and df."""

    terms: list[Hashable]
    spreads: Vector
    nobs: int
    df_resid: float


class Inference:
    """Standard errors, tests and intervals from one named method.

    A coefficient that the data does not determine, as that of a constant or repeated column, gets
    NaN. The debiased method works on a coefficient only when it is first asked for.

    Attributes
    ----------
    method : str
        The method's name.
    alpha : float
        The intervals of `table` have the level ``1 - alpha``.
    adjust : str or None
        The adjustment behind the column ``pvalue_adj``.
    """

    def __init__(
        self,
        name: str,
        method: Method,
        fitted: pd.Series,
        *,
        alpha: float = 0.05,
        columns: Any = None,
        adjust: str | None = None,
        response: str = "y",
        facts: ColumnFacts | None = None,
    ) -> None:
        self._response = response
        names = fitted.index.get_level_values(-1).to_list()
        self._facts = facts or ColumnFacts(names, np.ones(len(names)), 0, np.inf)
        self.method, self._method, self._fitted, self._labels = name, method, fitted, fitted.index
        self.alpha = check_number("alpha", alpha, 0, 1)
        self.adjust = adjust
        if adjust is not None:
            self.adjust = check_choice("adjust", _FROM_R.get(str(adjust), adjust), _ADJUSTMENTS)
            if method.adjusted:
                raise ValueError("These p-values already allow for their number. Drop adjust=.")
        self._named = columns is not None
        self._places = method.covered
        self._places = self._find(columns)

    def __repr__(self) -> str:
        return f"<Inference: {self._method.title}, {len(self._places):,} coefficients; see .table>"

    def _require_fit(self, fitted: pd.Series) -> None:
        if not self._fitted.equals(fitted):
            raise ValueError("This inference is of another fit. Use this fit's own inference().")

    def _find(self, columns: Any) -> Indices:
        """Return the places of some names; with several outputs, a column's name gives all its."""
        if columns is None:
            return self._places
        one = isinstance(columns, str) or not isinstance(columns, Iterable)
        wanted: list[Hashable] = [columns] if one else list(columns)
        texts = hypotheses.names_of(self._labels)
        by_name: dict[str, list[int]] = {text: [k] for k, text in enumerate(texts)}
        if isinstance(self._labels, pd.MultiIndex):
            for k, label in enumerate(self._labels):
                by_name.setdefault(str(label[-1]), []).append(k)
                by_name[str(label)] = [k]
        for name in wanted:
            if str(name) not in by_name:
                advice = suggestion(name, by_name) or f" The names are {listing(texts)}."
                raise ValueError(f"No coefficient is named {shown(name)}.{advice}")
        places = dict.fromkeys(k for name in wanted for k in by_name[str(name)])
        return self._covered(np.array(list(places), dtype=np.intp))

    def _covered(self, places: Indices) -> Indices:
        if len(outside := places[~np.isin(places, self._method.covered)]):
            raise ValueError(
                f"The {self.method} method does not speak of "
                f"{listing(self._labels[outside].to_list())}. Use the debiased method for that."
            )
        return places

    def _fragility(self, places: Indices) -> str | None:
        if not len(fragile := places[self._method.fragile(places)]):
            return None
        advice = "Merge rare levels, or use the nonrobust errors for those."
        if self._method.clustered:
            advice = "Do not report their tests. If they are rare levels, merge them."
        return (
            f"The robust standard errors of {listing(self._labels[fragile].to_list())} rest on one "
            f"or two rows or clusters, and can be far too small. {advice}"
        )

    def _warn_if_unreliable(self, places: Indices) -> None:
        self._method.warn_of_overdispersion()
        if message := self._fragility(places):
            warn(message)

    def _tests(self, places: Indices) -> Tests:
        tests = self._method.tests(places)
        self._warn_if_unreliable(places)
        return tests

    def _table(self, places: Indices) -> pd.DataFrame:
        tests = self._tests(places)
        lower, upper = self._method.intervals(places, self.alpha)
        columns = {**tests._asdict(), "lower": lower, "upper": upper}
        if self._method.own_dfs:
            factor, columns["df"] = self._method.reference(places)
            columns["std_err_adj"] = factor * tests.std_err
        if self.adjust is not None:
            columns["pvalue_adj"] = self._adjusted(places, tests.pvalue)
        return pd.DataFrame(columns, index=self._labels[places])

    @property
    def _family(self) -> Indices:
        """The coefficients whose tests the adjustment counts."""
        names = self._labels.get_level_values(-1)[self._places]
        return self._places[np.asarray(names != INTERCEPT)]

    def _adjusted(self, places: Indices, pvalues: Vector) -> Vector:
        """Adjust some p-values. The family's others count as 1, which can only raise these."""
        from statsmodels.stats.multitest import multipletests

        family, adjusted = self._family, np.full(len(places), np.nan)
        counted = np.isin(places, family) & np.isfinite(pvalues)
        if self._method.least_pvalue * len(family) > self.alpha:
            warn(
                f"With so few draws, even the least possible p-value may not survive adjustment "
                f"for {len(family):,} tests. Raise n_draws to {2 * len(family) / self.alpha:,.0f}."
            )
        if counted.any():
            others = np.ones(np.count_nonzero(~np.isin(family, places)))
            with np.errstate(divide="ignore"):
                found = multipletests(np.append(pvalues[counted], others), self.alpha, self.adjust)
            adjusted[counted] = found[1][: counted.sum()]
        return adjusted

    @property
    def table(self) -> pd.DataFrame:
        """``estimate``, ``std_err``, ``statistic``, ``pvalue``, ``lower`` and ``upper``.

        If each coefficient has its own degrees of freedom, there are also ``df``, and the
        ``std_err_adj`` on which the p-values and intervals rest.
        """
        return self._table(self._places)

    @property
    def model(self) -> SimpleNamespace:
        """The ``endog_names`` and ``exog_names``, which statsmodels' ``summary_col`` reads."""
        names = hypotheses.names_of(self._labels[self._places])
        return SimpleNamespace(endog_names=self._response, exog_names=names)

    @property
    def nobs(self) -> int:
        """The number of rows fitted."""
        return self._facts.nobs

    @property
    def notes(self) -> list[str]:
        """What the method does, and what it does not promise."""
        return list(self._method.notes)

    @property
    def sigma(self) -> float | None:
        """The error's standard deviation, or the root of the dispersion; None if there is none."""
        return self._method.sigma

    @property
    def df_resid(self) -> float:
        """The degrees of freedom of the t statistics; infinite if they are normal.

        Where `table` has a column ``df``, the tests use that instead.
        """
        return self._method.df

    def _warn_if_tabulated(self) -> None:
        """Warn if statsmodels is about to print these errors beside the fit's own coefficients."""
        if not called_from(("statsmodels.iolib.", "statsmodels.imputation.")):
            return
        estimates, fitted = self.params.to_numpy(), self._fitted.to_numpy()[self._places]
        if np.any(np.abs(estimates - fitted) > 1e-3 * self.bse.to_numpy()):
            warn(
                "statsmodels pairs the penalized or selected coefficients with the errors and "
                f"stars of the {self.method} estimates, which differ from them. For numbers that "
                "belong together, use summary_col([res.inference()]), or MICE in place of MI."
            )

    def _column(self, name: str) -> pd.Series:
        values = getattr(self._tests(self._places), name)
        return pd.Series(values, index=self._labels[self._places], copy=True)

    @property
    def params(self) -> pd.Series:
        """The method's estimates."""
        return self._column("estimate")

    @property
    def bse(self) -> pd.Series:
        """Their standard errors."""
        return self._column("std_err")

    @property
    def tvalues(self) -> pd.Series:
        """Their t or z statistics."""
        return self._column("statistic")

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values, before any `adjust`."""
        return self._column("pvalue")

    def conf_int(self, alpha: float | None = None, columns: Any = None) -> pd.DataFrame:
        """Return confidence intervals.

        Parameters
        ----------
        alpha : float, optional
            The significance level; by default that of `table`.
        columns : name or list of names, optional
            The coefficients; by default those of `table`.

        Returns
        -------
        pandas.DataFrame
            The lower limits in column 0 and the upper in column 1, as in statsmodels.
        """
        alpha = self.alpha if alpha is None else check_number("alpha", alpha, 0, 1)
        places = self._find(columns)
        limits = self._method.intervals(places, alpha)
        self._warn_if_unreliable(places)
        return pd.DataFrame(limits.T, index=self._labels[places])

    def plot(
        self, ax: Axes | None = None, *, max_rows: int = 30, standardize: bool | None = None
    ) -> Axes:
        """Draw the estimates and intervals of the named `columns`, or else of those selected.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        max_rows : int, default 30
            If there are more, only this many of the most significant are drawn.
        standardize : bool, optional
            Multiply each by its column's standard deviation, so that they can be compared. By
            default that is done if those differ more than twentyfold.

        Returns
        -------
        matplotlib.axes.Axes
        """
        places = self._places
        if not self._named:
            places = self._family[self._fitted.to_numpy()[self._family] != 0]
        table, most = self._table(places), check_count("max_rows", max_rows, 1)
        rows = np.sort(np.argsort(table["pvalue"].to_numpy(), kind="stable")[:most])
        table, fitted = table.iloc[rows], self._fitted.iloc[places[rows]]
        spreads, what = self._facts.spreads[places[rows]], "coefficient"
        if standardize is None:
            standardize = spreads.max(initial=0.0) > _MOST_UNEQUAL * spreads.min(initial=np.inf)
        if check_flag("standardize", standardize):
            if np.isnan(spreads).any():
                raise NotAvailableError("This older file lacks the columns' spreads. Fit again.")
            table, fitted, what = table.mul(spreads, axis=0), fitted * spreads, "coefficient per SD"
        xlabel = f"{what} and {100 * (1 - self.alpha):g}% interval: {self._method.title}"
        ax = diagnostics.intervals(ax, table, fitted, xlabel)
        if len(rows) < len(places):
            ax.set_title(f"the {len(rows)} most significant of {len(places):,}", fontsize="medium")
        return ax

    def cov_params(self, columns: Any = None) -> pd.DataFrame:
        """Return the covariance of the estimates.

        Parameters
        ----------
        columns : name or list of names, optional
            The coefficients; by default those of `table`.

        Returns
        -------
        pandas.DataFrame
        """
        places = self._find(columns)
        try:
            check_design_size(len(places), len(places))
        except MemoryError as error:
            raise type(error)(
                f"The covariance of {len(places):,} coefficients would not fit in memory. Name "
                "those that you need: cov_params(columns=[...])."
            ) from None
        labels = self._labels[places]
        self._method.warn_of_overdispersion()
        return pd.DataFrame(self._method.covariance(places), index=labels, columns=labels)

    def _test(self, test: Any, r_matrix: Any) -> Any:
        hypothesis = hypotheses.read_hypothesis(r_matrix, self._labels)
        places = self._covered(hypothesis.places)
        covariance, estimates = self._method.covariance(places), self._tests(places).estimate
        if len(unknown := places[np.isnan(estimates + covariance.diagonal())]):
            raise NotAvailableError(
                f"The data does not determine {listing(self._labels[unknown].to_list())}: such a "
                "column is constant, left out, or a combination of others. Test the rest."
            )
        reference = self._method.joint_reference(places, hypothesis.loadings)
        return test(hypothesis, estimates, reference)

    def t_test(self, r_matrix: Any) -> Any:
        """Test linear combinations of the coefficients, each by itself.

        Parameters
        ----------
        r_matrix : str, array or tuple
            Text such as ``"a = b, c = 1"``, a matrix R with a column for each coefficient, or a
            pair (R, q) for ``R @ params = q``. A name that is a number goes in backticks.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        return self._test(hypotheses.t_test, r_matrix)

    def wald_test(self, r_matrix: Any, scalar: bool = True) -> Any:
        """Test linear combinations of the coefficients together, by F or χ².

        Parameters
        ----------
        r_matrix : str, array or tuple
            As in `t_test`.
        scalar : bool, default True
            Accepted for statsmodels' sake. The statistic is always a number.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        return self._test(hypotheses.wald_test, r_matrix)

    def f_test(self, r_matrix: Any) -> Any:
        """Test linear combinations of the coefficients together, by F.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As in `t_test`.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            Where `wald_test` has χ², the denominator has the fit's residual degrees of freedom.
        """
        return self._test(partial(hypotheses.f_test, df_resid=self._facts.df_resid), r_matrix)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Any = None,
        combine_terms: Any = None,
        scalar: bool = True,
    ) -> Any:
        """Test each term's coefficients together, with all the other terms in the model.

        Parameters
        ----------
        skip_single : bool, default False
            Leave out the terms of one coefficient.
        extra_constraints : list of (name, hypothesis), optional
            More tests, with hypotheses as in `t_test`.
        combine_terms : list of str, optional
            For each, one test of all the terms whose names contain it.
        scalar : bool, default True
            Accepted for statsmodels' sake.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Coefficients that the data does not determine are left out of their terms.
        """
        places = self._places[np.isfinite(self._tests(self._places).estimate)]
        terms = np.array([str(self._facts.terms[k]) for k in places], dtype=object)
        tested = {term: places[terms == term] for term in dict.fromkeys(terms)}
        tested = {term: own for term, own in tested.items() if len(own) > 1 or not skip_single}
        sets = list(tested.items())
        for part in [combine_terms] if isinstance(combine_terms, str) else combine_terms or []:
            if not len(own := places[[part in term for term in terms]]):
                raise ValueError(f"No term's name contains {shown(part)}. See params.")
            sets.append((part, own))
        tests = [(name, self._test_of_all(own)) for name, own in sets]
        tests += [(name, self.wald_test(one)) for name, one in extra_constraints or []]
        return hypotheses.table_of_tests(tests, bool(np.isfinite(self.df_resid)))

    def _test_of_all(self, places: Indices) -> Any:
        """Test that some coefficients are zero. A multinomial's sum to zero, so fewer suffice."""
        covariance = self._method.covariance(places)
        kept = places[hypotheses.independent(covariance)]
        loadings = np.eye(len(kept))
        hypothesis = hypotheses.Hypothesis(kept, loadings, np.zeros(len(kept)))
        try:
            reference = self._method.joint_reference(kept, loadings)
            if len(kept) == len(places) or isinstance(self._labels, pd.MultiIndex):
                return hypotheses.wald_test(hypothesis, self._tests(kept).estimate, reference)
        except ValueError:
            pass
        # The coefficients outnumber the clusters.
        return None
