"""The results of a mixture of regressions."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Matrix
from penreg.base.context import RegressionContext
from penreg.base.inference_mixin import InferenceMixin
from penreg.base.inference_table import Request
from penreg.base.predicting_results import PredictingResults
from penreg.base.predictor import delegated
from penreg.checks import check_choice
from penreg.design.sparse import dense_column
from penreg.errors import NoEstimateError, NotAvailableError
from penreg.inference.method import Method
from penreg.inference.registry import Methods
from penreg.models.mixture.criteria import Cell, criteria_of, grid_table
from penreg.models.mixture.diagnostics import (
    diagnostics_of,
    shape_note,
    starts_table,
    variance_note,
)
from penreg.models.mixture.fits import MixtureFits
from penreg.models.mixture.inference import MixtureMethods
from penreg.models.mixture.plan import coefficients, for_new_rows
from penreg.models.mixture.predictor import MixturePredictor
from penreg.models.mixture.problem import by_share
from penreg.models.mixture.summary import describe
from penreg.progress import no_progress
from penreg.report.plots import diagnostics, tuning
from penreg.report.plots.axes import Axes
from penreg.report.summary import Report
from penreg.tuning.folds import Fold
from penreg.tuning.select import Selection


class MixtureResults(InferenceMixin, PredictingResults):
    """One fit of a `MixtureRegression`. The components are numbered from 0, the largest first.

    Attributes
    ----------
    model : MixtureRegression
        The model that was fitted.
    params : pandas.DataFrame
        The coefficients in the units of the data, with a column for each component.
    mixing, sigma, scale : pandas.Series
        Each component's mean share, its error's standard deviation, and the square of that.
        Binomial and Poisson components have a `scale` of 1.
    n_components, lost_components : int
        The number of components, and how many fewer that is than the least that you asked for.
    lam : float
        The strength of the penalty.
    nobs : int
        The number of rows fitted.
    llf, aic, bic, icl : float
        The log-likelihood without the penalty, and the criteria by their plain formulas.
    df_model : float
        The number of free parameters, with the intercepts, shares and variances.
    converged : bool
        Whether the optimality conditions hold to within `tol`.
    kkt : float
        Their largest violation, divided by `lam` unless that is 0.
    history : numpy.ndarray
        The objective after each accelerated cycle of EM at this `lam`.

    Notes
    -----
    `cv`, `criterion` and `path` are those of the chosen number of components, and `grid` has the
    others. The methods of `inference` are "information", the observed information, which is the
    default for an unpenalized fit; "perturbation", 200 refits under random weights, which is the
    default otherwise; and "debiased", the unpenalized fit that starts from this one, which
    `summary` prefers if the rows allow it. The table is indexed by component and column.
    """

    def __init__(self, context: RegressionContext, selection: Selection, path: Any = None) -> None:
        super().__init__(context, selection, path)
        self._fits: MixtureFits = selection.fits
        self._fit = fit = self._fits.at(selection.position)
        mixture, order = self._fits.track.mixture, by_share(fit.parameters)
        self._order, parameters = order, fit.parameters.reordered(order)
        names = np.arange(len(order))
        if self._fits.orders:
            names = np.argsort(self._fits.orders[selection.position])[order]
        self._components = pd.Index(names, name="component")
        linear = self._hold(coefficients(context.regression, parameters))
        self._predictor = MixturePredictor(
            *linear, context.whole_loss, for_new_rows(mixture, parameters), self._components
        )
        self.params = self._predictor.by_component(self._values, context.labels)
        self.mixing = pd.Series(parameters.shares, index=self._components, copy=True)
        self.sigma = pd.Series(parameters.sigmas, index=self._components, copy=True)
        self.scale, self.df_model, self.n_components = self.sigma**2, fit.df, len(order)
        self.lost_components = max(selection.estimator.search.counts[0] - len(order), 0)
        self.llf, self.aic, self.bic, self.icl = criteria_of(mixture, fit).values()
        self.history = np.array(fit.history) - mixture.constant / mixture.mass

    predict = delegated(MixturePredictor.predict)
    predict_posterior = delegated(MixturePredictor.predict_posterior)

    def _without(self, fold: Fold) -> dict[str, Any]:
        training, (track,) = self._selection.estimator.without(fold, [self._fits], no_progress)
        found = [fit for fit in MixtureFits.of(track).fits if fit is not None]
        if not found:
            raise NoEstimateError("no start led to a fit. Use fewer components.")
        nearest = min(found, key=lambda fit: abs(fit.lam - self.lam)).parameters
        values = coefficients(training.regression, nearest)
        return self._linear_fields(values) | {"parameters": for_new_rows(track.mixture, nearest)}

    def __repr__(self) -> str:
        counted = f"{self.n_components} components"
        return f"<MixtureResults: {counted}, lam={self.lam:.4g}, {self._headline}>"

    @cached_property
    def _diagnostics(self) -> list[str]:
        fits, context = self._fits, self._context
        found = diagnostics_of(
            fits.track,
            self._fit,
            fits.tracks,
            self.lost_components,
            context.regression,
            context.index,
        )
        # What the user chose is questioned only in the summary.
        shape, variance = self._error_notes
        warned = [shape] * (len(fits.tracks) > 1) + [variance] * (not self.model._variance_given)
        return found + [note for note in warned if note]

    @cached_property
    def _error_notes(self) -> tuple[str | None, str | None]:
        """The evidence that the errors are not normal, and that they are not of one variance."""
        track, fit, tracks = self._fits.track, self._fit, self._fits.tracks
        if not tracks:
            return None, None
        shape = shape_note(track, fit, tracks)
        return shape, None if shape else variance_note(track, fit)

    @property
    def grid(self) -> pd.DataFrame:
        """The best fit found for each number of components and `lam`, with its criteria."""
        selection = self._selection
        if not self._fits.tracks:
            raise NotAvailableError("A fit from a path has no grid. Use path.table.")
        compared: dict[Cell, dict[str, float]] = {}
        for k, fits in enumerate(selection.paths):
            columns = (
                {"criterion": selection.criteria[k]}
                if selection.criteria
                else dict(zip(["cv_mean", "cv_se"], selection.curves[k], strict=True))
            )
            for at, position in enumerate(fits.track.wanted.tolist()):
                compared[fits.track, position] = {name: one[at] for name, one in columns.items()}
        return grid_table(self._fits.tracks, compared)

    @property
    def starts(self) -> pd.DataFrame:
        """For each number of components: the starts, how many failed, and why."""
        if not self._fits.tracks:
            raise NotAvailableError("A fit from a path has no starts of its own.")
        return starts_table(self._fits.tracks)

    @property
    def path(self) -> Any:
        """The path of this number of components, with this fit's labels."""
        if self._path is None and len(self._fits) == 1:
            raise NotAvailableError("There was one lam, and so no path. Use model.fit_path().")
        return super().path

    @property
    def posterior(self) -> pd.DataFrame:
        """The chance that each training row is of each component, given its response."""
        return self.predict_posterior()

    @property
    def labels(self) -> pd.Series:
        """The likeliest component of each training row."""
        return self.posterior.idxmax(axis=1).rename("component")

    def plot_components(self, ax: Axes | None = None, *, x: Any = None) -> Axes:
        """Draw the response, with each row coloured by its likeliest component.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        x : name, optional
            The column of the design to draw it against; by default the mixture's fitted mean.

        Returns
        -------
        matplotlib.axes.Axes
        """
        design, across = self._design, self.fittedvalues.rename("fitted mean of the mixture")
        if x is not None:
            names = list(map(str, design.names))
            column = dense_column(design.matrix, names.index(check_choice("x", str(x), names)))
            across = pd.Series(column, design.index, name=x)
        # With other columns in the model, a component's means are no curve.
        means = self.predict(which="components") if self.selected == [x] else pd.DataFrame()
        y = pd.Series(self._context.whole_loss.y, design.index, name=design.response.name)
        return diagnostics.components(ax, across, y, self.labels, means, self.mixing)

    def plot_grid(self, ax: Axes | None = None, *, criterion: str = "bic") -> Axes:
        """Draw a criterion of the sound fits in `grid`, and mark the chosen one.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        criterion : str, default "bic"
            A column of `grid`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        grid, chosen = self.grid, (self.n_components, self.lam)
        sound = grid[(grid["flaw"] == "") | grid.index.isin([chosen])].drop(columns="flaw")
        return tuning.grid(ax, sound[check_choice("criterion", criterion, list(sound))], chosen)

    def _residuals_to_plot(self) -> tuple[pd.Series, pd.Series]:
        own = np.arange(len(self._design.index)), self.posterior.to_numpy().argmax(axis=1)
        fitted = pd.Series(self.predict(which="components").to_numpy()[own], name="fitted value")
        return fitted, (self._context.whole_loss.y - fitted).rename("residual in own component")

    @property
    def _methods(self) -> Methods:
        mixture, order = self._fits.track.mixture, self._order
        return MixtureMethods(self._context, mixture.reordered(order), self._fit.reordered(order))

    @property
    def _flat_params(self) -> pd.Series:
        labels = pd.MultiIndex.from_product([self._components, self._context.labels])
        return pd.Series(self._values.ravel(), index=labels)

    def _other_errors(self, method: Method) -> Matrix:
        """Return the standard errors of the shares and of the σ, as two rows."""
        return method.tests(self._values.size + np.arange(2 * self.n_components)).std_err.reshape(
            2, -1
        )

    @property
    def mixing_bse(self) -> pd.Series:
        """The standard errors of `mixing`, by the default method."""
        return pd.Series(self._other_errors(self._default_method)[0], index=self._components)

    @property
    def sigma_bse(self) -> pd.Series:
        """The standard errors of `sigma`, by the default method."""
        return pd.Series(self._other_errors(self._default_method)[1], index=self._components)

    @property
    def concomitant_params(self) -> pd.DataFrame:
        """The coefficients of the log odds of each component against the first, in its column."""
        logits, random = self._predictor.parameters.logits, self._design.random
        if logits is None or random is None:
            raise NotAvailableError(
                "The shares are constant. Give concomitant='~ w' to model them."
            )
        return self._predictor.by_component(logits, pd.Index(random.names))

    def _concomitant_tests(self, method: Method) -> Matrix:
        """Return the rows of `Tests` for the log odds of every component but the first."""
        count, width = self.n_components - 1, len(self.concomitant_params)
        places = self._values.size + 2 * self.n_components + np.arange(count * width)
        return np.reshape(method.tests(places), (4, count, width))

    @property
    def concomitant_bse(self) -> pd.DataFrame:
        """The standard errors of `concomitant_params`, by the default method."""
        table = 0 * self.concomitant_params
        table.iloc[:, 1:] = self._concomitant_tests(self._default_method)[1].T
        return table

    def _report(self, request: Request) -> Report:
        return describe(self, request)
