"""The results of a log-density estimate."""

import math
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from penreg.arrays import Vector
from penreg.base.history import history_table
from penreg.base.results import Savable
from penreg.base.tuned import Tuned
from penreg.checks import check_count
from penreg.design.sample import Sample, frame_of
from penreg.design.table import Table, is_frame
from penreg.errors import warn
from penreg.estimation.fits import Fits
from penreg.models.density.estimator import DensityEstimator
from penreg.solvers.problem import Control
from penreg.tuning.choice import Selection

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

_MOST_ERROR = 1e-3


class DensityResults(Savable, Tuned):
    """One fit of a `LogDensity`: the density exp(Σ θⱼ·hⱼ(x))/C on its domain.

    Attributes
    ----------
    model : LogDensity
        The model that was fitted.
    params : pandas.Series
        θ, for the functions as they were given.
    log_constant : float
        log C.
    lam, nobs, converged, kkt, df_model
        As in `PenalizedResults`.
    """

    def __init__(
        self,
        model: Any,
        estimator: DensityEstimator,
        sample: Sample,
        means: Vector,
        fits: Fits,
        choice: Selection,
        control: Control,
    ) -> None:
        self._estimator, self._sample, self._selection = estimator, sample, choice
        self._control, self._length, at = control, len(fits), choice.position
        self._theta = estimator.coefficients(fits)[at]
        self._log_constant, self._error, self._log_peak = estimator.normalized(self._theta)
        self._domain, self._dictionary = estimator.domain, estimator.dictionary
        self.log_constant = self._log_constant
        self.model, self.lam, self.nobs = model, float(fits.lams[at]), len(sample.rows)
        self._history = fits.solution.histories.get(self.lam)
        self.params = pd.Series(self._theta, estimator.dictionary.names, copy=True)
        self.converged, self.kkt = bool(fits.solution.converged[at]), float(fits.kkt[at])
        self._llf = sample.size * float(means @ self._theta - self.log_constant)
        self.df_model = int(np.count_nonzero(self._theta))
        self._warn_of_weights = sample.weights_warning()
        if choice.rule is not None:
            self._warn_of_weights()
        for doubt in self._diagnostics:
            warn(doubt)

    def __repr__(self) -> str:
        return (
            f"<DensityResults: lam={self.lam:.4g}, {self.df_model} of {len(self.params)} functions>"
        )

    @property
    def llf(self) -> float:
        """The log-likelihood, without the penalty."""
        self._warn_of_weights()
        return self._llf

    @property
    def aic(self) -> float:
        """Akaike's criterion."""
        return 2 * self.df_model - 2 * self.llf

    @property
    def bic(self) -> float:
        """Schwarz's criterion."""
        return math.log(self._sample.size) * self.df_model - 2 * self.llf

    @property
    def _diagnostics(self) -> list[str]:
        return bool(self._error > _MOST_ERROR) * [
            f"The fit's integral is off by {self._error:.1%}, because the density changes between "
            "its nodes. Raise n_nodes, or narrow the domain."
        ]

    @property
    def selected(self) -> list[Hashable]:
        """The names of the functions whose coefficients are not zero."""
        return [self._dictionary.names[j] for j in np.flatnonzero(self._theta)]

    @property
    def history(self) -> pd.DataFrame:
        """By step of ``solver="glp"``: the ``objective``, and a bound on its ``gap``."""
        table = history_table(self._history)
        return table.assign(objective=table.objective + math.log(self._domain.size))

    def _heights(self, points: pd.DataFrame) -> Vector:
        return self._dictionary.combined(self._theta, points) - self._log_constant

    def _training_data(self) -> dict[str, Any]:
        return {"exog": self._sample.table.frame.iloc[self._sample.rows]}

    def _points(self, x: Any) -> pd.DataFrame:
        names = list(self._domain.axes)
        if is_frame(x):
            table = Table(frame_of(x))
            return pd.DataFrame({name: table.raw(name).array for name in names}, table.index)
        if len(names) == 1:
            return (frame_of(x) if isinstance(x, pd.Series) else frame_of(np.ravel(x))).set_axis(
                names, axis=1
            )
        if np.shape(x)[-1:] != (len(names),):
            raise ValueError(f"Each point needs {len(names)} values, in the order {names}.")
        return pd.DataFrame(
            np.reshape(np.array(x, dtype=object), (-1, len(names))), columns=names
        ).infer_objects()

    def logpdf(self, x: Any) -> Any:
        """Return the log of the density: −inf outside the domain, and NaN for a missing value.

        Parameters
        ----------
        x : number, array, series or data frame
            The points. With several variables, the last axis of an array runs over them.

        Returns
        -------
        float, array or pandas.Series
            A series for a series or a frame. On a finite domain, the density is a probability.
        """
        given, domain = self._points(x), self._domain
        points, cells = domain.located(given)
        values, inside = np.where(given.isna().any(axis=1), np.nan, -np.inf), cells.all(axis=1)
        values[inside] = self._heights(points[inside])
        if is_frame(x) or isinstance(x, pd.Series):
            return pd.Series(values, points.index)
        return values.reshape(np.shape(x)[: None if len(domain.axes) == 1 else -1])[()]

    def pdf(self, x: Any) -> Any:
        """Return the density, at points as in `logpdf`."""
        return np.exp(self.logpdf(x))

    def rvs(self, size: int = 1, random_state: Any = None) -> Any:
        """Draw from the density, by rejection.

        Parameters
        ----------
        size : int, default 1
            The number of draws.
        random_state : int or generator, optional
            The seed. No global state is used.

        Returns
        -------
        array or pandas.DataFrame
            A frame if there are several variables.
        """
        domain, rng = self._domain, np.random.default_rng(random_state)
        # The margin covers a peak that lies between the nodes.
        ceiling, size = self._log_peak + 0.1, check_count("size", size, 1)
        batch = int(min(1.2 * size * domain.size * math.exp(ceiling) + 100, 1e6))
        draws: list[pd.DataFrame] = []
        while sum(map(len, draws)) < size:
            points = domain.uniform(batch, rng)
            heights = self._heights(points)
            draws.append(points[ceiling - heights < rng.exponential(size=batch)])
        frame = pd.concat(draws, ignore_index=True).head(size)
        return frame if frame.shape[1] > 1 else frame.iloc[:, 0].to_numpy()

    def summary(self, *, max_rows: int | None = 50) -> "Summary":
        """Summarize the domain, the choice of `lam`, the fit and the selected functions.

        Parameters
        ----------
        max_rows : int or None, default 50
            If more are selected, only this many of the most influential are shown.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        from penreg.base.describe import add_choice, add_likelihood, add_steps, repeats_note
        from penreg.report.summary import Report

        report = Report("Log-Density Results")
        for name, axis in self._domain.axes.items():
            span = (
                f"{axis[0]:g} to {axis[1]:g}"
                if isinstance(axis, tuple)
                else f"{len(axis):,} values"
            )
            report.model[f"Domain of {name}"] = span
        add_choice(report, self, self._selection, self._length, "deviance")
        add_steps(report, self, self._control, self._history)
        report.fit["No. Observations"] = f"{self.nobs:,}"
        report.fit["Dropped (missing)"] = f"{self._sample.dropped:,}"
        if self._sample.size != self.nobs:
            report.notes.append(repeats_note(self._sample.size))
        report.fit["Selected"] = f"{self.df_model:,} of {len(self.params):,}"
        add_likelihood(report, self)
        most = self.df_model if max_rows is None else check_count("max_rows", max_rows, 1)
        order = np.argsort(-np.abs(self._theta) * self._estimator.reaches, kind="stable")
        if most < self.df_model:
            report.notes.append(f"The {most:,} largest terms are shown. See res.params.")
        report.notes += self._diagnostics
        rows = np.sort(order[: min(most, self.df_model)])
        return report.summary(self.params.iloc[rows].to_frame("coef"))
