"""The results of a generalized linear mixed model."""

import math
from typing import Any

import numpy as np
import pandas as pd

from penreg.base.inference_table import Request
from penreg.errors import NotAvailableError
from penreg.estimation.posterior import precision_of
from penreg.losses import NegativeBinomial
from penreg.models.mixed.random_effects import RandomEffectsResults
from penreg.models.mixed.results import MixedPath
from penreg.models.mixed.summary import describe_generalized
from penreg.report.summary import Report

_DIVERGED = (
    "The likelihood has no maximum: the fixed or the random effects separate the responses, and "
    "the estimates grow without bound. Use a penalty, or fewer columns."
)


class GLMMResults(RandomEffectsResults):
    """One fit of a `PenalizedGLMM`.

    Attributes
    ----------
    model : PenalizedGLMM
        The model that was fitted.
    params : pandas.Series
        The fixed effects, ``Intercept`` first. They are effects within a group, and not on the
        population's mean.
    singular : bool
        Whether a variance is zero or a correlation is ±1. That is a valid estimate.
    lam, nobs, converged, kkt
        As in `PenalizedResults`.
    llf, aic, bic : float
        The log-likelihood, without the penalty; and the criteria.
    df_model : float
        The number of free parameters, with the intercept, the variances and any θ.

    Notes
    -----
    The methods of `inference` are "information", the observed information, which is the default for
    an unpenalized fit; and "debiased" (the default otherwise), "refit" and "split", as in
    `PenalizedResults.inference`.
    """

    def __repr__(self) -> str:
        return f"<GLMMResults: lam={self.lam:.4g}, {self._headline}>"

    def _family(self) -> Any:
        problem: Any = self._problem
        loss = problem.likelihood.loss(self._fit.parameters)  # type: ignore[attr-defined]
        return loss if getattr(loss, "held", None) is None else loss.known(loss.held)

    @property
    def _diagnostics(self) -> list[str]:
        reason = _DIVERGED if self._fit.collapsed else self._problem.unidentified_at(self._fit)
        return [reason] if reason else []

    @property
    def theta(self) -> float:
        """A negative binomial's θ, which is infinite if no overdispersion is left."""
        if not isinstance(loss := self._predictor.loss, NegativeBinomial):
            raise NotAvailableError("Only family='negative_binomial' estimates theta.")
        return math.inf if 2 * loss.held[0] > loss.largest_theta else float(loss.held[0])  # type: ignore[index]

    def _residuals_to_plot(self) -> tuple[pd.Series, pd.Series]:
        loss, eta = self._predictor.loss, self._level.eta
        sizes = np.sqrt(np.maximum(loss.unit_deviance(eta), 0) * precision_of(loss))
        residuals = pd.Series(np.sign(loss.y - loss.mean(eta)) * sizes, name="deviance residual")
        return pd.Series(eta, name="linear predictor"), residuals

    def _report(self, request: Request) -> Report:
        return describe_generalized(self, request)


class GLMMPath(MixedPath):
    """A generalized mixed model's solutions along a decreasing sequence of `lam`."""

    @property
    def table(self) -> pd.DataFrame:
        """By `lam`: ``nonzero``, ``df_model``, ``llf``, ``aic`` and ``bic``."""
        return super().table.drop(columns=["scale", "q"])
