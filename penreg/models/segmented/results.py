"""The results of a segmented regression."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Matrix
from penreg.base.coefficient_table import shown_rows
from penreg.base.context import RegressionContext
from penreg.base.describe import add_convergence, add_data, add_likelihood, add_rows
from penreg.base.inference_table import Request
from penreg.base.linear_results import LinearResults
from penreg.base.predictor import delegated
from penreg.base.scoring import Observed
from penreg.base.scoring_mixin import ScoringMixin
from penreg.checks import check_choice
from penreg.errors import listing, unavailable
from penreg.estimation.posterior import mix
from penreg.models.segmented.predictor import SegmentedPredictor
from penreg.models.segmented.search import Division
from penreg.models.segmented.series import Series
from penreg.report.plots import diagnostics, tuning
from penreg.report.plots.axes import Axes
from penreg.report.summary import Report, number


class SegmentedResults(ScoringMixin, LinearResults):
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
    path = cv = criterion = unavailable("A segmented regression is chosen on res.grid.")

    def __init__(
        self,
        context: RegressionContext,
        series: Series,
        times: pd.Index,
        division: Division,
        grid: pd.DataFrame,
        lam: float,
    ) -> None:
        estimator, fits, edges = context.regression, division.fits, np.array(division.edges)
        super().__init__(context)
        self.grid, self.lam = grid, lam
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
        table = estimator.in_data_units(members, series.unit * betas)
        self._predictor = SegmentedPredictor(*self._hold(table), times[edges[:-1]])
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
    def labels(self) -> pd.Series:
        """The segment of each training row."""
        return pd.Series(
            self._predictor.segment_of(None, None, self._design.index),
            self._design.index,
            name="segment",
        )

    @property
    def posterior(self) -> pd.DataFrame:
        """Each fitted row's chance of each segment in the mixture, given its time and response."""
        index = self._design.index[self._context.regression.rows]
        return pd.DataFrame(self._posterior.T, index, self.segments.index, copy=True)

    predict = delegated(SegmentedPredictor.predict)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the response in time, with each segment's fitted values and the change points.

        It draws on the matplotlib axes `ax`, or on a new figure, and returns the axes.
        """
        y = pd.Series(self._context.whole_loss.y, name=self._design.response.name)
        return diagnostics.segments(ax, self._design.time, y, self.fittedvalues, self.labels)

    def plot_grid(self, ax: Axes | None = None, *, criterion: str = "icomp") -> Axes:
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
        values = self.grid[check_choice("criterion", criterion, list(self.grid))]
        return tuning.grid(ax, values, (self.n_segments, self.n_components))

    @property
    def _diagnostics(self) -> list[str]:
        found = []
        if self.grid["twins"].loc[self.n_segments, self.n_components]:
            found.append(
                "Two neighbouring segments hardly differ in their regression, so the change point "
                "between them means little. Let n_segments include fewer."
            )
        values, counts = np.unique(self._context.regression.loss.y, return_counts=True)
        if self.n_segments > 1 and counts.max() > max(0.2 * self.nobs, 3):
            found.append(
                f"The response is {values[counts.argmax()]:g} in {counts.max() / self.nobs:.0%} of "
                "the rows. The model is for a continuous response, and takes a chance run of equal "
                "values for a segment with no error. Raise min_size, or sum over longer times."
            )
        strong = max(0.3, 3 / math.sqrt(self.nobs))
        if self.n_segments > 1 and self.autocorrelation > strong:
            found.append(
                f"The residuals have an autocorrelation of {self.autocorrelation:.2f}, and such "
                "errors look like segments. Add the lagged response, or take differences."
            )
        return found

    def _own_rows(self) -> tuple[Observed, str]:
        whole = self._context.regression
        eta = self.fittedvalues.to_numpy()[None, whole.rows]
        return Observed(whole.loss, eta, whole.offset), "training rows"

    def _report(self, request: Request) -> Report:
        report, context = Report("Segmented Regression Results"), self._context
        report.model["Dep. Variable"] = context.design.response.name
        report.model["Model"] = type(self.model).__name__
        for fact, name in (("Segments", "n_segments"), ("Components", "n_components")):
            tried, chosen = self.grid.index.unique(name).to_list(), getattr(self, name)
            report.model[fact] = f"{chosen} of {listing(tried)}" if len(tried) > 1 else str(chosen)
            ends = chosen == tried[-1] > tried[0]
            if ends and (
                name == "n_segments" or chosen < context.regression.base.allowed[:-1].sum()
            ):
                report.notes.append(f"The best {name} is the largest tried.")
        report.model["Chosen by"] = (
            str(context.options.lam).upper() if len(self.grid) > 1 else "user"
        )
        report.model["lam"] = f"{self.lam:g}"
        add_convergence(report, self)
        add_rows(report, self, len(context.design.names))
        add_likelihood(report, self, ["icomp", "aic", "caic", str(context.options.lam)])
        report.notes.append(
            "'coef' is in the units of the data. The PCs are the loadings of the standardized "
            "columns."
        )
        add_data(report, self)
        for k, first, last, rows, _, sigma in self.segments.itertuples():
            table = self.params[[k]].set_axis(["coef"], axis=1)
            for component in range(self.n_components):
                table[f"PC{component}"] = self.loadings[k, component]
            shown = table.iloc[shown_rows(report, table["coef"], context, request.most)]
            report.add_coefficients(self.params.loc[shown.index, [k]])
            span = f"{_time_text(first)} to {_time_text(last)}"
            report.tables[f"Segment {k}: {span}, {rows:,} rows, sigma {number(sigma, 3)}"] = shown
        return report


def _autocorrelation(series: Series, division: Division, memberships: Matrix) -> float:
    errors = [
        (series.y - fit.theta @ series.scores(fit.loadings)) / fit.sigma for fit in division.fits
    ]
    by_moment = np.bincount(
        series.moments, (memberships * errors).sum(axis=0) * series.precision**0.5
    )
    return float(by_moment[1:] @ by_moment[:-1]) / max(float(by_moment @ by_moment), 1.0)


def _time_text(time: Any) -> str:
    if isinstance(time, pd.Timestamp) and time == time.normalize():
        return str(time.date())
    return f"{time:.10g}" if isinstance(time, float) else str(time)
