"""How well predictions agree with the response of new rows: scores, and plots of them."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Matrix, Vector
from penreg.design.design import Design
from penreg.design.new_response import new_response, new_weights
from penreg.errors import listing, warn
from penreg.losses import Binomial, Cox, Loss, Multinomial
from penreg.records import fields_of
from penreg.tuning.measures import all_scores


class Predicted(NamedTuple):
    """Predictions for some rows, with a row of `eta` for each fit; NaN where there is none."""

    labels: pd.Index
    eta: Matrix
    offset: Vector

    @classmethod
    def of(cls, means: pd.Series) -> "Predicted":
        """Return the predictions of a model that has the identity link."""
        return cls(means.index, means.to_numpy()[None], np.zeros(len(means)))


class Observed(NamedTuple):
    """The response of the rows that can be scored, and their linear predictors in each fit."""

    loss: Loss
    eta: Matrix
    offset: Vector

    def scores(self, names: Iterable[str]) -> pd.DataFrame:
        """Return the named measures, with a row for each fit."""
        return pd.DataFrame(all_scores(names, *self))


def observed(
    design: Design,
    fitted: Loss,
    predicted: Predicted,
    data: Any,
    endog: Any,
    weights: Any,
    strata: Any,
) -> Observed:
    """Read the response, weights and strata of new rows, as the `fitted` loss had its own."""
    index, eta, offset = predicted
    rows, response = new_response(design, data, endog, index, fitted.labels)
    prior = np.ones(len(index))
    if weights is not None or design.encoder.weights_option is not True:
        prior = new_weights(design, data, weights, index)
    codes = design.strata_of(data, strata, index, "nan")
    lacking = np.isnan(eta).reshape(-1, len(index)).any(axis=0) | np.isnan(prior) | (codes < 0)
    if lacking[rows].all():
        raise ValueError(
            "No row has both a response and a prediction. Fit with missing='impute', so that rows "
            "with missing predictors get one."
        )
    if lost := int(lacking[rows].sum()):
        warn(
            f"{lost:,} of the {len(rows):,} rows have no prediction, because of a missing value or "
            "an unseen level, and are left out. To score them, fit with missing='impute' and pass "
            "unseen='average'."
        )
    loss = _loss_of(fitted, response, np.nan_to_num(prior[rows]), codes[rows])
    kept = np.flatnonzero(~lacking[rows] & (loss.mass > 0))
    if not len(kept):
        raise ValueError("The weights are all zero. At least one must be positive.")
    return Observed(loss.subset(kept), eta[..., rows[kept]], offset[..., rows[kept]])


def _loss_of(fitted: Loss, response: Any, prior: Vector, strata: Indices) -> Loss:
    """Return the loss of a new response, which has the fit's classes even if it lacks some."""
    if isinstance(fitted, Multinomial) and response.width == 1:
        y = (response.values == np.arange(fitted.outputs)[:, None]).astype(float)
        return replace(fitted, y=y, prior=prior, repeats=False, trials=np.ones(len(prior)))
    options = {"family": getattr(fitted, "family", None), "strata": strata}
    options["cause"] = getattr(fitted, "cause", None)
    if isinstance(fitted, Cox):
        options |= {"ties": "efron" if fitted.efron else None, "coded_1_2": fitted.coded_1_2}
    loss = type(fitted).from_response(response, prior, fitted.repeats, **options)
    if isinstance(fitted, Binomial) and response.width == 1 and loss.classes != (0, 1):
        raise ValueError(
            f"The response {response.name!r} has {listing(loss.classes)}, but in the fit it was "
            "coded 0 and 1. Recode it."
        )
    learned = fields_of(fitted).keys() & {"labels", "held", "settings", "width", "scale"}
    return replace(loss, **{name: getattr(fitted, name) for name in learned})
