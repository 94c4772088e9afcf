"""The results of a stepwise search."""

from collections.abc import Callable, Hashable

import numpy as np
import pandas as pd

from penreg.arrays import Vector
from penreg.base.context import RegressionContext
from penreg.base.cross_validation import GridValidation
from penreg.base.inference_table import Request
from penreg.errors import listing
from penreg.estimation.estimator import Estimator
from penreg.models.subsets.results import SubsetResults
from penreg.models.subsets.stepwise import Stepwise, Walk
from penreg.report.summary import Report


class StepwiseResults(SubsetResults):
    """One fit of a `StepwiseGLM`.

    Attributes
    ----------
    model : StepwiseGLM
        The model that was fitted.
    params : pandas.Series
        The maximum likelihood fit of the selected terms, ``Intercept`` first. The rest are zero.
    selected_terms : list
        The terms of that fit. `selected` has their columns.
    steps : pandas.DataFrame
        Each step's ``action`` and ``term``, and the ``df``, ``deviance``, ``llf``, ``ebic`` and
        ``bic`` after it. The criteria have the penalties of `eta1` and `eta2`.
    eta1, eta2 : float
        The weights in the two criteria.
    separated : bool
        Whether the maximum likelihood fit is infinite, so that `params` is a shrunk one.
    lam : float
        Zero: there is no penalty.
    nobs, converged, kkt
        As in `PenalizedResults`.
    notes : list of str
        Warnings about the fit.
    """

    _own_column = "stepwise"

    def __init__(
        self,
        context: RegressionContext,
        begin: Callable[[Estimator], Stepwise],
        etas: tuple[float, float],
        cv: GridValidation | None,
    ) -> None:
        search = begin(context.regression)
        walk = search.walk(*etas)
        super().__init__(context, search.coefficients(walk), cv)
        self._begin, (self.eta1, self.eta2), self.lam = begin, etas, 0.0
        last, design = walk.steps[-1].subset, context.design
        solution, self.separated = search.estimate(last)
        self.converged, self.kkt = bool(solution.converged[0]), float(solution.violations[0])
        columns = np.setdiff1d(search.neighbours.all_columns(last.terms), len(design.names))
        self.selected_terms: list[Hashable] = list(dict.fromkeys(design.terms[j] for j in columns))
        self.steps = self._table_of(search, walk)
        if self.separated:
            self.notes.append(
                f"The selected terms have no finite estimate: {self._loss.divergence}. The "
                "coefficients are those of a response shrunk a little towards its mean, so their "
                "sizes mean little. Merge rare levels, or use PenalizedGLM."
            )
        if walk.capped and context.options.grid.max_selected is None:
            self.notes.append(
                "The forward steps ended at the most columns that these rows allow, and not by "
                "EBIC. Raise eta1, or set max_selected."
            )
        self._capped = walk.capped
        self._dependent = [design.names[j] for j in np.setdiff1d(columns, last.members)]

    def _table_of(self, search: Stepwise, walk: Walk) -> pd.DataFrame:
        rows, (forward, backward) = [], search.df_penalties(self.eta1, self.eta2)
        for action, term, subset in walk.steps:
            misfit, df = search.misfits([subset.value])[0], len(subset.members)
            name = "" if term is None else self._design.terms[search.neighbours.columns[term][0]]
            fit = float(self._loss.deviance(max(subset.value, 0))), -misfit / 2
            rows.append([action, name, df, *fit, misfit + forward * df, misfit + backward * df])
        names = ["action", "term", "df", "deviance", "llf", "ebic", "bic"]
        return pd.DataFrame(rows, columns=names).rename_axis("step")

    @property
    def _tuned_value(self) -> tuple[float, float]:
        return self.eta1, self.eta2

    def _search(self, estimator: Estimator) -> Vector:
        search = self._begin(estimator)
        return search.coefficients(search.walk(self.eta1, self.eta2))

    def _report(self, request: Request) -> Report:
        facts = {"eta1, eta2": f"{self.eta1:g}, {self.eta2:g}"}
        report = self._begin_report("Stepwise Selection Results", facts, request)
        if self._capped and self._context.options.grid.max_selected is not None:
            report.notes.append("The forward steps ended at max_selected, and not by EBIC.")
        if self._dependent:
            report.notes.append(
                f"A combination of other columns, and so left at zero: {listing(self._dependent)}."
            )
        steps = self.steps.iloc[: request.most + 1]
        if len(steps) < len(self.steps):
            report.notes.append("The first steps are shown. See res.steps for all.")
        shown = steps[["deviance", "ebic", "bic"]].map("{:.2f}".format)
        shown.insert(0, "df", steps["df"].map(str))
        shown.index = [f"{step.action} {step.term}".strip() for step in steps.itertuples()]
        report.tables["Steps"] = shown
        return report
