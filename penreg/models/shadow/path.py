"""A shadow model's solutions along a sequence of `lam`."""

import numpy as np
import pandas as pd

from penreg.base.path import SolvedPath
from penreg.checks import check_number
from penreg.estimation.fits import Fits
from penreg.models.shadow.results import ShadowResults
from penreg.models.shadow.setting import ShadowSetting
from penreg.tuning.choice import Selection, warn_of_doubts


class ShadowPath(SolvedPath):
    """A shadow model's solutions along a decreasing sequence of `lam`."""

    def __init__(self, context: ShadowSetting, fits: Fits) -> None:
        super().__init__(context.outcome, fits)
        self._context = context

    @property
    def params(self) -> pd.DataFrame:
        """β, with a row for each `lam`."""
        values = self._context.estimator.estimates(self._fits)[:, :-1]
        return pd.DataFrame(values, self._index, self._context.labels)

    @property
    def table(self) -> pd.DataFrame:
        """By `lam`: ``nonzero``, ``shadow_coef``, ``df_model``, ``llf``, ``aic`` and ``bic``."""
        fits, values = self._fits, self._context.estimator.estimates(self._fits)
        llf, df = fits.loss.log_likelihood(fits.deviance), fits.df - 1
        columns = {
            "nonzero": np.count_nonzero(values[:, :-1], axis=1),
            "shadow_coef": values[:, -1],
            "df_model": df,
            "llf": llf,
            "aic": 2 * df - 2 * llf,
            "bic": np.log(fits.loss.sample_size) * df - 2 * llf,
        }
        return pd.DataFrame(columns, index=self._index)

    def at(self, lam: float) -> ShadowResults:
        """Return the full results at one `lam`.

        Parameters
        ----------
        lam : float
            Any value of at least 0. One that is not on the path is solved, never interpolated.

        Returns
        -------
        ShadowResults
        """
        lam = check_number("lam", lam, 0, ends="[)")
        fits, control = self._fits, self._context.outcome.control
        on_path = np.flatnonzero(fits.lams == lam)
        if not len(on_path):
            fits = self._context.estimator.pairwise.fit_at(lam, control)
            warn_of_doubts(fits, Selection(0), control)
        results = ShadowResults(self._context, fits, Selection(int(on_path.sum())), self)
        results._warn()
        return results
