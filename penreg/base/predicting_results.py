"""Results that predict a response: their out-of-fold fits, intervals and effect plots."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from penreg.arrays import Matrix
from penreg.base.context import labelled
from penreg.base.effects import plot_effect
from penreg.base.held_out import HeldOutFits
from penreg.base.linear_results import LinearResults
from penreg.base.prediction import CoefficientDistribution, CVPlus
from penreg.base.prediction_mixin import PredictionMixin, residual_scales, warn_of_no_intervals
from penreg.base.scoring import Observed
from penreg.base.scoring_mixin import ScoringMixin
from penreg.checks import check_choice, check_number
from penreg.errors import NotAvailableError
from penreg.estimation.posterior import precision_of
from penreg.inference.conformal import Residuals
from penreg.losses import Loss
from penreg.report.plots.axes import Axes
from penreg.tuning.folds import DEFAULT_COUNT, Fold, unpacked


class PredictingResults(ScoringMixin, PredictionMixin, LinearResults):
    """Results of a model whose rows, or groups of rows, are exchangeable."""

    def _without(self, fold: Fold) -> dict[str, Any]:
        """Fit without a fold, and return the fields in which that predictor differs."""
        selection, control = self._selection, self._context.control
        values = selection.estimator.coefficients_without(
            fold, selection.fits, selection.position, control
        )
        return self._linear_fields(values)

    def _linear_fields(self, values: Matrix) -> dict[str, Any]:
        first = int(self._context.intercept)
        return {"slopes": values[:, first:], "intercepts": values[:, :first].sum(axis=1)}

    @cached_property
    def _held_out(self) -> HeldOutFits:
        """The fits without the folds of the cross-validation, or else without ten new ones."""
        context = self._context
        context.require_rows("An out-of-fold prediction")
        folds = unpacked(self._folds, len(context.rows)) or context.new_folds(DEFAULT_COUNT)
        return HeldOutFits(context, self._predictor, folds, self._without)

    def _out_of_fold(self) -> Any:
        eta, context = self._held_out.linear(), self._context
        whole = np.full((*eta.shape[:-1], len(context.index)), np.nan)
        whole[..., context.rows] = eta
        return self._as_predictions(whole)

    def _as_predictions(self, eta: Matrix) -> Any:
        loss = self._predictor.family
        return labelled(loss, loss.mean(eta), self._context.index)

    def _own_rows(self) -> tuple[Observed, str]:
        if self._folds:
            return self._held_out.observed(self._rows_loss), "out of fold"
        self._context.require_rows("A plot of the training rows")
        whole, predictor = self._context.regression, self._predictor
        eta = predictor.combined(predictor.linear_of_rows(whole.X, whole.rows) + whole.offset)
        return Observed(self._rows_loss, eta[None], whole.offset), "training rows"

    @property
    def _rows_loss(self) -> Loss:
        """The loss of the fitted rows, in the form in which their predictions are scored."""
        loss = self._context.regression.loss
        return self._predictor.family if loss.nuisance_df else loss

    @cached_property
    def _cv_plus(self) -> CVPlus:
        loss, by_fold = self._rows_loss, []
        for test, eta in self._held_out.by_fold():
            own = test.of(loss)
            scales = residual_scales(own, eta, precision_of(own))
            by_fold.append((np.abs(own.y - own.held_out_mean(eta)) / scales, own.copies))
        return CVPlus(self._held_out.fields, Residuals.of(by_fold, self._held_out.repeats))

    def _observation_error(self) -> CVPlus | float | None:
        loss = self._predictor.family
        return None if loss.classes or loss.coupled or not self._context.has_rows else self._cv_plus

    @property
    def _has_precisions(self) -> bool:
        return self._design.weights is not None and not self._context.regression.loss.repeats

    def _default_distribution(self) -> CoefficientDistribution | None:
        """Return the distribution behind the mean's intervals, if the model has any."""
        return None

    @cached_property
    def _usual_distribution(self) -> CoefficientDistribution | None:
        return self._default_distribution()

    def _distribution(
        self, method: str | None, options: dict[str, Any]
    ) -> CoefficientDistribution | None:
        if method is None and not options:
            try:
                return self._usual_distribution
            except NotAvailableError as reason:
                warn_of_no_intervals(reason)
                return None
        if len(self._values) > 1:
            raise NotAvailableError("This model has no intervals for the mean. Drop the options.")
        return CoefficientDistribution.of(self.inference(method, **options), self._left_out)

    def _saved_intervals(self) -> dict[str, Any]:
        """Return what `get_prediction` needs in a file, as far as this fit has it."""
        found: dict[str, Any] = {"precisions": self._has_precisions}
        if self._predictor.family.outputs == 1 and not self._predictor.family.coupled:
            with suppress(ValueError):
                found["observation"] = self._observation_error()
        return found

    def plot_effect(
        self,
        term: Any,
        ax: Axes | None = None,
        *,
        by: Any = None,
        which: str = "mean",
        alpha: float = 0.05,
        method: str | None = None,
        **options: Any,
    ) -> Axes:
        """Draw the prediction against one predictor on its own scale, with the mean's intervals.

        All its terms vary together, such as a spline and an interaction. The other predictors are
        held at their medians or commonest levels, and an ``offset=`` at zero.

        Parameters
        ----------
        term : str
            A column of the data, such as ``"age"``; or a term, such as ``"bs(age, df=4)"`` or
            ``"age:sex"``.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        by : str, optional
            A second column. There is a curve for each level, or for its 10%, 50% and 90% quantiles.
        which : {"mean", "linear"}, default "mean"
            The scale of the prediction. A Cox model's is relative to the typical row.
        alpha : float, default 0.05
            Significance level of the pointwise intervals.
        method, **options
            As in `get_prediction`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        self._context.require_rows("An effect plot")
        linear = check_choice("which", which, ["mean", "linear"]) == "linear"
        linear |= self._predictor.family.link == "none"
        alpha, predictor = (
            check_number("alpha", alpha, 0, 1),
            replace(self._predictor, aliases=None),
        )
        return plot_effect(
            ax, predictor, lambda: self._distribution(method, options), term, by, linear, alpha
        )
