"""How held-out predictions are scored."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from penreg.arrays import Matrix, Vector
from penreg.checks import check_choice
from penreg.losses import Binomial, Loss


class FoldScore(NamedTuple):
    """One fold's score at each `lam`. `variance` is over its rows, if the score is their mean."""

    mean: Vector
    variance: Vector | None
    weight: float
    rows: int


@dataclass(frozen=True)
class Measure:
    """A score of linear predictors, which have a row for each `lam`."""

    name: str
    title: str
    by_row: Callable[[Loss, Matrix], Matrix] | None
    for_classes: bool = False
    sums_classes: bool = False

    @property
    def maximize(self) -> bool:
        """Whether higher is better."""
        return self.by_row is None

    def score(self, loss: Loss, eta: Matrix, both_classes: bool) -> FoldScore | None:
        """Score one fold, or return None if it cannot be scored."""
        size = float(loss.mass.sum()), len(loss.y)
        if self.by_row is None:
            if loss.degenerate():
                return None
            return FoldScore(np.array([_auc(loss, row) for row in eta]), None, *size)
        with np.errstate(over="ignore", invalid="ignore"):
            errors = self.by_row(loss, eta)
            if both_classes and self.sums_classes and isinstance(loss, Binomial):
                errors = 2 * errors
            mean = errors @ loss.weights
            return FoldScore(mean, (errors - mean[:, None]) ** 2 @ loss.weights, *size)


def _auc(loss: Loss, eta: Vector) -> float:
    """Return the chance that an event outranks a non-event, with ties counted as half."""
    _, rank = np.unique(eta, return_inverse=True)
    events = np.bincount(rank, loss.weights * loss.y)
    others = np.bincount(rank, loss.weights * (1 - loss.y))
    return float(events @ (np.cumsum(others) - others / 2) / (events.sum() * others.sum()))


_MEASURES = {
    measure.name: measure
    for measure in [
        Measure("deviance", "deviance", lambda loss, eta: loss.held_out_deviance(eta)),
        Measure("mse", "MSE", lambda loss, eta: (loss.y - loss.mean(eta)) ** 2, sums_classes=True),
        Measure("mae", "MAE", lambda loss, eta: abs(loss.y - loss.mean(eta)), sums_classes=True),
        Measure(
            "class", "class error", lambda loss, eta: abs(loss.y - (eta > 0)), for_classes=True
        ),
        Measure("auc", "AUC", None, for_classes=True),
    ]
}


def measure_named(name: object, loss: Loss) -> Measure:
    """Return the measure, if it suits the loss."""
    measure = _MEASURES[check_choice("measure", name, _MEASURES)]
    if measure.for_classes and not isinstance(loss, Binomial):
        raise ValueError(
            f"measure={name!r} is for the binomial family. Use 'deviance', 'mse' or 'mae'."
        )
    return measure
