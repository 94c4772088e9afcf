"""What results have if they hold rows of coefficients for a design's columns."""

from collections.abc import Hashable
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from penreg.arrays import Matrix, Vector
from penreg.base.context import RegressionContext
from penreg.base.results import Results
from penreg.design.design import Design
from penreg.design.sparse import is_sparse
from penreg.errors import NotAvailableError
from penreg.report.plots import diagnostics
from penreg.report.plots.axes import Axes


class LinearResults(Results):
    """A row of coefficients for each output, component or segment."""

    _context: RegressionContext
    # What a summary calls the fit's own coefficients, beside a method's estimates.
    _own_column: ClassVar[str] = "penalized"

    def _hold(self, values: Matrix) -> tuple[Design, Matrix, Vector]:
        """Take the rows of coefficients, and return the fields of a `LinearPredictor`."""
        first = int(self._context.intercept)
        self._design, self._values = self._context.design, values
        self._slopes, self._intercepts = values[:, first:].copy(), values[:, :first].sum(axis=1)
        return self._design, self._slopes, self._intercepts

    @property
    def _headline(self) -> str:
        return f"{len(self.selected):,} of {len(self._design.names):,} columns selected"

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._headline}>"

    @property
    def selected(self) -> list[Hashable]:
        """The names of the columns that have any coefficient but zero, without the intercept."""
        return [self._design.names[j] for j in np.flatnonzero(self._slopes.any(axis=0))]

    @property
    def constant_columns(self) -> list[Hashable]:
        """The names of the columns that do not vary, and so have a coefficient of zero."""
        varies = self._context.regression.columns.usable[:-1]
        constant = np.flatnonzero(~varies & ~self._slopes.any(axis=0))
        return [*(self._design.names[j] for j in constant), *self._design.empty]

    @property
    def fittedvalues(self) -> pd.Series:
        """What `predict` gives for the training rows."""
        return self._predictor.predict()

    @property
    def resid(self) -> pd.Series:
        """The response minus `fittedvalues`."""
        return self._context.whole_loss.y - self.fittedvalues

    def plot_residuals(self, ax: Axes | None = None, *, kind: str = "fitted") -> Axes:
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
        fitted, residuals = self._residuals_to_plot()
        if residuals.ndim > 1:
            raise NotAvailableError("This plot is for one response. See res.resid.")
        return diagnostics.residuals(ax, fitted, residuals, kind)

    def _residuals_to_plot(self) -> tuple[pd.Series, pd.Series]:
        """Return what `plot_residuals` draws, each named for its axis."""
        resid = self.resid
        named = resid.rename("residual") if resid.ndim == 1 else resid
        return pd.Series(np.ravel(self.fittedvalues), name="fitted value"), named

    def _training_data(self) -> dict[str, Any]:
        if not len((design := self._design).index):
            return super()._training_data()
        exog, response = design.matrix, design.response
        endog = pd.DataFrame(response.values, design.index, response.parts)
        if response.labels is not None:
            endog = endog.map(lambda code: response.labels[int(code)])
        return {
            "exog": exog if is_sparse(exog) else pd.DataFrame(exog, design.index, design.names),
            "endog": endog.squeeze(axis=1),
        }
