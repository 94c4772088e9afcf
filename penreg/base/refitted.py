"""The unpenalized fit on the selected columns, in which a model's assumptions are tested."""

from functools import cached_property
from typing import Any

import numpy as np

from penreg.arrays import Indices, Vector
from penreg.base.regression_results import RegressionResults
from penreg.errors import NoEstimateError, NotAvailableError
from penreg.inference.noise import Assumptions
from penreg.inference.refit import Refit


class Refitted(RegressionResults):
    """Results without an intercept. Shrinkage would distort a test at their own coefficients."""

    @cached_property
    def _refitted(self) -> tuple[Indices, Vector, Vector]:
        """The independent selected columns, their standardized coefficients, and η."""
        whole, chosen = self._context.regression, np.append(self._slopes[0] != 0, False)
        if not chosen.any():
            raise NotAvailableError("No column is selected, so none can be checked. Lower lam.")
        try:
            if chosen.sum() >= self._loss.effective_size:
                raise NoEstimateError("they are as many as the events")
            return Refit(whole, chosen, Assumptions()).independent_fit()
        except NoEstimateError as error:
            raise NotAvailableError(
                f"The check needs the unpenalized fit on the selected columns, and there is none: "
                f"{error}. Check a fit with fewer columns."
            ) from None

    def _tested(self, terms: bool) -> dict[Any, Any]:
        """Return the places of each term's columns, or of each column; and then of all."""
        columns, places = self._refitted[0], dict[Any, Any]()
        for place, j in enumerate(columns):
            label = (self._design.terms if terms else self._design.names)[j]
            places.setdefault("GLOBAL (the column)" if label == "GLOBAL" else label, []).append(
                place
            )
        return {name: np.array(own) for name, own in places.items()} | {
            "GLOBAL": np.arange(len(columns))
        }
