"""The results of a mixture of regressions."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Matrix
from penreg.base.context import RegressionContext
from penreg.base.inference import Inference
from penreg.base.inference_mixin import Inferring
from penreg.base.linear import Coefficients
from penreg.base.predictor import linear_predictor
from penreg.checks import check_choice, reject_unknown
from penreg.design.new_response import new_response, new_weights
from penreg.design.sparse import dense_column
from penreg.errors import NotAvailableError
from penreg.inference.method import Method
from penreg.inference.noise import has_counts, overdispersion_note, pearson_dispersion
from penreg.inference.options import RUN_OPTIONS, read_resampling, read_units
from penreg.models.mixture import uncertainty
from penreg.models.mixture.alignment import by_share
from penreg.models.mixture.choice import plain_criteria
from penreg.models.mixture.plan import coefficients
from penreg.models.mixture.problem import log_joint, mix, precision_of
from penreg.models.mixture.selection import Selection
from penreg.tuning.cross_validation import CrossValidation

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

    from penreg.models.mixture.path import MixturePath

_METHODS = {"information": [], "perturbation": ["groups", "n_draws", *RUN_OPTIONS]}


class MixtureResults(Coefficients, Inferring):
    """One fit of a `MixtureRegression`. The components are numbered from 0, the largest first.

    Attributes
    ----------
    model : MixtureRegression
        The model that was fitted.
    params : pandas.DataFrame
        The coefficients in the units of the data, with a column for each component.
    mixing, sigma, scale : pandas.Series
        Each component's share, its error's standard deviation, and the square of that. Binomial
        and Poisson components have a `scale` of 1.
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
    """

    def __init__(
        self,
        context: RegressionContext,
        selection: Selection,
        labels: Indices | None = None,
        path: "MixturePath | None" = None,
    ) -> None:
        order = by_share(selection.fit.parameters)
        self._context, self._selection, self._given_path = context, selection, path
        self._loss = context.estimator.loss
        self._order, fit = order, selection.fit
        self._parameters = parameters = fit.parameters.reordered(order)
        self._table = coefficients(context.estimator, parameters)
        self._hold(context.design, self._table)
        names = np.arange(len(order)) if labels is None else labels[order]
        self._components = pd.Index(names, name="component")
        self.model = context.model
        self.params = self._by_component(self._table, context.labels)
        self.mixing = pd.Series(parameters.shares, index=self._components, copy=True)
        self.sigma = pd.Series(parameters.sigmas, index=self._components, copy=True)
        self.scale = self.sigma**2
        self.n_components, self.lost_components = len(order), selection.lost
        self.lam, self.nobs = fit.lam, len(context.estimator.rows)
        self.llf, self.df_model = fit.llf, fit.df
        self.aic, self.bic, self.icl = plain_criteria(selection.track.mixture, fit).values()
        self.converged, self.kkt = fit.converged, fit.violation / (fit.lam or 1.0)
        self.history = (
            np.array(fit.history) - selection.track.mixture.constant / self._loss.mass.sum()
        )

    def __repr__(self) -> str:
        return (
            f"<MixtureResults: {self.n_components} components, lam={self.lam:.4g}, "
            f"{len(self.selected):,} of {len(self._design.names):,} columns selected>"
        )

    def _by_component(self, values: Matrix, index: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(values.T, index=index, columns=self._components, copy=True)

    @property
    def constant_columns(self) -> list[Hashable]:
        """The names of the columns that do not vary, and so have coefficients of zero."""
        return self._context.constant_columns

    def _kept(self, value: Any, message: str) -> Any:
        if value is None:
            raise NotAvailableError(message)
        return value.copy() if isinstance(value, pd.DataFrame) else value

    @property
    def grid(self) -> pd.DataFrame:
        """The best fit found for each number of components and `lam`, with its criteria."""
        return self._kept(self._selection.grid, "A fit from a path has no grid. Use path.table.")

    @property
    def starts(self) -> pd.DataFrame:
        """For each number of components: the starts, how many failed, and why."""
        return self._kept(self._selection.starts, "A fit from a path has no starts of its own.")

    @property
    def cv(self) -> CrossValidation:
        """The cross-validation of this number of components. `grid` has those of the others."""
        return self._kept(
            self._selection.cv, "This fit was not cross-validated. Use model.fit(lam='cv')."
        )

    @cached_property
    def path(self) -> "MixturePath":
        """The path of this number of components, with this fit's labels."""
        from penreg.models.mixture.path import MixturePath

        if self._given_path is not None:
            return self._given_path
        if len(self._selection.track.wanted) == 1:
            raise NotAvailableError("There was one lam, and so no path. Use model.fit_path().")
        return MixturePath(self._context, self._selection)

    @property
    def resid(self) -> pd.Series:
        """The response minus `fittedvalues`."""
        return self._context.whole_loss.y - self.fittedvalues

    @property
    def posterior(self) -> pd.DataFrame:
        """The chance that each training row is of each component, given its response."""
        return self.predict_posterior()

    @property
    def labels(self) -> pd.Series:
        """The likeliest component of each training row."""
        return self.posterior.idxmax(axis=1).rename("component")

    def predict(
        self,
        data: Any = None,
        which: str = "mean",
        *,
        offset: Any = None,
        unseen: str = "raise",
        **unknown: Any,
    ) -> Any:
        """Predict the response of new rows, or of the training rows, without looking at it.

        Parameters
        ----------
        data, offset, unseen
            As in `PenalizedResults.predict`.
        which : {"mean", "components", "linear", "class"}, default "mean"
            The mixture's mean; each component's mean; each component's linear predictor; or the
            likelier class of a binomial response.

        Returns
        -------
        pandas.Series, or pandas.DataFrame with a column for each component
        """
        reject_unknown("predict", unknown, ["data", "which", "offset", "unseen"])
        check_choice("which", which, ["mean", "components", "linear", "class"])
        if which == "class" and not self._loss.classes:
            raise ValueError(
                "which='class' is for a binomial response. For the component of a row, use "
                "res.labels or res.predict_posterior(data)."
            )
        index, eta = linear_predictor(self._design, self._by_row, data, offset, unseen)
        if which in ("components", "linear"):
            return self._by_component(eta if which == "linear" else self._loss.mean(eta), index)
        mean = pd.Series(self._parameters.shares @ self._loss.mean(eta), index=index)
        if which == "mean":
            return mean
        labels = np.array(self._loss.classes, dtype=object)[(mean > 0.5).to_numpy(np.intp)]
        return pd.Series(labels, index=index).where(mean.notna().to_numpy()).infer_objects()

    def predict_posterior(
        self,
        data: Any = None,
        endog: Any = None,
        *,
        offset: Any = None,
        weights: Any = None,
        unseen: str = "raise",
    ) -> pd.DataFrame:
        """Return the chance that each row is of each component, given its response.

        Parameters
        ----------
        data : data frame, mapping or array, optional
            New rows. With a formula, they hold the response's columns too.
        endog : array, optional
            Their response, on the scale that was fitted. A model from arrays needs it.
        offset, weights : array or column name, optional
            Needed if the model's were arrays. Weights that count repeated rows are not.
        unseen : {"raise", "nan", "average"}, default "raise"
            What a level that the fit did not see gets, as in `predict`.

        Returns
        -------
        pandas.DataFrame
            A column for each component. A row with a missing value gets NaN.
        """
        design, loss = self._design, self._loss
        index, eta = linear_predictor(design, self._by_row, data, offset, unseen)
        if data is None:
            if endog is not None or weights is not None:
                raise ValueError("endog= and weights= are for new rows. Pass those as well.")
            rows, loss = np.arange(len(index)), self._context.whole_loss
        else:
            rows, response = new_response(design, data, endog, index, loss.labels)
            prior = (
                np.ones(len(index)) if loss.repeats else new_weights(design, data, weights, index)
            )
            family = getattr(loss, "family", None)
            loss = type(loss).from_response(response, prior[rows], False, family=family)
        posterior = np.full(eta.shape, np.nan)
        with np.errstate(over="ignore", invalid="ignore"):
            deviances = loss.unit_deviance(eta[:, rows])
            joint = log_joint(deviances, precision_of(loss), *self._parameters[2:])
            posterior[:, rows] = mix(joint)[0]
        return self._by_component(posterior, index)

    def plot_components(self, ax: "Axes | None" = None, *, x: Any = None) -> "Axes":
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
        from penreg.report.plots import diagnostics

        design, across = self._design, self.fittedvalues.rename("fitted mean of the mixture")
        if x is not None:
            names = list(map(str, design.names))
            column = dense_column(design.matrix, names.index(check_choice("x", str(x), names)))
            across = pd.Series(column, design.index, name=x)
        # With other columns in the model, a component's means are no curve.
        means = self.predict(which="components") if self.selected == [x] else pd.DataFrame()
        y = pd.Series(self._context.whole_loss.y, design.index, name=design.response.name)
        return diagnostics.components(ax, across, y, self.labels, means, self.mixing)

    def plot_grid(self, ax: "Axes | None" = None, *, criterion: str = "bic") -> "Axes":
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
        from penreg.report.plots import tuning

        grid, chosen = self.grid, (self.n_components, self.lam)
        sound = grid[(grid["flaw"] == "") | grid.index.isin([chosen])].drop(columns="flaw")
        return tuning.grid(ax, sound[check_choice("criterion", criterion, list(sound))], chosen)

    def _residuals_to_plot(self) -> tuple[pd.Series, pd.Series]:
        own = np.arange(len(self._design.index)), self.posterior.to_numpy().argmax(axis=1)
        fitted = pd.Series(self.predict(which="components").to_numpy()[own], name="fitted value")
        return fitted, (self._context.whole_loss.y - fitted).rename("residual in own component")

    def _overdispersion(self) -> str | None:
        """Return the note on counts that vary too much within their components, if it is due."""
        loss, df_resid = self._context.whole_loss, self._loss.sample_size - self.df_model
        if not has_counts(loss) or df_resid <= 0:
            return None
        parts = zip(
            self.posterior.to_numpy().T, self.predict(which="linear").to_numpy().T, strict=True
        )
        dispersion = sum(
            pearson_dispersion(replace(loss, prior=loss.prior * shares), eta, df_resid)
            for shares, eta in parts
        )
        advice = "Use more components, or res.inference('perturbation')."
        return overdispersion_note(dispersion, df_resid, advice)

    def _method(self, name: str, options: dict[str, Any]) -> Method:
        estimator, track = self._context.estimator, self._selection.track
        known = ["alpha", "columns", "adjust", *_METHODS[check_choice("method", name, _METHODS)]]
        reject_unknown(f"The {name} method", options, known, advise=False)
        mixture, fit = (
            track.mixture.reordered(self._order),
            self._selection.fit.reordered(self._order),
        )
        method: Method
        if name == "information":
            method = uncertainty.observed_information(estimator, mixture, fit)
            if note := self._overdispersion():
                method.overdispersion, method.notes = note, [*method.notes, note]
        else:
            groups = read_units(options.get("groups"), self._context).groups
            how = read_resampling(options, "n_draws", 200, 20)
            method = uncertainty.perturbation(estimator, mixture, fit, track.control, groups, how)
        method.covered = np.arange(self._table.size)
        return method

    @property
    def _usual(self) -> str:
        return "perturbation" if self.lam > 0 else "information"

    @property
    def _flat_params(self) -> pd.Series:
        labels = pd.MultiIndex.from_product([self._components, self._context.labels])
        return pd.Series(self._table.ravel(), index=labels)

    def _shaped(self, values: pd.Series) -> pd.DataFrame:
        return self._by_component(
            values.to_numpy().reshape(self._table.shape), self._context.labels
        )

    def inference(
        self,
        method: str | None = None,
        *,
        alpha: float = 0.05,
        columns: Any = None,
        adjust: str | None = None,
        **options: Any,
    ) -> Inference:
        """Return standard errors, p-values and intervals, indexed by component and column.

        Parameters
        ----------
        method : {"information", "perturbation"}, optional
            The observed information, which is the default for an unpenalized fit; or refits under
            random weights, which is the default otherwise.
        alpha, columns, adjust, groups, seed, n_jobs, progress
            As in `PenalizedResults.inference`.
        n_draws : int, default 200
            The number of refits.

        Returns
        -------
        Inference
        """
        return self._inference(method, options, alpha=alpha, columns=columns, adjust=adjust)

    def _other_errors(self, method: Method) -> Matrix:
        """Return the standard errors of the shares and of the σ, as two rows."""
        return method.tests(self._table.size + np.arange(2 * self.n_components)).std_err.reshape(
            2, -1
        )

    @property
    def mixing_bse(self) -> pd.Series:
        """The standard errors of `mixing`, by the default method."""
        return pd.Series(self._other_errors(self._usual_method)[0], index=self._components)

    @property
    def sigma_bse(self) -> pd.Series:
        """The standard errors of `sigma`, by the default method."""
        return pd.Series(self._other_errors(self._usual_method)[1], index=self._components)

    def summary(
        self,
        inference: str | Inference | None = "auto",
        *,
        exponentiate: bool = False,
        max_rows: int | None = 50,
        **options: Any,
    ) -> "Summary":
        """Summarize the search and the fit, with a block for each component.

        Parameters
        ----------
        inference : str, Inference or None, default "auto"
            A method of `inference` or its result, its default method, or None for no inference.
        exponentiate, max_rows, **options
            As in `PenalizedResults.summary`. `max_rows` holds for each block.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        from penreg.base.coefficient_table import Request
        from penreg.models.mixture.summary import describe

        return describe(self, Request.checked(inference, options, exponentiate, max_rows))
