"""The results of a penalized Cox model."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Matrix, Vector
from penreg.checks import check_choice, check_each
from penreg.losses import Cox
from penreg.results.penalized import PenalizedResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CoxResults(PenalizedResults):
    """One fit of a Cox model. It has all that `PenalizedResults` has, and no intercept.

    ``predict`` gives the relative hazard, exp(x′β), or with ``which="linear"`` its logarithm.
    """

    @property
    def _cox(self) -> Cox:
        assert isinstance(self._loss, Cox)
        return self._loss

    @property
    def resid(self) -> pd.Series:
        """The martingale residuals of the rows fitted: the event less its expected number."""
        martingale = self._cox.residual(self._fitted_eta) / self._cox.weights
        return pd.Series(martingale, index=self._design.index[self._setting.estimator.rows])

    @property
    def concordance(self) -> float:
        """Harrell's C on the rows fitted, within strata."""
        concordant, pairs = self._cox.sets.concordance(self._fitted_eta, self._cox.weights)
        return concordant / pairs if pairs > 0 else np.nan

    @cached_property
    def _centre(self) -> float:
        """The linear predictor at the means of the columns and of the offset."""
        return float(self._cox.weights @ self._fitted_eta)

    @cached_property
    def _hazard_steps(self) -> tuple[Vector, Indices, Vector]:
        """The event times, the stratum of each, and the rise of the hazard there at the centre."""
        sets, (_, totals, top) = self._cox.sets, self._cox.relative_risks(self._fitted_eta)
        return (
            sets.times,
            sets.strata,
            sets.by_time(sets.masses / totals) * np.exp(self._centre - top),
        )

    def _cumulative_hazards(self, times: Any) -> tuple[pd.Index, Matrix]:
        """Return the times, and each stratum's cumulative hazard there at the centre."""
        events, strata, steps = self._hazard_steps
        times = np.unique(events) if times is None else check_each("times", times, 0)
        hazards = np.zeros((len(self._design.strata_levels) or 1, len(times)))
        for stratum, row in enumerate(hazards):
            own = strata == stratum
            row[:] = np.append(0, steps[own].cumsum())[events[own].searchsorted(times, "right")]
        return pd.Index(times, name="time"), hazards

    def _diagnostics(self) -> tuple[pd.Series, pd.Series]:
        fitted = pd.Series(self._fitted_eta, name="linear predictor")
        return fitted, self.resid.rename("martingale residual")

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
        index, hazards = self._cumulative_hazards(times)
        return pd.DataFrame(
            hazards.T, index=index, columns=self._design.strata_levels or ["hazard"]
        )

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
        check_choice("unseen", unseen, ["raise", "nan"])
        eta = self.predict(data, "linear", offset=offset, unseen=unseen)
        codes: Indices = self._design.strata_of(data, strata, eta.index, unseen)
        columns, hazards = self._cumulative_hazards(times)
        risks = np.exp(np.minimum(np.where(codes < 0, np.nan, eta) - self._centre, 700))
        return pd.DataFrame(
            np.exp(-hazards[codes] * risks[:, None]), index=eta.index, columns=columns
        )

    def plot_survival(self, data: Any = None, ax: "Axes | None" = None, **options: Any) -> "Axes":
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
        from penreg.report.plots import diagnostics

        return diagnostics.survival(ax, self.predict_survival(data, **options))
