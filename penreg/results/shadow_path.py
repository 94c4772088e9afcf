"""A shadow model's solutions along a sequence of `lam`."""

from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Mask, Vector
from penreg.checks import check_number
from penreg.estimation.choice import Choice, warn_of_doubts
from penreg.estimation.fits import Fits
from penreg.results.shadow import ShadowResults
from penreg.results.shadow_setting import ShadowSetting


class ShadowPath:
    """A shadow model's solutions along a decreasing sequence of `lam`."""

    def __init__(self, setting: ShadowSetting, fits: Fits) -> None:
        self._setting, self._fits = setting, fits

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        first, last = self.lams[[0, -1]]
        return f"<ShadowPath: {len(self)} values of lam from {first:.4g} to {last:.4g}>"

    @property
    def model(self) -> Any:
        """The model that was fitted."""
        return self._setting.outcome.model

    @property
    def lams(self) -> Vector:
        """The values of `lam`, the largest first."""
        return self._fits.lams.copy()

    @property
    def params(self) -> pd.DataFrame:
        """β, with a row for each `lam`."""
        values = self._setting.estimator.estimates(self._fits)[:, :-1]
        return pd.DataFrame(values, pd.Index(self.lams, name="lam"), self._setting.labels)

    @property
    def table(self) -> pd.DataFrame:
        """By `lam`: ``nonzero``, ``shadow_coef``, ``df_model``, ``llf``, ``aic`` and ``bic``."""
        fits, values = self._fits, self._setting.estimator.estimates(self._fits)
        llf, df = fits.loss.log_likelihood(fits.deviance), fits.df - 1
        columns = {
            "nonzero": np.count_nonzero(values[:, :-1], axis=1),
            "shadow_coef": values[:, -1],
            "df_model": df,
            "llf": llf,
            "aic": 2 * df - 2 * llf,
            "bic": np.log(fits.loss.sample_size) * df - 2 * llf,
        }
        return pd.DataFrame(columns, index=pd.Index(self.lams, name="lam"))

    @property
    def kkt(self) -> Vector:
        """The largest violation of the optimality conditions over `lam`, at each `lam`."""
        return self._fits.kkt

    @property
    def converged(self) -> Mask:
        """Whether each solution is within `tol`."""
        return self._fits.solution.converged.copy()

    @property
    def stop_reason(self) -> str | None:
        """Why the path ends early, or None if it is complete."""
        return self._fits.solution.stop_reason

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
        fits, control = self._fits, self._setting.outcome.control
        on_path = np.flatnonzero(fits.lams == lam)
        if not len(on_path):
            fits = self._setting.estimator.pairwise.fit_at(lam, control)
            warn_of_doubts(fits, Choice(0), control)
        results = ShadowResults(self._setting, fits, Choice(int(on_path.sum())), self)
        results._warn()
        return results
