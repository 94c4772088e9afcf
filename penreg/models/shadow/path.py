"""A shadow model's solutions along a sequence of `lam`."""

import pandas as pd

from penreg.arrays import Matrix
from penreg.base.path import CoefficientPath
from penreg.estimation.criteria import plain_criteria
from penreg.models.shadow.results import ShadowResults


class ShadowPath(CoefficientPath[ShadowResults]):
    """A shadow model's solutions along a decreasing sequence of `lam`."""

    def _coefficients(self) -> Matrix:
        return self._estimator.data.estimates(self._fits)[:, :-1]

    @property
    def table(self) -> pd.DataFrame:
        """By `lam`: ``nonzero``, ``shadow_coef``, ``df_model``, ``llf``, ``aic`` and ``bic``."""
        fits = self._fits
        llf, df = fits.loss.log_likelihood(fits.deviance), fits.df - 1
        return self._table(
            shadow_coef=self._estimator.data.estimates(fits)[:, -1],
            df_model=df,
            **plain_criteria(llf, df, fits.loss.sample_size),
        )
