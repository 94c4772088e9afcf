"""A mixture's solutions along a sequence of `lam`."""

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.base.context import RegressionContext
from penreg.base.path import CoefficientPath
from penreg.checks import check_number
from penreg.models.mixture.alignment import by_share, matching
from penreg.models.mixture.choice import cells, grid_table
from penreg.models.mixture.diagnostics import diagnostics_of
from penreg.models.mixture.em import MixtureFit, run_em
from penreg.models.mixture.plan import coefficients
from penreg.models.mixture.results import MixtureResults
from penreg.models.mixture.selection import Selection
from penreg.solvers.problem import Control


class MixturePath(CoefficientPath):
    """The sound solutions of one number of components, along a decreasing sequence of `lam`.

    A label follows its component along the path. The labels are those of the fit that the rule
    chose, or for ``fit_path`` of the one that BIC would choose.
    """

    def __init__(self, context: RegressionContext, selection: Selection) -> None:
        super().__init__(context)
        self._context = context
        self._track = track = selection.track.copy()
        for (_, position), fit in list(cells([track])):
            if not fit.degeneracy:
                track.polish(position)
        found = [fit for _, fit in cells([track])]
        self._fits = [fit for fit in found if not fit.degeneracy or fit is selection.fit]
        self._beyond = next((fit.degeneracy for fit in found if fit.lam < self._fits[-1].lam), None)
        middle = next(k for k, fit in enumerate(self._fits) if fit.lam == selection.fit.lam)
        self._orders = [by_share(selection.fit.parameters)] * len(self._fits)
        for k in [*range(middle + 1, len(self._fits)), *range(middle - 1, -1, -1)]:
            self._orders[k] = self._matched(self._fits[k], k - 1 if k > middle else k + 1)

    def _matched(self, fit: MixtureFit, neighbour: int) -> Indices:
        """Return the order of a fit's components that agrees with the labels at a place."""
        mixture = self._track.mixture
        reference = mixture.posterior(self._fits[neighbour].parameters)[self._orders[neighbour]]
        return matching(mixture, reference, fit.parameters)

    @property
    def lams(self) -> Vector:
        """The values of `lam`, the largest first."""
        return np.array([fit.lam for fit in self._fits])

    def _frame(self, values: list[Matrix], columns: pd.Index) -> pd.DataFrame:
        rows = [one[order].ravel() for one, order in zip(values, self._orders, strict=True)]
        return pd.DataFrame(np.array(rows), index=self._index, columns=columns)

    @property
    def _components(self) -> pd.Index:
        return pd.Index(np.arange(self._track.count), name="component")

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients, with a row for each `lam`. ``params[k]`` is component k's frame."""
        tables = [coefficients(self._context.estimator, fit.parameters) for fit in self._fits]
        return self._frame(
            tables, pd.MultiIndex.from_product([self._components, self._context.labels])
        )

    @property
    def mixing(self) -> pd.DataFrame:
        """The shares, with a row for each `lam`."""
        return self._frame([fit.parameters.shares for fit in self._fits], self._components)

    @property
    def sigma(self) -> pd.DataFrame:
        """The errors' standard deviations, with a row for each `lam`."""
        return self._frame([fit.parameters.sigmas for fit in self._fits], self._components)

    @property
    def table(self) -> pd.DataFrame:
        """By `lam`: ``nonzero``, ``df_model``, ``llf``, ``aic``, ``bic``, ``icl`` and ``kkt``."""
        table = grid_table([self._track], {}).droplevel("n_components")
        return table.drop(columns="flaw").loc[self.lams]

    @property
    def kkt(self) -> Vector:
        """The largest violation of the optimality conditions over `lam`, at each `lam`."""
        return self.table["kkt"].to_numpy()

    @property
    def converged(self) -> Mask:
        """Whether each solution is within `tol`."""
        return np.array([fit.converged for fit in self._fits])

    @property
    def stop_reason(self) -> str | None:
        """Why the path ends early, or None if it is complete."""
        if self.lams[-1] == self._track.lams[self._track.wanted[-1]]:
            return None
        return f"degenerate: {self._beyond or 'no sound fit was found'}"

    def at(self, lam: float) -> MixtureResults:
        """Return the full results at one `lam`, with the path's labels and the largest first.

        Parameters
        ----------
        lam : float
            Any value of at least 0. One that is not on the path is solved from the nearest that is.

        Returns
        -------
        MixtureResults
        """
        lam, track = check_number("lam", lam, 0, ends="[)"), self._track
        nearest = int(np.abs(self.lams - lam).argmin())
        fit, order = self._fits[nearest], self._orders[nearest]
        if fit.lam != lam:
            if lam == 0:
                self._context.estimator.fit_at(0.0, Control())
            fit = run_em(track.mixture, lam, fit.parameters, track.control, exact=True)
            order = self._matched(fit, nearest)
        context = self._context
        notes = diagnostics_of(track, fit, [], 0, context.estimator, context.design.index)
        selection = Selection(track, fit, notes=notes)
        return MixtureResults(self._context, selection, np.argsort(order), self)
