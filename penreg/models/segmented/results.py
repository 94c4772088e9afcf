"""The results of a segmented regression."""

from collections.abc import Hashable
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Matrix
from penreg.base.context import RegressionContext
from penreg.base.linear import Coefficients
from penreg.base.predictor import linear_predictor
from penreg.base.regression import WithoutInference
from penreg.checks import check_choice, reject_unknown
from penreg.design.rows import side_column
from penreg.design.table import Table, as_frame, is_frame
from penreg.design.times import read_times
from penreg.errors import listing, unavailable
from penreg.models.mixture.problem import mix
from penreg.models.segmented.search import Division
from penreg.models.segmented.series import Series

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary


class SegmentedResults(WithoutInference, Coefficients):
    """One fit of a `SegmentedRegression`. The segments are numbered from 0, in order of time.

    Attributes
    ----------
    model : SegmentedRegression
        The model that was fitted.
    change_points : pandas.Index
        The first time of each segment but the first.
    segments : pandas.DataFrame
        Each segment's ``first`` and ``last`` time, ``rows``, ``share`` and ``sigma``.
    params : pandas.DataFrame
        The coefficients in the units of the data, with a column for each segment.
    loadings : pandas.DataFrame
        The sparse components of the standardized columns, by segment and component.
    component_params : pandas.DataFrame
        The coefficients of the components' scores, with a column for each segment.
    n_segments, n_components : int
        The numbers that were chosen.
    grid : pandas.DataFrame
        The best division for each pair of numbers, with its criteria. It has ``twins`` if two
        neighbours do not differ in their regression.
    llf, df_model, icomp, icomp_c1f, aic, caic, bic : float
        The log-likelihood of the response given the segments; the number of coefficients of
        scores, intercepts, variances and change points; and the criteria.
    autocorrelation : float
        That of the standardized residuals, from one time to the next.
    lam : float
        The threshold on the loadings.
    nobs : int
        The number of rows fitted.
    converged : bool
        Whether the loadings settled to within `tol`.
    kkt : float
        How far one more step would move them.
    """

    _instead = "To test within a segment, taken as known, fit the rows with one of res.labels."
    path = cv = unavailable("A segmented regression is chosen on res.grid.")

    def __init__(
        self,
        context: RegressionContext,
        series: Series,
        times: pd.Index,
        division: Division,
        grid: pd.DataFrame,
        lam: float,
    ) -> None:
        estimator, fits, edges = context.estimator, division.fits, np.array(division.edges)
        self._context, self._firsts = context, times[edges[:-1]]
        self.model, self.grid, self.lam, self.nobs = context.model, grid, lam, len(estimator.rows)
        self.n_segments, self.n_components = len(fits), len(fits[0].loadings)
        self.kkt, self.converged = division.change, division.change <= context.control.tol
        own = grid.loc[self.n_segments, self.n_components]
        self.llf, self.df_model, self.icomp, self.icomp_c1f = own[
            ["llf", "df", "icomp", "icomp_c1f"]
        ]
        self.aic, self.caic, self.bic = own[["aic", "caic", "bic"]]

        numbers, k = pd.RangeIndex(len(fits), name="segment"), self.n_components
        sizes = np.array([fit.size for fit in fits])
        scale = series.unit * np.sqrt(series.mean_precision)
        self.change_points = times[edges[1:-1]]
        self.segments = pd.DataFrame(
            {
                "first": times[edges[:-1]],
                "last": times[edges[1:] - 1],
                "rows": np.diff(series.firsts[edges]),
                "share": sizes / series.size,
                "sigma": [scale * fit.sigma for fit in fits],
            },
            index=numbers,
        )
        betas = np.array(
            [np.append(fit.theta[:k] @ fit.loadings, fit.theta[k:].sum()) for fit in fits]
        )
        members = np.append(series.members, estimator.columns.p)
        self._hold(context.design, table := estimator.in_data_units(members, series.unit * betas))
        self.params = pd.DataFrame(table.T, context.labels, numbers, copy=True)
        components = pd.RangeIndex(k, name="component")
        loadings = np.zeros((estimator.columns.p, len(fits) * k))
        loadings[series.members] = np.vstack([fit.loadings for fit in fits]).T
        names = context.labels[int(estimator.intercept) :]
        self.loadings = pd.DataFrame(
            loadings, names, pd.MultiIndex.from_product([numbers, components])
        )
        thetas = series.unit * np.array([fit.theta[:k] for fit in fits])
        self.component_params = pd.DataFrame(thetas.T, components, numbers)

        memberships = np.array([series.between(*ends) for ends in pairwise(division.edges)])
        self._posterior = mix(series.log_joint(fits, memberships, sizes / series.size))[0]
        self.autocorrelation = _autocorrelation(series, division, memberships)

    def __repr__(self) -> str:
        points = listing([str(time) for time in self.change_points])
        return (
            f"<SegmentedResults: {self.n_segments} segments of {self.n_components} components"
            + (f", changing at {points}>" if points else ">")
        )

    @property
    def constant_columns(self) -> list[Hashable]:
        """The names of the columns that do not vary, and so have coefficients of zero."""
        return self._context.constant_columns

    @property
    def labels(self) -> pd.Series:
        """The segment of each training row."""
        return pd.Series(
            self._segment_of(None, None, self._design.index), self._design.index, name="segment"
        )

    @property
    def posterior(self) -> pd.DataFrame:
        """Each fitted row's chance of each segment in the mixture, given its time and response."""
        index = self._design.index[self._context.estimator.rows]
        return pd.DataFrame(self._posterior.T, index, self.segments.index, copy=True)

    @property
    def resid(self) -> pd.Series:
        """The response minus `fittedvalues`."""
        return self._context.whole_loss.y - self.fittedvalues

    def _segment_of(self, data: Any, given: Any, index: pd.Index) -> Indices:
        """Return each row's segment, or -1 if it has no time."""
        option, what, times = self._design.encoder.time_option, "time", self._design.time
        if data is not None:
            table = Table(as_frame(data)) if is_frame(data) or isinstance(data, pd.Series) else None
            if given is None and (option is True or table is None):
                raise ValueError("New rows need their times too: predict(data, time=...).")
            given = option if given is None else given
            what, column = side_column("time", given, table, index, labelled=hasattr(data, "iloc"))
            times = read_times(what, column)
        segments = np.full(len(index), -1)
        if (known := ~times.isna()).any():
            try:
                segments[known] = (
                    np.sum([times[known] >= first for first in self._firsts], axis=0).clip(1) - 1
                )
            except TypeError:
                raise ValueError(
                    f"{what} holds {times.dtype}, but the fit had {self._firsts.dtype}. Convert it."
                ) from None
        return segments

    def predict(
        self,
        data: Any = None,
        which: str = "mean",
        *,
        time: Any = None,
        offset: Any = None,
        unseen: str = "raise",
        **unknown: Any,
    ) -> Any:
        """Predict each row by the segment that its time is in. Later times are in the last.

        Parameters
        ----------
        data, offset, unseen
            As in `PenalizedResults.predict`.
        which : {"mean", "linear", "segments"}, default "mean"
            The first two are the same. The third gives every segment's, and needs no time.
        time : array or column name, optional
            The new rows' times. They are needed if the model's were an array.

        Returns
        -------
        pandas.Series, or pandas.DataFrame with a column for each segment
        """
        reject_unknown("predict", unknown, ["data", "which", "time", "offset", "unseen"])
        check_choice("which", which, ["mean", "linear", "segments"])
        if data is None and time is not None:
            raise ValueError("time= is for new rows. Pass them as well: predict(data, time=...).")
        index, eta = linear_predictor(self._design, self._by_row, data, offset, unseen)
        if which == "segments":
            return pd.DataFrame(eta.T, index, pd.RangeIndex(len(eta), name="segment"))
        segments = self._segment_of(data, time, index)
        return pd.Series(
            np.where(segments < 0, np.nan, eta[segments, np.arange(len(index))]), index
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the response in time, with each segment's fitted values and the change points.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from penreg.report.plots import diagnostics

        y = pd.Series(self._context.whole_loss.y, name=self._design.response.name)
        return diagnostics.segments(ax, self._design.time, y, self.fittedvalues, self.labels)

    def plot_grid(self, ax: "Axes | None" = None, *, criterion: str = "icomp") -> "Axes":
        """Draw a criterion of the divisions in `grid`, and mark the chosen one.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        criterion : str, default "icomp"
            A column of `grid`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from penreg.report.plots import tuning

        values = self.grid[check_choice("criterion", criterion, list(self.grid))]
        return tuning.grid(ax, values, (self.n_segments, self.n_components))

    def summary(self, *, max_rows: int | None = 50) -> "Summary":
        """Summarize the segments, with the coefficients and the loadings of each.

        Parameters
        ----------
        max_rows : int or None, default 50
            As in `PenalizedResults.summary`, for each segment.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        from penreg.models.segmented.summary import describe

        return describe(self, max_rows)


def _autocorrelation(series: Series, division: Division, memberships: Matrix) -> float:
    errors = [
        (series.y - fit.theta @ series.scores(fit.loadings)) / fit.sigma for fit in division.fits
    ]
    by_moment = np.bincount(
        series.moments, (memberships * errors).sum(axis=0) * series.precision**0.5
    )
    return float(by_moment[1:] @ by_moment[:-1]) / max(float(by_moment @ by_moment), 1.0)
