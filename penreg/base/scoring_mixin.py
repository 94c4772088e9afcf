"""`score` and its plots, for results that predict a response. Saved results have them too."""

from typing import Any

import pandas as pd

from penreg.base import performance_plots
from penreg.base.scoring import Observed
from penreg.checks import reject_unknown
from penreg.report.plots import performance
from penreg.report.plots.axes import Axes


class ScoringMixin:
    """Methods that need only a `_predictor`, and `_own_rows` if they are given no data."""

    _predictor: Any

    def _own_rows(self) -> tuple[Observed, str]:
        """Return the fit's own rows with their predictions, and what kind those are."""
        raise ValueError("These results hold no rows. Pass some, with their response.")

    def _rows_to_plot(self, data: Any, endog: Any, options: dict[str, Any]) -> tuple[Observed, str]:
        if data is not None:
            return self._predictor.observed(data, endog, **options), "given rows"
        given = [*options, *["endog"] * (endog is not None)]
        reject_unknown("Without data, the plot", given, [], advise=False)
        return self._own_rows()

    def score(self, data: Any, endog: Any = None, **options: Any) -> pd.Series:
        """Score the predictions for new rows, by every measure that suits the family.

        Parameters
        ----------
        data : data frame, mapping or array
            The rows. With a formula, they hold the response's columns too. Rows without a response
            are left out; so are those without a prediction, with a warning.
        endog : array, optional
            Their response, on the scale that was fitted. A model from arrays needs it.
        weights, strata : array or column name, optional
            By default, the columns that the model named. Without those, rows count equally.
        **options
            Those of `predict`, such as ``unseen="average"`` and `offset`.

        Returns
        -------
        pandas.Series
            ``deviance``, ``mse``, ``mae``, ``r2``, ``class``, ``auc``, ``brier``, ``concordance``
            and ``calibration_slope``, where they suit. One that these rows cannot give is NaN.
        """
        rows = self._predictor.observed(data, endog, **options)
        return rows.scores(self._predictor.measures).iloc[0].rename("score")

    def plot_roc(
        self, data: Any = None, endog: Any = None, *, ax: Axes | None = None, **options: Any
    ) -> Axes:
        """Draw the ROC curve; with several classes, that of each against the rest.

        Parameters
        ----------
        data, endog, **options
            As in `score`. Without data, the plot shows the out-of-fold predictions of a
            cross-validated fit, and otherwise the training rows.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return performance_plots.plot_roc(ax, *self._rows_to_plot(data, endog, options))

    def plot_calibration(
        self,
        data: Any = None,
        endog: Any = None,
        *,
        ax: Axes | None = None,
        bins: int = 10,
        **options: Any,
    ) -> Axes:
        """Draw the mean response, with 95% intervals, in bins of the predictions.

        Parameters
        ----------
        data, endog, ax, **options
            As in `plot_roc`.
        bins : int, default 10
            Their number. They hold about equally many rows.

        Returns
        -------
        matplotlib.axes.Axes
        """
        rows, source = self._rows_to_plot(data, endog, options)
        return performance_plots.plot_calibration(ax, rows, source, bins)

    def confusion_table(
        self, data: Any = None, endog: Any = None, *, threshold: float | None = None, **options: Any
    ) -> pd.DataFrame:
        """Count the rows by true class and, in the columns, by predicted class.

        Parameters
        ----------
        data, endog, **options
            As in `plot_roc`.
        threshold : float in (0, 1), optional
            The probability above which a binomial model predicts the event; by default 0.5.

        Returns
        -------
        pandas.DataFrame
        """
        rows = self._rows_to_plot(data, endog, options)[0]
        return performance_plots.confusion_table(rows, threshold)

    def plot_confusion(
        self,
        data: Any = None,
        endog: Any = None,
        *,
        ax: Axes | None = None,
        threshold: float | None = None,
        **options: Any,
    ) -> Axes:
        """Draw `confusion_table`, shaded by the share of each true class.

        Parameters
        ----------
        data, endog, ax, **options
            As in `plot_roc`.
        threshold : float in (0, 1), optional
            As in `confusion_table`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        rows, source = self._rows_to_plot(data, endog, options)
        return performance.confusion(ax, performance_plots.confusion_table(rows, threshold), source)
