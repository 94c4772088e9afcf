"""The ROC curve, the calibration plot and the confusion table of scored rows."""

import numpy as np
import pandas as pd

from penreg.base.scoring import Observed
from penreg.checks import check_count, check_number
from penreg.errors import NotAvailableError
from penreg.inference.method import critical_value
from penreg.losses import Binomial, Cox, Loss
from penreg.losses.quantile import QuantileLoss
from penreg.report.plots import performance
from penreg.report.plots.axes import Axes, text
from penreg.tuning.measures import all_scores


def _binary(rows: Observed) -> dict[str, Observed]:
    """Return the rows as they are or, by name, for each class against the rest."""
    if (loss := rows.loss).outputs == 1:
        return {"": rows}
    logits = rows.eta[0]
    if loss.link == "softmax":
        chances = loss.mean(logits).clip(1e-300, 1 - 1e-16)
        logits = np.log(chances) - np.log1p(-chances)
    return {
        f"{text(name)}, ": Observed(
            Binomial(y, loss.prior, loss.repeats, loss.trials), eta[None], np.zeros(len(y))
        )
        for name, y, eta in zip(loss.classes, loss.y, logits, strict=True)
    }


def _require_classes(loss: Loss, what: str) -> None:
    if not loss.classes:
        raise NotAvailableError(f"{what} is for a response of classes. See res.score(data).")


def plot_roc(ax: Axes | None, rows: Observed, source: str) -> Axes:
    """Draw a curve for the event, or for each class that occurs."""
    _require_classes(rows.loss, "An ROC curve")
    curves = {name: one for name, one in _binary(rows).items() if not one.loss.degenerate()}
    if not curves:
        raise ValueError("The rows have one class only, and an ROC curve needs two. Pass more.")
    for name, one in curves.items():
        (auc,), loss = all_scores(["auc"], *one)["auc"], one.loss
        weights = loss.mass * loss.y, loss.mass * (1 - loss.y)
        ax = performance.roc(ax, one.eta[0], *weights, f"{name}{source}: AUC {auc:.3f}")
    assert ax is not None
    return ax


def plot_calibration(ax: Axes | None, rows: Observed, source: str, bins: int) -> Axes:
    """Draw the mean response in bins of the predictions."""
    loss = rows.loss
    no_mean = isinstance(loss, Cox | QuantileLoss)
    if no_mean or loss.link == "none" or (loss.outputs > 1 and not loss.classes):
        raise NotAvailableError(
            "A calibration plot needs the mean of one response, or probabilities. See "
            "res.score(data)."
        )
    for name, one in _binary(rows).items():
        (slope,) = all_scores(["calibration_slope"], *one)["calibration_slope"]
        label = f"{name}{source}" + f": slope {slope:.2f}" * bool(np.isfinite(slope))
        table = _binned(one, check_count("bins", bins, 1))
        ax = performance.calibration(ax, table, "probability" if loss.classes else "mean", label)
    assert ax is not None
    return ax


def _binned(rows: Observed, bins: int) -> pd.DataFrame:
    """Return the means in bins of about equal size, with 95% intervals; Wilson's for shares."""
    loss, predicted = rows.loss, rows.loss.held_out_mean(rows.eta[0])
    edges = np.quantile(predicted, np.linspace(0, 1, bins + 1)[1:-1])
    places = np.unique(np.searchsorted(edges, predicted), return_inverse=True)[1]

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(places, loss.mass * values) / np.bincount(places, loss.mass)

    y, z = mean(loss.y), critical_value(0.05, np.inf)
    if loss.classes:
        n = np.bincount(places, loss.copies * loss.trials)
        centre = (n * y + z**2 / 2) / (n + z**2)
        margin = z * np.sqrt(n * y * (1 - y) + z**2 / 4) / (n + z**2)
    else:
        n, centre = np.bincount(places, loss.copies), y
        margin = z * np.sqrt(mean((loss.y - y[places]) ** 2) / np.where(n > 1, n - 1, np.nan))
    limits = {"lower": centre - margin, "upper": centre + margin}
    return pd.DataFrame({"predicted": mean(predicted), "observed": y} | limits)


def confusion_table(rows: Observed, threshold: float | None = None) -> pd.DataFrame:
    """Return the weight of the rows by true class and, in the columns, by predicted class."""
    loss, eta = rows.loss, rows.eta[0]
    _require_classes(loss, "A confusion table")
    chosen = loss.likeliest(eta)
    if threshold is not None:
        if loss.outputs > 1:
            raise ValueError("threshold= is for a binomial model. Leave it out.")
        chosen = (loss.held_out_mean(eta) > check_number("threshold", threshold, 0, 1)).astype(int)
    y = loss.y if loss.outputs > 1 else np.array([1 - loss.y, loss.y])
    return pd.DataFrame(
        (y * loss.mass) @ (chosen[:, None] == np.arange(len(y))),
        pd.Index(loss.classes, name="true", tupleize_cols=False),
        pd.Index(loss.classes, name="predicted", tupleize_cols=False),
    )
