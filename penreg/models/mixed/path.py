"""A mixed model's solutions along a sequence of `lam`."""

import math

import numpy as np
import pandas as pd

from penreg.arrays import Mask, Vector
from penreg.base.path import CoefficientPath
from penreg.checks import check_number
from penreg.models.mixed.estimator import Fitted
from penreg.models.mixed.results import MixedResults
from penreg.models.mixed.setting import MixedSetting, warn_of_doubts
from penreg.models.mixed.tails import q_of
from penreg.tuning.choice import Selection


class MixedPath(CoefficientPath):
    """A mixed model's solutions along a decreasing sequence of `lam`."""

    def __init__(self, context: MixedSetting, fitted: Fitted) -> None:
        super().__init__(context.fixed)
        self._context, self._fitted, self._fits = context, fitted, fitted.fits

    @property
    def lams(self) -> Vector:
        """The values of `lam`, the largest first."""
        return np.array([fit.lam for fit in self._fits])

    @property
    def params(self) -> pd.DataFrame:
        """The fixed effects, with a row for each `lam`."""
        values = np.array([self._context.coefficients(fit) for fit in self._fits])
        return pd.DataFrame(values, self._index, self._context.fixed.labels)

    @property
    def table(self) -> pd.DataFrame:
        """By `lam`: ``nonzero``, ``df_model``, ``scale``, ``q``, ``llf``, ``aic`` and ``bic``."""
        problem = self._fitted.problem
        rows = [
            {
                "nonzero": np.count_nonzero(fit.beta[fit.members < problem.single.columns.p]),
                "df_model": (df := fit.df + problem.likelihood.parameters),
                "scale": fit.variances.sigma**2,
                "q": q_of(fit.variances.tau),
                "llf": fit.llf,
                "aic": 2 * df - 2 * fit.llf,
                "bic": math.log(problem.grouping.observations) * df - 2 * fit.llf,
            }
            for fit in self._fits
        ]
        return pd.DataFrame(rows, index=self._index)

    @property
    def kkt(self) -> Vector:
        """The largest violation of the optimality conditions over `lam`, at each `lam`."""
        return np.array([fit.violation / (fit.lam or fit.variances.sigma) for fit in self._fits])

    @property
    def converged(self) -> Mask:
        """Whether each solution is within `tol`."""
        return np.array([fit.converged for fit in self._fits])

    @property
    def stop_reason(self) -> str | None:
        """Why the path ends early, or None if it is complete."""
        return self._fitted.stop_reason

    def at(self, lam: float) -> MixedResults:
        """Return the full results at one `lam`.

        Parameters
        ----------
        lam : float
            Any value of at least 0. One that is not on the path is solved, never interpolated.

        Returns
        -------
        MixedResults
        """
        lam, control = check_number("lam", lam, 0, ends="[)"), self._context.fixed.control
        if len(on_path := np.flatnonzero(self.lams == lam)):
            return MixedResults(self._context, self._fitted, Selection(int(on_path[0])), self)
        fitted = self._context.estimator.fit_at(lam, control)
        warn_of_doubts(fitted, Selection(0), control)
        return MixedResults(self._context, fitted, Selection(0), self)
