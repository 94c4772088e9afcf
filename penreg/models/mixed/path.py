"""A mixed model's solutions along a sequence of `lam`."""

import numpy as np
import pandas as pd

from penreg.arrays import Matrix
from penreg.base.path import CoefficientPath
from penreg.estimation.criteria import plain_criteria
from penreg.models.mixed.results import MixedResults
from penreg.models.mixed.tails import q_of


class MixedPath(CoefficientPath[MixedResults]):
    """A mixed model's solutions along a decreasing sequence of `lam`."""

    def _coefficients(self) -> Matrix:
        return np.array([self._estimator.coefficients(fit) for fit in self._fits.fits])

    @property
    def table(self) -> pd.DataFrame:
        """By `lam`: ``nonzero``, ``df_model``, ``scale``, ``q``, ``llf``, ``aic`` and ``bic``."""
        problem, fits = self._fits.problem, self._fits.fits
        df = np.array([fit.df for fit in fits]) + problem.likelihood.parameters
        llf = np.array([fit.llf for fit in fits])
        return self._table(
            df_model=df,
            scale=[fit.variances.sigma**2 for fit in fits],
            q=[q_of(fit.variances.tau) for fit in fits],
            **plain_criteria(llf, df, problem.grouping.observations),
        )
