"""What the results of a Fine-Gray model add: the cumulative incidence of their cause."""

from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd

from penreg.base.cox_results import NO_BANDS, CoxPredictor, CoxRegressionResults
from penreg.base.prediction import PredictionResults
from penreg.base.predictor import delegated
from penreg.errors import NotAvailableError
from penreg.report.plots import diagnostics
from penreg.report.plots.axes import Axes

_NO_SURVIVAL = (
    "A Fine-Gray model has no survival curve, since other causes end some rows. Use "
    "predict_incidence or plot_incidence."
)


@dataclass(frozen=True, eq=False)
class FineGrayPredictor(CoxPredictor):
    """Subdistribution hazards and cumulative incidence."""

    tag: ClassVar[str] = "fine_gray"

    def predict_incidence(
        self, data: Any = None, times: Any = None, **options: Any
    ) -> pd.DataFrame:
        """Predict the chance of having had the cause's event by each time.

        Parameters
        ----------
        data, times, **options
            As in `CoxResults.predict_survival`.

        Returns
        -------
        pandas.DataFrame
            A row for each row of `data`, and a column for each time.
        """
        return 1 - super().predict_survival(data, times, **options)

    def plot_incidence(self, data: Any = None, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the curves of `predict_incidence`."""
        if options.pop("alpha", None) is not None:
            raise NotAvailableError(NO_BANDS)
        return diagnostics.survival(ax, self.predict_incidence(data, **options), incidence=True)

    def predict_survival(self, *given: Any, **options: Any) -> pd.DataFrame:
        """Refuse, and name `predict_incidence`."""
        raise NotAvailableError(_NO_SURVIVAL)


class FineGrayRegressionResults(CoxRegressionResults):
    """One fit of a Fine-Gray model."""

    _predictor_class = FineGrayPredictor

    predict_incidence = delegated(FineGrayPredictor.predict_incidence)

    def get_prediction(
        self, data: Any = None, times: Any = None, **options: Any
    ) -> PredictionResults:
        """Predict the cumulative incidence, with the bands of `CoxResults.get_prediction`.

        Parameters
        ----------
        data, times, **options
            As there.

        Returns
        -------
        PredictionResults
        """
        found = super().get_prediction(data, times, **options)
        of_mean = found.method, lambda alpha: 1 - found._mean_limits(alpha)[::-1]
        return PredictionResults(1 - found.predicted_mean, found.se_mean.to_numpy(), of_mean)

    def plot_incidence(
        self,
        data: Any = None,
        ax: Axes | None = None,
        *,
        alpha: float | None = None,
        **options: Any,
    ) -> Axes:
        """Draw the curves of `predict_incidence`, named by their rows' labels.

        Parameters
        ----------
        data, ax, alpha, **options
            As in `CoxResults.plot_survival`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        found = self._curves_and_bands(self.predict_incidence, data, alpha, options)
        return diagnostics.survival(ax, *found, incidence=True)
