"""Nested cross-validation of a model's whole procedure."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Matrix
from penreg.base.context import RegressionContext
from penreg.errors import ConvergenceWarning, shown, warn, warnings_muted
from penreg.losses import Loss, Ordinal
from penreg.progress import Progress
from penreg.records import fields_of
from penreg.tuning.folds import Fold, is_labels, require_fit_without_each, times_held_out
from penreg.tuning.measures import SLOPE, all_scores

_OF_FIT = ("held", "theta_limits")


def assess(
    model: Any, context: RegressionContext, cv: Any, groups: Any, fit_options: dict[str, Any]
) -> pd.DataFrame:
    """Fit the model anew without each fold, and return the mean and the SE of the folds' scores."""
    loss, folds = context.regression.loss, context.folds(cv)
    labels = [cv if is_labels(cv) else None, groups]
    require_fit_without_each(folds, loss, "use fewer folds")
    scores, unconverged = [], 0
    with Progress(len(folds), context.options.progress, "penreg assess") as bar:
        for fold in folds:
            training = copy.copy(model)
            try:
                with warnings_muted():
                    training._spec = model._spec.subset(context, fold.train, labels)
                    results = training.fit(**fit_options | {"progress": False})
                    scores.append(_score(results._predictor, model, context, fold))
            except ValueError as error:
                raise type(error)(f"Without fold {shown(fold.label)}: {error}") from None
            unconverged += not results.converged
            bar.tick(1)
    if unconverged:
        warn(
            f"The fit did not converge in {unconverged} of the {len(folds)} folds. Raise max_iter.",
            ConvergenceWarning,
        )
    values, weights = (pd.DataFrame(one) for one in zip(*scores, strict=True))
    return _pooled(values, weights.to_numpy(), times_held_out(folds))


def _score(
    predictor: Any, model: Any, context: RegressionContext, fold: Fold
) -> tuple[dict[str, float], dict[str, float]]:
    """Return a fold's scores, and its weight in each."""
    whole, design = context.regression, context.design
    places = whole.rows[fold.test.rows]
    data, sides = (
        model._spec.source.rows(design.origin.rows[places]),
        model._spec.sides_of(design, places),
    )
    sides |= predictor.for_new_groups
    _, eta, offset = predictor.predicted(data, unseen="average", **sides)
    rows = np.flatnonzero(~np.isnan(eta).reshape(-1, len(places)).any(axis=0))
    if isinstance(whole.loss, Ordinal):
        fitted: Loss = whole.loss.multinomial
        # A class that the other rows lack has no chance.
        seen = [whole.loss.labels.index(label) for label in predictor.loss.labels]
        known, eta = eta, np.full((1, fitted.outputs, len(places)), -700.0)
        eta[:, seen] = known
    else:
        # A model may fit another loss than its specification's, as DWD does.
        fields = {name: one for name, one in fields_of(whole.loss).items() if name not in _OF_FIT}
        fitted = replace(predictor.family, **fields)
    loss, eta, offset = fold.test.of(fitted).subset(rows), eta[..., rows], offset[..., rows]
    scores = all_scores(predictor.measures, loss, eta, offset, fitted)
    weights = dict.fromkeys(scores, float(loss.mass.sum()))
    if SLOPE in weights:
        # Nearly constant predictions have a wild slope, and so count less.
        own = eta[0] - offset
        weights[SLOPE] = float(loss.mass @ (own - loss.weights @ own) ** 2)
    return {name: values[0] for name, values in scores.items()}, weights


def _pooled(scores: pd.DataFrame, weights: Matrix, repeats: float) -> pd.DataFrame:
    """Average each measure over the folds that have it, if most do."""
    known = scores.notna().to_numpy()
    values, count = np.where(known, scores, 0.0), known.sum(axis=0)
    with np.errstate(all="ignore"):
        shares = weights * known / (weights * known).sum(axis=0)
        mean = np.where(2 * count > len(known), (shares * values).sum(axis=0), np.nan)
        variance = (shares * (values - mean) ** 2).sum(axis=0)
        se = np.where(count > repeats, np.sqrt(variance / (count / repeats - 1)), np.nan)
    return pd.DataFrame({"mean": mean, "se": se}, scores.columns.rename("measure"))
