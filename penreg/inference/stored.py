"""A method of inference whose answers were worked out before the results were saved."""

from typing import Any

import numpy as np

from penreg.arrays import Indices, Matrix
from penreg.errors import NotAvailableError
from penreg.inference.method import JointReference, Method, Tests, critical_value


class Stored(Method):
    """Its table has the rows of `Tests` and the two limits, and a column for each coefficient."""

    def __init__(self, saved: dict[str, Any]) -> None:
        self._saved, self.covered, facts = saved, saved["places"], saved["facts"]
        self.title, self.notes, self.df = facts["title"], facts["notes"], facts["df"]
        self.sigma, self.adjusted = facts["sigma"], facts["adjusted"]
        self.overdispersion = facts["overdispersion"]
        self.own_dfs = "reference" in saved

    def reference(self, places: Indices) -> Matrix:
        if not self.own_dfs:
            return super().reference(places)
        return self._saved["reference"][:, self._columns(places)]

    def joint_reference(self, places: Indices, loadings: Matrix) -> JointReference:
        """Give a combination the least df, and the largest factor, of its coefficients."""
        factors, dfs = self.reference(places)
        each = np.where(loadings != 0, dfs, np.inf).min(axis=1)
        return JointReference(self.covariance(places) * factors.max() ** 2, each, dfs.min())

    def _columns(self, places: Indices) -> Indices:
        order = np.argsort(self.covered)
        return order[self.covered[order].searchsorted(places)]

    def tests(self, places: Indices) -> Tests:
        return Tests(*self._saved["table"][:4, self._columns(places)])

    def intervals(self, places: Indices, alpha: float) -> Matrix:
        table = self._saved["table"][:, self._columns(places)]
        if alpha == self._saved["alpha"]:
            return table[4:]
        if not self._saved["wald"]:
            raise NotAvailableError(
                f"These intervals were saved at alpha={self._saved['alpha']:g} only."
            )
        factor, df = self.reference(places)
        return table[0] + np.outer([-1, 1], critical_value(alpha, df) * factor * table[1])

    def covariance(self, places: Indices) -> Matrix:
        if self._saved["covariance"] is None:
            raise NotAvailableError("No covariance was saved. Fit the model again to get one.")
        return self._saved["covariance"][np.ix_(*[self._columns(places)] * 2)]
