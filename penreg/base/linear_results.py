"""What results have if they hold rows of coefficients for a design's columns."""

from collections.abc import Hashable
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Matrix, Vector
from penreg.base.context import RegressionContext
from penreg.base.results import Results
from penreg.design.design import Design
from penreg.design.sparse import is_sparse
from penreg.errors import NotAvailableError
from penreg.penalties import Penalty
from penreg.report.plots import diagnostics
from penreg.report.plots.axes import Axes


class LinearResults(Results):
    """A row of coefficients for each output, component or segment."""

    _context: RegressionContext
    # What a summary calls the fit's own coefficients, beside a method's estimates.
    _own_column: ClassVar[str] = "penalized"

    # The columns that are shown as NaN.
    _aliased: Indices = np.zeros(0, dtype=np.intp)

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
    def aliased(self) -> list[Hashable]:
        """The columns that ``lam=0`` dropped, as combinations of earlier ones. They show as NaN."""
        return [self._design.names[j] for j in self._aliased]

    @property
    def _left_out(self) -> Indices:
        """The places in `params` of the coefficients that no fit of this model could have."""
        whole = self._context.regression
        absent = ~whole.base.allowed[: -whole.loss.outputs : whole.loss.outputs]
        return int(whole.intercept) + np.flatnonzero(absent & ~self._slopes.any(axis=0))

    @property
    def penalty(self) -> Penalty | None:
        """The penalty object that was fitted, with the chosen value of any tuned parameter."""
        return self._context.regression.penalty

    @property
    def by_penalty(self) -> pd.DataFrame:
        """For each value of the penalty's tuned parameters: its ``lam``, score and ``nonzero``."""
        if self._selection.by_penalty is None:
            raise NotAvailableError(
                "No parameter of the penalty was tuned. Give a list, as in MCP(gamma=[2, 3, 8])."
            )
        return self._selection.by_penalty.copy()

    @property
    def constant_columns(self) -> list[Hashable]:
        """The names of the columns that do not vary, and so have a coefficient of zero."""
        varies = self._context.regression.columns.usable[:-1]
        constant = np.setdiff1d(np.flatnonzero(~varies & ~self._slopes.any(axis=0)), self._aliased)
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
