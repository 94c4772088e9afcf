"""What results have if they hold rows of coefficients for a design's columns."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from penreg.arrays import Matrix, Vector
from penreg.base.results import Savable
from penreg.design.blocks import combinations
from penreg.design.design import Design
from penreg.errors import NotAvailableError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Coefficients(Savable):
    """A row of coefficients for each output, component or segment."""

    _design: Design
    _intercepts: Vector
    _slopes: Matrix

    def _hold(self, design: Design, values: Matrix) -> None:
        """Take the rows of `values`, which begin with the intercept if there is one."""
        first = values.shape[1] - len(design.names)
        self._design, self._slopes = design, values[:, first:].copy()
        self._intercepts = values[:, :first].sum(axis=1)

    def _by_row(self, matrix: Any) -> Matrix:
        """Return the linear predictors of each row of coefficients, without the offset."""
        return combinations(self._slopes, matrix) + self._intercepts[:, None]

    @property
    def selected(self) -> list[Hashable]:
        """The names of the columns that have any coefficient but zero, without the intercept."""
        return [self._design.names[j] for j in np.flatnonzero(self._slopes.any(axis=0))]

    @property
    def fittedvalues(self) -> pd.Series:
        """What `predict` gives for the training rows."""
        return self.predict()  # type: ignore[attr-defined]

    def plot_residuals(self, ax: "Axes | None" = None, *, kind: str = "fitted") -> "Axes":
        """Draw a diagnostic of the residuals.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        kind : {"fitted", "scale", "qq"}, default "fitted"
            The residuals against the fitted values, with their binned means; the roots of their
            sizes likewise; or their quantiles against the normal ones. A GLM's are deviance
            residuals against the linear predictor, and a Cox model's are martingale residuals.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from penreg.report.plots import diagnostics

        fitted, residuals = self._residuals_to_plot()
        if residuals.ndim > 1:
            raise NotAvailableError("This plot is for one response. See res.resid.")
        return diagnostics.residuals(ax, fitted, residuals, kind)

    def _residuals_to_plot(self) -> tuple[pd.Series, pd.Series]:
        """Return what `plot_residuals` draws, each named for its axis."""
        resid = self.resid  # type: ignore[attr-defined]
        named = resid.rename("residual") if resid.ndim == 1 else resid
        return pd.Series(np.ravel(self.fittedvalues), name="fitted value"), named
