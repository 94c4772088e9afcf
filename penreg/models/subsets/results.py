"""What the results of a search among subsets of the columns share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Mask, Vector
from penreg.base.coefficient_table import Request, coefficient_table
from penreg.base.context import RegressionContext
from penreg.base.describe import add_convergence, add_data, add_fit, add_model
from penreg.base.inference import Inference
from penreg.base.inference_mixin import Inferring
from penreg.base.regression import RegressionResults
from penreg.base.selection_methods import SelectionMethods
from penreg.errors import NotAvailableError, listing, unavailable
from penreg.estimation.estimator import Estimator
from penreg.inference.method import Method
from penreg.report.summary import Report, number
from penreg.tuning.grid_validation import GridValidation
from penreg.tuning.measures import measure_named
from penreg.tuning.units import Units


@dataclass(frozen=True, eq=False)
class _SubsetMethods(SelectionMethods):
    """`search` gives the coefficients, in the units of the data, that it finds in some rows."""

    chosen: Mask
    search: Callable[[Estimator], Vector]

    @property
    def _selected(self) -> Mask:
        return self.chosen

    def _select(self, half: Estimator, units: Units, rng: np.random.Generator) -> Vector:
        return np.append(self.search(half)[int(half.intercept) :], 0) * half.columns.scale


class SubsetResults(RegressionResults, Inferring):
    """The fit of the subset that a search found."""

    converged: bool
    kkt: float
    path = unavailable("A search among subsets has no path of lam. See res.summary().")

    def __init__(
        self, context: RegressionContext, values: Vector, cv: GridValidation | None
    ) -> None:
        super().__init__(context, values[None])
        self._cv, self._values = cv, values
        self.notes: list[str] = []

    def _search(self, estimator: Estimator) -> Vector:
        """Return the coefficients that the search finds in other rows, with the same options."""
        raise NotImplementedError

    @property
    def cv(self) -> GridValidation:
        """The cross-validation that chose the search's options."""
        if self._cv is None:
            raise NotAvailableError("This fit was not cross-validated. Use model.fit().")
        return self._cv

    def _method(self, name: str, options: dict[str, Any]) -> Method:
        chosen = np.append(self._slopes[0] != 0, self._context.estimator.intercept)
        return _SubsetMethods(self._context, chosen, self._search).build(name, options)

    @property
    def _usual(self) -> str:
        return "debiased"

    @property
    def _flat_params(self) -> pd.Series:
        return pd.Series(self._values, index=self._context.labels)

    def inference(
        self,
        method: str = "debiased",
        *,
        alpha: float = 0.05,
        columns: Any = None,
        adjust: str | None = None,
        **options: Any,
    ) -> Inference:
        """Return standard errors, p-values and intervals by a named method.

        Parameters
        ----------
        method : {"debiased", "split", "refit"}, default "debiased"
            Inference in the model of all the columns; the search on half of the rows, tested on
            the other half; or the usual table of the selected columns, which ignores the search.
        alpha, columns, adjust, **options
            As in `PenalizedResults.inference`.

        Returns
        -------
        Inference
        """
        return self._inference(method, options, alpha=alpha, columns=columns, adjust=adjust)

    def _coefficients(self, report: Report, request: Request) -> dict[str, pd.DataFrame]:
        """Return the table of coefficients, under a title that says whose tests it shows."""
        table = coefficient_table(report, self, self._context, request)
        whole = report.model.get("Inference", "").startswith("debiased")
        title = f"Estimates and tests in the full model of all {len(self._design.names):,} columns"
        return {title * whole: table}

    def _report(self, title: str, facts: dict[str, str], chosen: Any) -> Report:
        """Return the head of a summary. `chosen` is the fit's row in the table of `cv`."""
        report, context = Report(title), self._context
        add_model(report, self, context, penalty=False)
        report.model |= facts | {"Chosen by": "user"}
        if (cv := self._cv) is not None:
            rule = "best" if chosen == cv.best else "1 SE"
            report.model["Chosen by"] = f"{cv.n_folds}-fold CV ({rule})"
            mean, se, _ = cv.table.loc[chosen]
            measure = measure_named(cv.measure, self._loss).title
            report.model[f"CV {measure}"] = f"{number(mean)} (SE {number(se, 2)})"
        add_convergence(report, self)
        add_fit(report, self, context)
        report.notes += self.notes
        if forced := [
            self._design.names[j] for j in np.flatnonzero(context.estimator.factors == 0)
        ]:
            report.notes.append(f"Forced into the model: {listing(forced, 10)}.")
        add_data(report, self, context)
        return report
