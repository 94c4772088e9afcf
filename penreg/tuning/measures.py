"""How held-out predictions are scored."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from penreg.arrays import Matrix, Vector, ranks
from penreg.checks import check_choice
from penreg.estimation.subsample import Subsample
from penreg.losses import Binomial, Cox, Loss, Ordinal, QuasiBinomial
from penreg.losses.dwd import DWD
from penreg.losses.ordinal import as_classes
from penreg.losses.quantile import QuantileLoss
from penreg.tuning.calibration import calibration_slope
from penreg.tuning.scores import FoldScore


@dataclass(frozen=True)
class Measure:
    """A score of linear predictors, which have a row for each `lam`.

    Attributes
    ----------
    by_row : Each row's error, or None for a score of all the rows, which is better when higher.
    overall : That score, of one linear predictor; NaN if the rows cannot give it. It also gets the
        loss of all the rows, of which these may be a fold.
    """

    name: str
    title: str
    by_row: Callable[[Loss, Matrix], Matrix] | None
    overall: Callable[[Loss, Vector, Loss], float] | None = None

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
        if self.name != "deviance":
            loss, eta = as_classes(loss, eta)
        size = float(loss.mass.sum()), test.size
        if self.by_row is None:
            assert self.overall is not None
            values = np.array([self.overall(loss, row, whole) for row in eta])
            return None if np.isnan(values).all() else FoldScore(values, None, *size)
        with np.errstate(over="ignore", invalid="ignore"):
            errors = self.by_row(loss, eta)
            errors = errors.sum(axis=1) if errors.ndim == 3 else errors
            if (
                both_classes
                and self.name in ("mse", "mae")
                and type(loss) in (Binomial, QuasiBinomial)
            ):
                errors = 2 * errors
            mean = errors @ loss.weights
            return FoldScore(mean, (errors - mean[:, None]) ** 2 @ loss.weights, *size)


def _auc(loss: Loss, eta: Vector, whole: Loss) -> float:
    """Return the chance that an event outranks a non-event, with ties counted as half."""
    if loss.degenerate():
        return np.nan
    rank = ranks(eta)
    events = np.bincount(rank, loss.weights * loss.y)
    others = np.bincount(rank, loss.weights * (1 - loss.y))
    return float(events @ (np.cumsum(others) - others / 2) / (events.sum() * others.sum()))


def _concordance(loss: Any, eta: Vector, whole: Loss) -> float:
    concordant, pairs = loss.sets.concordance(eta, loss.weights) if loss.events else (0, 0)
    return concordant / pairs if pairs > 1e-12 * loss.weights.min() ** 2 + 1e-15 else np.nan


def _r_squared(loss: Loss, eta: Vector, whole: Loss) -> float:
    """Return 1 − MSE over the variance of all the rows; a small fold's own would bias it."""
    if not np.ptp(whole.y, axis=-1).all():
        return np.nan
    variance = (whole.y - (whole.y @ whole.weights)[..., None]) ** 2 @ whole.weights
    return float(np.mean(1 - (loss.y - loss.held_out_mean(eta)) ** 2 @ loss.weights / variance))


def _brier(loss: Loss, eta: Matrix) -> Matrix:
    """Return the mean squared error of a row's single trials."""
    return (loss.y - loss.held_out_mean(eta)) ** 2 + loss.y * (1 - loss.y)


_MEASURES = {
    measure.name: measure
    for measure in [
        Measure("deviance", "deviance", lambda loss, eta: loss.held_out_deviance(eta)),
        Measure("mse", "MSE", lambda loss, eta: (loss.y - loss.held_out_mean(eta)) ** 2),
        Measure("mae", "MAE", lambda loss, eta: abs(loss.y - loss.held_out_mean(eta))),
        Measure("class", "class error", lambda loss, eta: loss.misclassified(eta)),
        Measure("loss", "loss", lambda loss, eta: loss.held_out_deviance(eta) / 2),
        Measure("brier", "Brier score", _brier),
        Measure("r2", "R-squared", None, _r_squared),
        Measure("auc", "AUC", None, _auc),
        Measure("concordance", "concordance", None, _concordance),
    ]
}
DEVIANCE, SLOPE = _MEASURES["deviance"], "calibration_slope"
_FAMILIES = dict.fromkeys(["class", "brier"], "binomial and multinomial")
_FAMILIES |= {"auc": "binomial", "concordance": "Cox"}


def _known(name: str) -> Measure:
    return _MEASURES[name]


def suitable_measures(loss: Loss) -> list[str]:
    """Return the names of the measures that suit a loss."""
    if isinstance(loss, DWD):
        return ["class", "loss"]
    if isinstance(loss, Cox):
        return ["deviance", "concordance", SLOPE]
    if isinstance(loss, QuantileLoss):
        return ["deviance", "mse", "mae"]
    own = ["class", *["auc"] * isinstance(loss, Binomial), "brier"] if loss.classes else ["r2"]
    return [
        "deviance",
        "mse",
        "mae",
        *own,
        *[SLOPE] * (loss.outputs == 1 and not isinstance(loss, Ordinal)),
    ]


def measure_named(name: object, loss: Loss) -> Measure:
    """Return the measure, if cross-validation can use it for the loss."""
    suitable = [one for one in suitable_measures(loss) if one != SLOPE]
    known = suitable if isinstance(loss, DWD) else [one for one in _MEASURES if one != "loss"]
    if isinstance(name, str) and name == SLOPE:
        meant = "is best at 1 whatever the accuracy, so it cannot choose lam"
    elif (checked := check_choice("measure", name, known)) in suitable:
        return _MEASURES[checked]
    elif checked in _FAMILIES:
        meant = f"is for {_FAMILIES[checked]} models"
    else:
        what = "Cox model" if isinstance(loss, Cox) else "response of classes"
        meant = f"does not suit a {'quantile' if isinstance(loss, QuantileLoss) else what}"
    raise ValueError(f"measure={name!r} {meant}. Use one of {', '.join(map(repr, suitable))}.")


def all_scores(
    names: Iterable[str], loss: Loss, eta: Matrix, offset: Vector, whole: Loss | None = None
) -> dict[str, Vector]:
    """Score each of the linear predictors in `eta` by the named measures, as assess.glmnet does.

    If the rows are a fold, `whole` has them all.
    """

    def values(name: str) -> Any:
        if name == SLOPE:
            return [calibration_slope(loss, row, offset) for row in eta]
        if name == "r2":
            return [_r_squared(loss, row, whole or loss) for row in eta]
        if name == "deviance" and isinstance(loss, Cox):
            return [
                2 * loss.sample_size * loss.value(row) if loss.events else np.nan for row in eta
            ]
        score = _MEASURES[name].score(loss, Subsample(np.arange(len(loss.prior))), eta, False)
        both_classes = name in ("mse", "mae") and isinstance(loss, Binomial)
        return [np.nan] * len(eta) if score is None else score.mean * (1 + both_classes)

    return {name: np.array(values(name), dtype=float) for name in names}
