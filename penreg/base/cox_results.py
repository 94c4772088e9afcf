"""What the results of a Cox model add: relative hazards, survival curves and residuals."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from penreg.arrays import EPS, Indices, Matrix, Vector
from penreg.base.context import RegressionContext
from penreg.base.cox_diagnostics import CoxDiagnostics
from penreg.base.prediction import PredictionResults
from penreg.base.predictor import RegressionPredictor, delegated
from penreg.base.survival_bands import survival_bands
from penreg.checks import check_choice, check_each, reject_unknown
from penreg.design.table import is_dask
from penreg.errors import NotAvailableError, warn, warnings_muted
from penreg.records import fields_of
from penreg.report.plots import diagnostics
from penreg.report.plots.axes import Axes
from penreg.tuning.select import Selection

NO_BANDS = (
    "Bands for survival need the training rows, which a file does not hold. Use predict_survival, "
    "or fit the model again."
)
_LARGEST_EXPONENT = float(np.log(np.finfo(float).max))


@dataclass(frozen=True, eq=False)
class CoxPredictor(RegressionPredictor):
    """Relative hazards and survival curves.

    Attributes
    ----------
    centre : The linear predictor at the means of the columns and of the offset.
    log_hazard_steps : The event times, their strata, and the logs of the hazard's rises there.
    """

    tag: ClassVar[str] = "cox"

    centre: float
    log_hazard_steps: tuple[Vector, Indices, Vector]

    def _log_cumulative_hazards(self, times: Any) -> tuple[pd.Index, Matrix]:
        """Return the times, and the log of each stratum's cumulative hazard there at the centre."""
        events, strata, steps = self.log_hazard_steps
        times = np.unique(events) if times is None else check_each("times", times, 0)
        logs = np.zeros((len(self.design.strata_levels) or 1, len(times)))
        for stratum, row in enumerate(logs):
            own = strata == stratum
            passed = events[own].searchsorted(times * (1 + 1e3 * EPS), "right")
            row[:] = np.logaddexp.accumulate(np.append(-np.inf, steps[own]))[passed]
        return pd.Index(times, name="time"), logs

    def predict(
        self,
        data: Any = None,
        which: str = "mean",
        *,
        offset: Any = None,
        unseen: str = "raise",
        reference: str = "zero",
        **unknown: Any,
    ) -> pd.Series:
        """Predict each row's hazard, relative to that of a reference row.

        Parameters
        ----------
        data, offset, unseen
            As in `PenalizedResults.predict`.
        which : {"mean", "linear"}, default "mean"
            The hazard ratio, or its logarithm.
        reference : {"zero", "sample"}, default "zero"
            The reference has every column at zero, which gives exp(x′β) as in glmnet; or every
            column and the offset at its training mean, as `baseline_hazard` has.

        Returns
        -------
        pandas.Series
            One value for each row, on the index of `data`. A row with a missing value gets NaN.
        """
        reject_unknown("predict", unknown, ["data", "which", "offset", "unseen", "reference"])
        centred = check_choice("reference", reference, ["zero", "sample"]) == "sample"
        eta = super().predict(
            data, "linear" if which == "mean" else which, offset=offset, unseen=unseen
        )
        eta = eta - self.centre * centred
        if which == "linear":
            return eta
        if not is_dask(eta) and (lost := int((eta.abs() > _LARGEST_EXPONENT).sum())):
            advice = "Use" if centred else "Centre them with reference='sample', or use"
            warn(
                f"The relative hazards of {lost:,} rows overflow to infinity or underflow to zero, "
                f"because their predictors are far from the reference. {advice} which='linear'."
            )
        with np.errstate(over="ignore"):
            return np.exp(eta)

    def baseline_hazard(self, times: Any = None) -> pd.DataFrame:
        """Return the cumulative hazard at the means of the predictors.

        Parameters
        ----------
        times : array, optional
            By default, the times of the events.

        Returns
        -------
        pandas.DataFrame
            Indexed by time, with a column for each stratum, or the one column ``"hazard"``.
        """
        index, logs = self._log_cumulative_hazards(times)
        with np.errstate(over="ignore"):
            hazards = np.exp(logs.T)
        if np.isinf(hazards).any():
            warn(
                "The hazard at the means overflows, because a predictor has a huge value. Use "
                "predict_survival for rows of your choice."
            )
        return pd.DataFrame(hazards, index=index, columns=self.design.strata_levels or ["hazard"])

    def predict_survival(
        self,
        data: Any = None,
        times: Any = None,
        *,
        offset: Any = None,
        strata: Any = None,
        unseen: str = "raise",
    ) -> pd.DataFrame:
        """Predict the chance of surviving past each time, with predictors that stay as they are.

        Parameters
        ----------
        data : data frame, mapping or array, optional
            New rows; by default the training rows.
        times : array, optional
            By default, the times of the events. Beyond the last, the curve stays level.
        offset, unseen
            As in `predict`.
        strata : array or column name, optional
            The new rows' strata. It is needed if the model's were an array.

        Returns
        -------
        pandas.DataFrame
            A row for each row of `data`, and a column for each time.
        """
        eta = self.predict(data, "linear", offset=offset, unseen=unseen, reference="sample")
        codes: Indices = self.design.strata_of(data, strata, eta.index, unseen)
        columns, logs = self._log_cumulative_hazards(times)
        with np.errstate(over="ignore"):
            hazards = np.exp(logs[codes] + np.where(codes < 0, np.nan, eta)[:, None])
        return pd.DataFrame(np.exp(-hazards), index=eta.index, columns=columns)

    def plot_survival(self, data: Any = None, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the curves of `predict_survival`, named by their rows' labels.

        Parameters
        ----------
        data, **options
            As in `predict_survival`.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        if options.pop("alpha", None) is not None:
            raise NotAvailableError(NO_BANDS)
        return diagnostics.survival(ax, self.predict_survival(data, **options))


class CoxRegressionResults(CoxDiagnostics):
    """One fit of any Cox regression."""

    _predictor_class: ClassVar[type[CoxPredictor]] = CoxPredictor

    def __init__(self, context: RegressionContext, selection: Selection, path: Any = None) -> None:
        super().__init__(context, selection, path)
        sets, risks = self._cox.sets, self._cox.risks(self._fitted_eta)
        centre = float(self._cox.weights @ self._fitted_eta)
        logs = np.log(sets.by_time(sets.masses / risks.totals)) + (centre - risks.tops)
        steps = sets.times, sets.strata, logs
        self._predictor = self._predictor_class(
            **fields_of(self._predictor), centre=centre, log_hazard_steps=steps
        )

    predict = delegated(CoxPredictor.predict)
    predict_survival = delegated(CoxPredictor.predict_survival)
    baseline_hazard = delegated(CoxPredictor.baseline_hazard)

    def get_prediction(
        self,
        data: Any = None,
        times: Any = None,
        *,
        method: str | None = None,
        offset: Any = None,
        strata: Any = None,
        unseen: str = "raise",
        **options: Any,
    ) -> PredictionResults:
        """Predict the chances of survival, with pointwise bands on the log-log scale.

        Parameters
        ----------
        data, times, offset, strata, unseen
            As in `predict_survival`.
        method, **options
            What gives the coefficients' uncertainty, as in `PenalizedResults.get_prediction`. That
            of the baseline hazard is added.

        Returns
        -------
        PredictionResults
            Its ``summary_frame(alpha)`` has a row for each row of `data` and each time.
        """
        own = {"offset": offset, "strata": strata, "unseen": unseen}
        curves = CoxPredictor.predict_survival(self._predictor, data, times, **own)
        with warnings_muted():
            new = self._predictor.encode(data, offset, unseen)
        codes = self._design.strata_of(data, strata, new.index, unseen)
        distribution = self._distribution(method, options)
        return survival_bands(curves, new, codes, self._context.regression, distribution)

    def plot_survival(
        self,
        data: Any = None,
        ax: Axes | None = None,
        *,
        alpha: float | None = None,
        **options: Any,
    ) -> Axes:
        """Draw the curves of `predict_survival`, named by their rows' labels.

        Parameters
        ----------
        data, **options
            As in `predict_survival`; with `alpha`, as in `get_prediction`.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        alpha : float, optional
            Add pointwise bands at this significance level, such as 0.05.

        Returns
        -------
        matplotlib.axes.Axes
        """
        found = self._curves_and_bands(self.predict_survival, data, alpha, options)
        return diagnostics.survival(ax, *found)

    def _curves_and_bands(
        self, predict: Any, data: Any, alpha: float | None, options: dict[str, Any]
    ) -> tuple[pd.DataFrame, Matrix | None]:
        if alpha is None:
            return predict(data, **options), None
        frame = self.get_prediction(data, **options).summary_frame(alpha)
        own = {
            name: options[name] for name in options.keys() & {"times", "offset", "strata", "unseen"}
        }
        curves = predict(data, **own)
        bands = frame[["mean_ci_lower", "mean_ci_upper"]].to_numpy().T.reshape(2, *curves.shape)
        return curves, bands

    @property
    def resid(self) -> pd.Series:
        """The martingale residuals of the rows fitted: the event less its expected number."""
        martingale = self._cox.residual(self._fitted_eta) / self._cox.weights
        return pd.Series(martingale, index=self._design.index[self._context.regression.rows])

    @property
    def resid_deviance(self) -> pd.Series:
        """The martingale residuals, made more symmetric as in R's coxph."""
        martingale, events = self.resid, self._cox.y
        logs = np.log(np.where(events > 0, events - martingale, 1.0))
        return np.sign(martingale) * np.sqrt((-2 * (martingale + logs)).clip(lower=0))

    @property
    def concordance(self) -> float:
        """Harrell's C on the rows fitted, within strata."""
        concordant, pairs = self._cox.sets.concordance(self._fitted_eta, self._cox.weights)
        return concordant / pairs if pairs > 0 else np.nan

    def _residuals_to_plot(self) -> tuple[pd.Series, pd.Series]:
        fitted = pd.Series(self._fitted_eta, name="linear predictor")
        return fitted, self.resid.rename("martingale residual")
