"""What the paths of all the models have in common."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import pandas as pd

from penreg.arrays import Mask, Vector
from penreg.base.context import RegressionContext
from penreg.checks import check_count, check_flag
from penreg.estimation.fits import Fits

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Path(ABC):
    """Solutions along a decreasing sequence of `lam`.

    Attributes
    ----------
    model
        The model that was fitted.
    """

    def __init__(self, model: Any) -> None:
        self.model = model

    def __len__(self) -> int:
        return len(self.lams)

    def __repr__(self) -> str:
        first, last = self.lams[[0, -1]]
        return f"<{type(self).__name__}: {len(self)} values of lam from {first:.4g} to {last:.4g}>"

    @property
    @abstractmethod
    def lams(self) -> Vector:
        """The values of `lam`, the largest first."""

    @property
    def _index(self) -> pd.Index:
        return pd.Index(self.lams, name="lam")

    def plot(
        self, ax: "Axes | None" = None, *, labels: int = 10, standardize: bool = True
    ) -> "Axes":
        """Draw each coefficient against `lam`; for a graph, the number of edges.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        labels : int, default 10
            How many to name: those that end largest.
        standardize : bool, default True
            Multiply each by its column's standard deviation, so that they can be compared.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from penreg.report.plots import tuning

        path: Any = self
        if not hasattr(path, "params"):
            return tuning.along(ax, path.table["edges"], "edges")
        params, spreads = path.params, path.spreads
        names = params.columns.get_level_values(-1)
        params = params.loc[:, names.isin(spreads.index)]
        if check_flag("standardize", standardize):
            params = params * spreads.reindex(params.columns.get_level_values(-1)).to_numpy()
        ylabel = "coefficient per SD" if standardize else "coefficient"
        return tuning.coefficients(ax, params, ylabel, check_count("labels", labels, 0))


class CoefficientPath(Path):
    """A path of the coefficients of a context's columns."""

    def __init__(self, context: RegressionContext) -> None:
        super().__init__(context.model)
        self._columns_of = context

    @property
    def spreads(self) -> pd.Series:
        """The standard deviation of each column."""
        context = self._columns_of
        names = context.labels[int(context.estimator.intercept) :]
        return pd.Series(context.estimator.columns.spread[:-1], names, copy=True)


class SolvedPath(CoefficientPath):
    """The solutions of the shared path driver."""

    def __init__(self, context: RegressionContext, fits: Fits) -> None:
        super().__init__(context)
        self._fits = fits

    @property
    def lams(self) -> Vector:
        """The values of `lam`, the largest first."""
        return self._fits.lams.copy()

    @property
    def kkt(self) -> Vector:
        """The largest violation of the optimality conditions over `lam`, at each `lam`."""
        return self._fits.kkt

    @property
    def converged(self) -> Mask:
        """Whether each solution is within `tol`."""
        return self._fits.solution.converged.copy()

    @property
    def stop_reason(self) -> str | None:
        """Why the path ends early, or None if it is complete."""
        return self._fits.solution.stop_reason


class RegressionPath(SolvedPath):
    """A path whose solutions are the coefficients of the design's columns."""

    def __init__(self, context: RegressionContext, fits: Fits) -> None:
        super().__init__(context, fits)
        self._context = context

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients, with a row for each `lam`. The frame is built anew on each use.

        With several classes or responses, ``params[name]`` is the frame of one of them.
        """
        values = self._context.coefficients(self._fits, slice(None))
        labels = self._context.flat_labels
        return pd.DataFrame(
            values.reshape(len(self), -1), index=self._index, columns=labels, copy=False
        )
