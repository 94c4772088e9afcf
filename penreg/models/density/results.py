"""The results of a log-density estimate."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from penreg.base.context import FitContext
from penreg.base.describe import add_likelihood, add_rows, add_selection, add_steps, repeats_note
from penreg.base.inference_table import Request
from penreg.base.path import Path
from penreg.base.predictor import delegated
from penreg.base.results import Results, history_table
from penreg.estimation.criteria import plain_criteria
from penreg.models.density.estimator import DensityEstimator
from penreg.models.density.predictor import DensityPredictor
from penreg.report.summary import Report
from penreg.tuning.select import Selection

_MOST_ERROR = 1e-3


class DensityResults(Results):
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

    def __init__(self, context: FitContext, selection: Selection, path: Any = None) -> None:
        super().__init__(context, selection, path)
        estimator: DensityEstimator = selection.estimator
        self._n, self._quadrature = estimator.n, estimator.quadrature
        dictionary, domain = self._quadrature.dictionary, self._quadrature.domain
        self._theta = theta = self._quadrature.coefficients(selection.fits)[selection.position]
        constant, self._error, peak = self._quadrature.normalized(theta)
        self._predictor = DensityPredictor(dictionary, theta, domain, constant, peak)
        self._history = selection.fits.solution.histories.get(self.lam)
        self._llf = estimator.n * float(estimator.means @ theta - constant)
        self.params, self.log_constant = pd.Series(theta, dictionary.names, copy=True), constant
        self.df_model = int(np.count_nonzero(theta))

    logpdf = delegated(DensityPredictor.logpdf)
    pdf = delegated(DensityPredictor.pdf)
    rvs = delegated(DensityPredictor.rvs)

    def __repr__(self) -> str:
        return (
            f"<DensityResults: lam={self.lam:.4g}, {self.df_model} of {len(self.params)} functions>"
        )

    @property
    def llf(self) -> float:
        """The log-likelihood, without the penalty."""
        self._context.warn_of_weights()
        return self._llf

    @property
    def aic(self) -> float:
        """Akaike's criterion."""
        return 2 * self.df_model - 2 * self.llf

    @property
    def bic(self) -> float:
        """Schwarz's criterion."""
        return math.log(self._n) * self.df_model - 2 * self.llf

    @property
    def _diagnostics(self) -> list[str]:
        return bool(self._error > _MOST_ERROR) * [
            f"The fit's integral is off by {self._error:.1%}, because the density changes between "
            "its nodes. Raise n_nodes, or narrow the domain."
        ]

    @property
    def selected(self) -> list[Hashable]:
        """The names of the functions whose coefficients are not zero."""
        return [self._quadrature.dictionary.names[j] for j in np.flatnonzero(self._theta)]

    @property
    def history(self) -> pd.DataFrame:
        """By step of ``solver="glp"``: the ``objective``, and a bound on its ``gap``."""
        table = history_table(self._history)
        return table.assign(objective=table.objective + math.log(self._quadrature.domain.size))

    def _training_data(self) -> dict[str, Any]:
        return {"exog": self.model._sample.table.frame.iloc[self._context.rows]}

    def _report(self, request: Request) -> Report:
        report = Report("Log-Density Results")
        for name, axis in self._quadrature.domain.axes.items():
            span = (
                f"{axis[0]:g} to {axis[1]:g}"
                if isinstance(axis, tuple)
                else f"{len(axis):,} values"
            )
            report.model[f"Domain of {name}"] = span
        add_selection(report, self)
        add_steps(report, self, self._history)
        add_rows(report, self, len(self.params))
        if self._n != self.nobs:
            report.notes.append(repeats_note(self._n))
        add_likelihood(report, self)
        if request.most < self.df_model:
            report.notes.append(f"The {request.most:,} largest terms are shown. See res.params.")
        order = np.argsort(-np.abs(self._theta) * self._quadrature.reaches, kind="stable")
        rows = np.sort(order[: min(request.most, self.df_model)])
        report.add_coefficients(self.params.iloc[rows])
        report.tables[""] = self.params.iloc[rows].to_frame("coef")
        return report


class DensityPath(Path[DensityResults]):
    """The fits of a `LogDensity` along a decreasing sequence of `lam`."""

    @property
    def params(self) -> pd.DataFrame:
        """θ, with a row for each `lam`."""
        quadrature = self._estimator.quadrature
        thetas = quadrature.coefficients(self._fits)
        return pd.DataFrame(thetas, self._index, quadrature.dictionary.names)

    @property
    def spreads(self) -> pd.Series:
        """Each function's standard deviation under the uniform law on the domain."""
        quadrature = self._estimator.quadrature
        return pd.Series(quadrature.spreads, quadrature.dictionary.names)

    @property
    def table(self) -> pd.DataFrame:
        """For each `lam`: ``nonzero``, ``llf``, ``aic`` and ``bic``."""
        self._context.warn_of_weights()
        n, fits = self._estimator.n, self._fits
        return self._table(
            **plain_criteria(n * self._estimator.log_densities(fits), fits.nonzero, n)
        )
