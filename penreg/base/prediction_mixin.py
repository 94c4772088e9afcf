"""`get_prediction`, for results that have one linear predictor. Saved results have it too."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Matrix, Vector
from penreg.base.prediction import CoefficientDistribution, CVPlus, Limits, PredictionResults
from penreg.checks import reject_unknown
from penreg.design.design import Design, NewRows
from penreg.design.new_response import new_weights
from penreg.errors import NotAvailableError, warn
from penreg.inference.options import NOISE_OPTIONS, RUN_OPTIONS
from penreg.losses import Loss


def residual_scales(loss: Loss, eta: Matrix, precisions: Vector) -> Matrix:
    """Return what a residual's size is proportional to."""
    return np.sqrt(loss.variance(loss.inside(eta)) / precisions)


class PredictionMixin:
    """Needs a `_predictor`, and the sources of uncertainty that a subclass supplies."""

    _predictor: Any
    # Whether the training rows had weights that are precisions.
    _has_precisions: Any

    def _distribution(
        self, method: str | None, options: dict[str, Any]
    ) -> CoefficientDistribution | None:
        """Return the coefficients' distribution by a method, or None if the model has none."""
        raise NotImplementedError

    def _observation_error(self) -> CVPlus | float | None:
        """Return the held-out residuals; or an unpenalized linear fit's variance; or None."""
        raise NotImplementedError

    def get_prediction(
        self,
        data: Any = None,
        *,
        method: str | None = None,
        offset: Any = None,
        weights: Any = None,
        unseen: str = "raise",
        **options: Any,
    ) -> PredictionResults:
        """Predict, with intervals for the mean and for a new observation.

        At ``lam=0`` these are statsmodels' intervals. Otherwise those for a new observation are
        CV+ intervals, from held-out residuals. A mixed model's are for a new group.

        Parameters
        ----------
        data, offset, unseen
            As in `predict`.
        method : str, optional
            What gives the intervals for the mean: "bayesian", or a method of `inference` that has a
            covariance. By default it is "debiased" if the rows allow the unpenalized fit on all
            the columns, and otherwise "bayesian". Both allow for the penalty's bias.
        weights : array or column name, optional
            The new rows' precisions, if the model had ``var_weights=`` as an array.
        **options
            The options of `inference`, such as `cov_type` and `groups`.

        Returns
        -------
        PredictionResults
            Its ``summary_frame(alpha)`` has statsmodels' columns.
        """
        if "alpha" in options:
            raise TypeError("The level is given later: get_prediction(data).summary_frame(alpha).")
        known = ["data", "method", "offset", "weights", "unseen", *NOISE_OPTIONS, "nodewise"]
        reject_unknown("get_prediction", options, [*known, "n_draws", *RUN_OPTIONS], advise=False)
        predictor = self._predictor
        loss = predictor.family
        if loss.outputs > 1:
            raise NotAvailableError(
                "get_prediction is for one linear predictor. Use predict, or fit each response or "
                "pair of classes alone."
            )
        new, distribution = (
            predictor.encode(data, offset, unseen),
            self._distribution(method, options),
        )
        eta = new.spread(predictor.combined(predictor.linear(new.matrix) + new.offset))
        moments = np.full((2, len(eta)), np.nan)
        if distribution is not None:
            moments = new.spread(distribution.moments(new.matrix) + np.outer([1, 0], new.offset))
        of_mean = partial(_mean_limits, loss, distribution, moments, eta)
        of_observation: tuple[str, Limits] | None = None
        if (error := self._observation_error()) is not None:
            precisions = np.ones(len(eta))
            if weights is not None or self._has_precisions:
                precisions = _precisions(predictor.design, data, weights, new.index)
            if isinstance(error, CVPlus):
                of_observation = "cv+", _cv_plus(predictor, error, new, precisions)
            else:
                widened = np.array([moments[0], np.sqrt(moments[1] ** 2 + error / precisions)])
                of_observation = "normal", partial(_mean_limits, loss, distribution, widened, eta)
        return PredictionResults(
            pd.Series(loss.mean(eta), new.index),
            np.abs(loss.mean_derivatives(moments[0])[0]) * moments[1],
            (getattr(distribution, "method", None), of_mean),
            of_observation,
        )


def warn_of_no_intervals(reason: object) -> None:
    """Say why the intervals for the mean are NaN."""
    warn(f"The mean gets no interval, because {reason}. Name another method, as method='refit'.")


def _precisions(design: Design, data: Any, given: Any, index: pd.Index) -> Vector:
    own = design.weights if data is None and given is None else None
    weights = new_weights(design, data, given, index) if own is None else own
    return np.where(weights > 0, weights, np.nan)


def _mean_limits(
    loss: Loss,
    distribution: CoefficientDistribution | None,
    moments: Matrix,
    eta: Vector,
    alpha: float,
) -> Matrix:
    if distribution is None:
        return moments
    limits = distribution.limits(moments[0], moments[1], eta, alpha)
    with np.errstate(over="ignore"):
        return np.sort(loss.mean(loss.inside(limits)), axis=0)


def _cv_plus(predictor: Any, held_out: CVPlus, new: NewRows, precisions: Vector) -> Limits:
    loss = predictor.family
    folds = (replace(predictor, **fields) for fields in held_out.folds)
    eta = new.spread(np.array([one.combined(one.linear(new.matrix) + new.offset) for one in folds]))
    scales = residual_scales(loss, eta, precisions)
    return partial(_within_range, loss, held_out, loss.held_out_mean(eta) + 0 * scales, scales)


def _within_range(
    loss: Loss, held_out: CVPlus, centres: Matrix, scales: Matrix, alpha: float
) -> Matrix:
    limits = held_out.residuals.limits(centres, scales, alpha)
    return limits if loss.name in ("gaussian", "huber", "quantile") else np.maximum(limits, 0)
