"""How held-out predictions are scored."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from penreg.arrays import Matrix, Vector, ranks
from penreg.checks import check_choice
from penreg.estimation.subsample import Subsample
from penreg.losses import Binomial, Cox, Loss
from penreg.losses.dwd import DWD
from penreg.tuning.scores import FoldScore


@dataclass(frozen=True)
class Measure:
    """A score of linear predictors, which have a row for each `lam`.

    Attributes
    ----------
    by_row : Each row's error, or None for a score of ranks, which is better when higher.
    """

    name: str
    title: str
    by_row: Callable[[Loss, Matrix], Matrix] | None

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickle takes no lambda.
        return _known, (self.name,)

    @property
    def maximize(self) -> bool:
        """Whether higher is better."""
        return self.by_row is None

    def score(
        self, whole: Loss, test: Subsample, eta: Matrix, both_classes: bool
    ) -> FoldScore | None:
        """Score the predictors of the `test` rows, or return None if they cannot be scored."""
        loss = test.of(whole)
        size = float(loss.mass.sum()), test.size
        if self.by_row is None:
            if loss.degenerate():
                return None
            return FoldScore(np.array([_auc(loss, row) for row in eta]), None, *size)
        with np.errstate(over="ignore", invalid="ignore"):
            errors = self.by_row(loss, eta)
            errors = errors.sum(axis=1) if errors.ndim == 3 else errors
            if both_classes and self.name in ("mse", "mae") and type(loss) is Binomial:
                errors = 2 * errors
            mean = errors @ loss.weights
            return FoldScore(mean, (errors - mean[:, None]) ** 2 @ loss.weights, *size)


def _auc(loss: Loss, eta: Vector) -> float:
    """Return the chance that an event outranks a non-event, with ties counted as half."""
    rank = ranks(eta)
    events = np.bincount(rank, loss.weights * loss.y)
    others = np.bincount(rank, loss.weights * (1 - loss.y))
    return float(events @ (np.cumsum(others) - others / 2) / (events.sum() * others.sum()))


_MEASURES = {
    measure.name: measure
    for measure in [
        Measure("deviance", "deviance", lambda loss, eta: loss.held_out_deviance(eta)),
        Measure("mse", "MSE", lambda loss, eta: (loss.y - loss.held_out_mean(eta)) ** 2),
        Measure("mae", "MAE", lambda loss, eta: abs(loss.y - loss.held_out_mean(eta))),
        Measure("class", "class error", lambda loss, eta: loss.misclassified(eta)),
        Measure("loss", "loss", lambda loss, eta: loss.held_out_deviance(eta) / 2),
        Measure("auc", "AUC", None),
        Measure("concordance", "concordance", None),
    ]
}
DEVIANCE = _MEASURES["deviance"]


def _known(name: str) -> Measure:
    return _MEASURES[name]


def measure_named(name: object, loss: Loss) -> Measure:
    """Return the measure, if it suits the loss."""
    if isinstance(loss, DWD):
        return _MEASURES[check_choice("measure", name, ["class", "loss"])]
    measure = _MEASURES[check_choice("measure", name, [one for one in _MEASURES if one != "loss"])]
    suitable = ["deviance", "concordance"] if isinstance(loss, Cox) else ["deviance", "mse", "mae"]
    suitable += ["class"] * bool(loss.classes) + ["auc"] * isinstance(loss, Binomial)
    if name not in suitable:
        family = {"class": "binomial and multinomial", "auc": "binomial", "concordance": "Cox"}
        meant = (
            f"is for {family[measure.name]} models"
            if name in family
            else "does not suit a Cox model"
        )
        raise ValueError(f"measure={name!r} {meant}. Use one of {', '.join(map(repr, suitable))}.")
    return measure
