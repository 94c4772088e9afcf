"""The solutions along a sequence of `lam`."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from penreg.arrays import Mask
from penreg.base.context import RegressionContext
from penreg.base.path import RegressionPath
from penreg.checks import check_number
from penreg.estimation.fits import Fits
from penreg.inference.mfdr import expected_false
from penreg.losses import Cox
from penreg.models.glm.convexity import locally_convex
from penreg.models.glm.cox import CoxResults
from penreg.models.glm.results import PenalizedResults
from penreg.tuning.choice import Selection, warn_of_doubts

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PenalizedPath(RegressionPath):
    """The solutions along a decreasing sequence of `lam`, as ``fit_path`` returns them.

    Attributes
    ----------
    model
        The model that was fitted. Every kind of path has it.
    """

    @property
    def locally_convex(self) -> Mask:
        """True for each `lam` before the first at which the objective may not be locally convex.

        From there on other local solutions may lie near. A convex penalty has True throughout.
        """
        return locally_convex(self._fits.problem, self._fits.solution)

    @property
    def table(self) -> pd.DataFrame:
        """For each `lam`: ``nonzero``, ``df_model``, ``deviance``, ``llf``, ``aic`` and ``bic``."""
        self._context.warn_of_weights()
        fits = self._fits
        llf = fits.loss.log_likelihood(fits.deviance)
        columns = {
            "nonzero": fits.nonzero,
            "df_model": fits.df - fits.intercept_df,
            "deviance": fits.deviance,
            "llf": llf,
            "aic": 2 * fits.df - 2 * llf,
            "bic": np.log(fits.loss.bic_size) * fits.df - 2 * llf,
        }
        return pd.DataFrame(columns, index=self._index)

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
        self._context.warn_of_weights()
        false, selected = expected_false(self._context.estimator, self._fits.unrelaxed)
        rate = false / np.maximum(selected, 1)
        columns = {"expected_false": false, "selected": selected, "mfdr": rate}
        return pd.DataFrame({k: v[: len(self)] for k, v in columns.items()}, index=self._index)

    def plot_mfdr(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the marginal false discovery rate of `mfdr` against `lam`.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from penreg.report.plots import tuning

        table = self.mfdr()
        return tuning.along(ax, table["mfdr"], "marginal false discovery rate", table["selected"])

    def at(self, lam: float) -> PenalizedResults:
        """Return the full results at one `lam`.

        Parameters
        ----------
        lam : float
            Any value of at least 0. One that is not on the path is solved, never interpolated.

        Returns
        -------
        PenalizedResults
        """
        lam, context, fits = check_number("lam", lam, 0, ends="[)"), self._context, self._fits
        on_path = np.flatnonzero(fits.lams == lam)
        if len(on_path):
            return results_of(context, fits, Selection(int(on_path[0])), self)
        # A nonconvex penalty must take this path's own way down, to stay on its local solution.
        above = (
            fits.lams[:0]
            if fits.problem.penalty.kind.convex or lam == 0
            else fits.lams[fits.lams > lam]
        )
        fits = context.relaxed(context.estimator.fit_at(lam, context.control, by_way_of=above))
        warn_of_doubts(fits, Selection(0), context.control)
        return results_of(context, fits, Selection(0), self)


def results_of(
    context: RegressionContext, fits: Fits, choice: Selection, path: PenalizedPath | None
) -> PenalizedResults:
    """Return the results of the kind that the family has."""
    if not context.has_rows:
        from penreg.models.glm.dask.results import PartitionedResults

        return PartitionedResults(context, fits, choice, path)
    return (CoxResults if isinstance(fits.loss, Cox) else PenalizedResults)(
        context, fits, choice, path
    )
