"""What the results of a search among subsets of the columns share."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from penreg.arrays import Mask, Vector
from penreg.base.coefficient_table import coefficient_table
from penreg.base.context import RegressionContext
from penreg.base.cross_validation import GridValidation
from penreg.base.describe import add_convergence, add_data, add_fit, add_model, add_score
from penreg.base.inference import Inference
from penreg.base.inference_table import Request
from penreg.base.post_selection import PostSelectionMethods, PostSelectionResults
from penreg.errors import ConvergenceWarning, NotAvailableError, listing, unavailable, warn
from penreg.estimation.estimator import Estimator
from penreg.inference.registry import Methods
from penreg.report.summary import Report
from penreg.tuning.folds import Fold, packed
from penreg.tuning.measures import measure_named
from penreg.tuning.units import Units


@dataclass(frozen=True, eq=False)
class _SubsetMethods(PostSelectionMethods):
    """`search` gives the coefficients, in the units of the data, that it finds in some rows."""

    chosen: Mask
    search: Callable[[Estimator], Vector]

    @property
    def _selected(self) -> Mask:
        return self.chosen

    def _select(self, half: Estimator, units: Units, rng: np.random.Generator) -> Vector:
        return np.append(self.search(half)[int(half.intercept) :], 0) * half.columns.scale


class SubsetResults(PostSelectionResults):
    """The fit of the subset that a search found."""

    path = criterion = unavailable("A search among subsets has no path of lam. See res.summary().")

    def __init__(
        self, context: RegressionContext, values: Vector, cv: GridValidation | None
    ) -> None:
        super().__init__(context, values=values[None])
        self._cv = cv
        self.notes: list[str] = []

    @property
    def _diagnostics(self) -> list[str]:
        return self.notes

    def _warned(self) -> Self:
        if not self.converged:
            warn("The fit of the selected columns did not converge.", ConvergenceWarning)
        return super()._warned()

    @abstractmethod
    def _search(self, estimator: Estimator) -> Vector:
        """Return the coefficients that the search finds in other rows, with the same options."""

    @property
    def cv(self) -> GridValidation:  # type: ignore[override]
        """The cross-validation that chose the search's options."""
        if self._cv is None:
            raise NotAvailableError("This fit was not cross-validated. Use model.fit().")
        return replace(self._cv, _predictions=self._out_of_fold)

    def _with_folds(self, folds: list[Fold]) -> Self:
        self._folds = packed(folds, len(self._context.rows))
        return self

    def _without(self, fold: Fold) -> dict[str, Any]:
        return self._linear_fields(self._search(self._context.regression.subset(fold.train))[None])

    @property
    def _methods(self) -> Methods:
        chosen = np.append(self._slopes[0] != 0, self._context.intercept)
        return _SubsetMethods(self._context, chosen, self._search)

    def _shares_estimates(self, inference: Inference) -> bool:
        return inference.method == "refit" and self._own_column == "stepwise"

    def _begin_report(self, title: str, facts: dict[str, str], request: Request) -> Report:
        """Return a summary up to its coefficients."""
        report, names = Report(title), self._design.names
        add_model(report, self, penalty=False)
        report.model |= facts | {"Chosen by": "user"}
        if (cv := self._cv) is not None:
            measure, chosen = measure_named(cv.measure, self._loss), self._tuned_value
            add_score(report, cv.n_folds, chosen == cv.best, measure, cv.table.loc[chosen])
        add_convergence(report, self)
        add_fit(report, self)
        if forced := [names[j] for j in np.flatnonzero(self._context.regression.factors == 0)]:
            report.notes.append(f"Forced into the model: {listing(forced, 10)}.")
        add_data(report, self)
        table = coefficient_table(report, self, request)
        whole = report.model.get("Inference", "").startswith("debiased")
        title = f"Estimates and tests in the full model of all {len(names):,} columns"
        report.tables[title * whole] = table
        return report
