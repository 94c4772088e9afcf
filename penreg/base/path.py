"""What the paths of all the models have in common."""

from collections.abc import Iterator
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from penreg.arrays import Mask, Matrix, Vector
from penreg.base.context import RegressionContext
from penreg.base.path_predictions import PathPredictions, long_form, predictors_along
from penreg.base.predictor import RegressionPredictor
from penreg.checks import check_count, check_flag, check_number
from penreg.errors import warnings_muted
from penreg.report.plots import tuning
from penreg.report.plots.axes import Axes
from penreg.tuning.select import Selection

AnyResults = TypeVar("AnyResults")


class Path(Generic[AnyResults]):
    """Solutions along a decreasing sequence of `lam`.

    Attributes
    ----------
    model
        The model that was fitted.
    """

    def __init__(self, context: Any, selection: Selection) -> None:
        self.model, self._context = context.model, context
        self._estimator, self._fits = selection.estimator, selection.fits

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        first, last = self.lams[[0, -1]]
        return f"<{type(self).__name__}: {len(self)} values of lam from {first:.4g} to {last:.4g}>"

    @property
    def lams(self) -> Vector:
        """The values of `lam`, the largest first."""
        return self._fits.lams.copy()

    @property
    def _index(self) -> pd.Index:
        return pd.Index(self.lams, name="lam")

    @property
    def kkt(self) -> Vector:
        """The largest violation of the optimality conditions over `lam`, at each `lam`."""
        return self._fits.kkt.copy()

    @property
    def converged(self) -> Mask:
        """Whether each solution is within `tol`."""
        return self._fits.converged.copy()

    @property
    def stop_reason(self) -> str | None:
        """Why the path ends early, or None if it is complete."""
        return self._fits.stop_reason

    @property
    def table(self) -> pd.DataFrame:
        """For each `lam`: the number of ``nonzero`` coefficients."""
        return self._table()

    def _table(self, **columns: Any) -> pd.DataFrame:
        return pd.DataFrame({"nonzero": self._fits.nonzero} | columns, self._index)

    def at(self, lam: float) -> AnyResults:
        """Return the full results at one `lam`.

        Parameters
        ----------
        lam : float
            Any value of at least 0. One that is not on the path is solved, never interpolated.

        Returns
        -------
        The results, as ``fit`` returns them.
        """
        lam, control = check_number("lam", lam, 0, ends="[)"), self._context.control
        if len(on_path := np.flatnonzero(self.lams == lam)):
            selection = Selection(self._estimator, self._fits, int(on_path[0]))
        else:
            selection = Selection(self._estimator, self._estimator.refit(self._fits, lam, control))
            selection.warn(control)
        return self.model._results(self._context, selection, self)

    def to_frame(self, zeros: bool = True) -> pd.DataFrame:
        """Return the coefficients in long form.

        Parameters
        ----------
        zeros : bool, default True
            Whether to keep those that are zero.

        Returns
        -------
        pandas.DataFrame
            ``lam``, ``term`` and ``estimate``; with several rows of coefficients, also their
            ``output`` or ``component``. A graph's has ``lam`` and the columns of ``edges``.
        """
        path: Any = self
        if hasattr(path, "params"):
            return long_form(path.params, zeros)
        edges = pd.concat({lam: path.at(lam).edges for lam in path.lams}, names=["lam"])
        return edges.reset_index(0).reset_index(drop=True)

    def plot(self, ax: Axes | None = None, *, labels: int = 10, standardize: bool = True) -> Axes:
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


class CoefficientPath(PathPredictions, Path[AnyResults]):
    """A path of the coefficients of a design's columns."""

    _context: RegressionContext

    @property
    def spreads(self) -> pd.Series:
        """The standard deviation of each column."""
        names = self._context.labels[int(self._context.intercept) :]
        return pd.Series(self._context.regression.columns.spread[:-1], names, copy=True)

    def _predictors(self) -> Iterator[Any]:
        for lam in self.lams:
            with warnings_muted():
                results: Any = self.at(lam)
            if isinstance(results._predictor, RegressionPredictor):
                yield from predictors_along(results._predictor, self)
                return
            yield results._predictor

    def _coefficients(self) -> Matrix:
        return self._context.regression.coefficients(self._fits)

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients, with a row for each `lam`. The frame is built anew on each use.

        With several classes or responses, ``params[name]`` is the frame of one of them.
        """
        values = self._coefficients().reshape(len(self), -1)
        return pd.DataFrame(values, self._index, self._context.flat_labels, copy=False)
