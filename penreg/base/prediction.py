"""What `get_prediction` returns, and the distributions behind its intervals."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Matrix, Vector
from penreg.base.inference import Inference
from penreg.checks import check_flag, check_number
from penreg.design.sparse import dense
from penreg.errors import NotAvailableError
from penreg.inference.bayesian import Posterior
from penreg.inference.conformal import Residuals
from penreg.inference.method import critical_value
from penreg.saving.codec import record

record("held_out_residuals")(Residuals)
_MOST_CELLS = 1 << 22

# The lower and the upper limits at a significance level, as two rows.
Limits = Callable[[float], Matrix]


@record("coefficient_distribution")
@dataclass(frozen=True, eq=False)
class CoefficientDistribution:
    """A normal or t distribution of all the coefficients, the intercept first.

    Attributes
    ----------
    method : The name of the method that gave it.
    estimate : Its centre, with NaN for a coefficient that the data does not determine.
    covariance : A matrix, or a `Posterior` that multiplies by one.
    widening : What multiplies the standard errors in intervals.
    """

    method: str
    estimate: Vector
    covariance: Any
    df: float = np.inf
    widening: float = 1.0

    @classmethod
    def of(
        cls, inference: Inference, left_out: Any, small_sample: bool = False
    ) -> "CoefficientDistribution":
        """Return a method's. The coefficients that are `left_out`, or that it lacks, are 0.

        `small_sample` adds the correction that the default summary has, for few events.
        """
        method, count = inference._method, len(inference._labels)
        method = method.for_selected_rows() if small_sample else method
        places = np.setdiff1d(method.covered, left_out)
        estimate, covariance = np.zeros(count), np.zeros((count, count))
        covariance[np.ix_(places, places)] = method.covariance(places)
        estimate[places] = inference._tests(places).estimate
        estimate[np.isnan(covariance.diagonal())] = np.nan
        factors, dfs = method.reference(places)
        least = float(np.nanmin(dfs, initial=np.inf)), float(np.nanmax(factors, initial=1.0))
        return cls(inference.method, estimate, np.nan_to_num(covariance), *least)

    def times(self, loadings: Matrix) -> Matrix:
        """Return ``loadings @ covariance``."""
        if isinstance(self.covariance, Posterior):
            return self.covariance.times(loadings)
        return loadings @ self.covariance

    def moments(self, matrix: Any, origin: Vector | None = None) -> Matrix:
        """Return the centre and the standard error of each row's linear predictor, as two rows.

        With an `origin`, they are those of the difference from that row.
        """
        first, unknown = len(self.estimate) - matrix.shape[1], np.isnan(self.estimate)
        found, size = np.empty((2, matrix.shape[0])), _MOST_CELLS // len(self.estimate) + 1
        for start in range(0, matrix.shape[0], size):
            rows = matrix[start : start + size]
            rows = dense(rows).astype(float)
            rows = rows if origin is None else rows - origin
            loadings = np.hstack([np.full((len(rows), first), float(origin is None)), rows])
            loadings[loadings[:, unknown].any(axis=1)] = np.nan
            variances = np.maximum((self.times(loadings) * loadings).sum(axis=1), 0)
            centres = loadings @ np.nan_to_num(self.estimate)
            found[:, start : start + size] = centres, np.sqrt(variances)
        return found

    def limits(self, centres: Vector, errors: Vector, fitted: Vector, alpha: float) -> Matrix:
        """Return intervals, stretched where they would not hold the `fitted` values."""
        margins = critical_value(alpha, self.df) * self.widening * errors
        return np.array(
            [np.minimum(centres - margins, fitted), np.maximum(centres + margins, fitted)]
        )


@record("cv_plus")
@dataclass(frozen=True, eq=False)
class CVPlus:
    """The fields in which each fold's predictor differs from the fit's, and the residuals."""

    folds: list[dict[str, Any]]
    residuals: Residuals


class PredictionResults:
    """Predictions with their uncertainty, as ``get_prediction`` returns them.

    Attributes
    ----------
    predicted_mean, se_mean : pandas.Series
        What `predict` gives, and the standard error of the method's estimate of it.
    method : str or None
        The method behind the intervals for the mean, such as "debiased" or "bayesian".
    obs_method : str or None
        That behind the intervals for a new observation: "normal", "cv+", or None for classes.
    """

    def __init__(
        self,
        mean: pd.Series,
        se: Vector,
        of_mean: tuple[str | None, Limits],
        of_observation: tuple[str, Limits] | None = None,
    ) -> None:
        self.predicted_mean = mean.rename("mean")
        self.se_mean = pd.Series(se, mean.index, name="mean_se")
        self.method, self._mean_limits = of_mean
        self.obs_method = None if of_observation is None else of_observation[0]
        self._obs_limits = None if of_observation is None else of_observation[1]

    def __repr__(self) -> str:
        methods = f"mean by {self.method}" + f", observations by {self.obs_method}" * bool(
            self.obs_method
        )
        return f"<PredictionResults: {len(self.se_mean):,} values, {methods}; see .summary_frame()>"

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> pd.DataFrame:
        """Return intervals.

        Parameters
        ----------
        obs : bool, default False
            Whether they are for a new observation, and not for the mean.
        alpha : float, default 0.05
            Significance level; 0.05 gives 95% intervals.

        Returns
        -------
        pandas.DataFrame
            The lower limits in column 0 and the upper in column 1.
        """
        limits = self._obs_limits if check_flag("obs", obs) else self._mean_limits
        if limits is None:
            raise NotAvailableError(
                "There are no intervals for a new observation. Use obs=False for the mean's."
            )
        return pd.DataFrame(limits(check_number("alpha", alpha, 0, 1)).T, self.se_mean.index)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the predictions and their intervals, in statsmodels' columns.

        Parameters
        ----------
        alpha : float, default 0.05
            Significance level; 0.05 gives 95% intervals.

        Returns
        -------
        pandas.DataFrame
            ``mean``, ``mean_se``, ``mean_ci_lower`` and ``mean_ci_upper``; and if there is an
            `obs_method`, ``obs_ci_lower`` and ``obs_ci_upper``.
        """
        columns = {"mean": self.predicted_mean.to_numpy(), "mean_se": self.se_mean.to_numpy()}
        for kind in ["mean", *["obs"] * bool(self.obs_method)]:
            lower, upper = self.conf_int(kind == "obs", alpha).to_numpy().T
            columns |= {f"{kind}_ci_lower": lower, f"{kind}_ci_upper": upper}
        return pd.DataFrame(columns, self.se_mean.index)
