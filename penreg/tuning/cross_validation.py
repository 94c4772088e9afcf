"""The cross-validation curve and its two choices of `lam`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Vector
from penreg.errors import warn
from penreg.tuning.folds import Fold
from penreg.tuning.measures import FoldScore, Measure


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """The cross-validation behind a tuned fit.

    Attributes
    ----------
    table : pandas.DataFrame
        Indexed by ``lam``: the held-out score's ``mean`` and standard error ``se``, and the number
        of ``nonzero`` coefficients in the fit to all the rows.
    lam_min : float
        The `lam` with the best score.
    lam_1se : float
        The largest `lam` whose score is within one standard error of the best.
    folds : pandas.Series
        The fold that held each row out. Pass it as ``cv=`` to use the same folds again.
    measure : str
        The name of the score.
    n_folds : int
        The number of folds.
    """

    table: pd.DataFrame
    lam_min: float
    lam_1se: float
    folds: pd.Series
    measure: str
    n_folds: int

    def __repr__(self) -> str:
        return (
            f"<CrossValidation: {self.n_folds} folds, {self.measure}, "
            f"lam_min={self.lam_min:.4g}, lam_1se={self.lam_1se:.4g}>"
        )


def one_standard_error_index(mean: Vector, se: Vector) -> int:
    """Return the strongest penalty whose error is within one SE of the best."""
    best = mean.argmin()
    return int(np.flatnonzero(mean <= mean[best] + np.nan_to_num(se[best]))[0])


def pool(scores: list[FoldScore], over_folds: bool) -> tuple[Vector, Vector]:
    """Return the mean score and its standard error, as far along the path as every fold got."""
    length = min(len(score.mean) for score in scores)
    weights = np.array([score.weight for score in scores])
    weights /= weights.sum()
    means = np.array([score.mean[:length] for score in scores])
    within = [score.variance[:length] for score in scores if score.variance is not None]
    rows, count = sum(score.rows for score in scores), len(scores)
    with np.errstate(all="ignore"):
        mean = weights @ means
        variance = weights @ (means - mean) ** 2
        # The spread of folds with under three rows, or of one fold, is taken over the rows.
        if within and (not over_folds or rows < 3 * count or count == 1):
            variance, count = variance + weights @ np.array(within), rows
        return np.where(np.isnan(mean), np.inf, mean), np.sqrt(variance / (count - 1))


def summarize(
    scores: list[FoldScore | None],
    folds: list[Fold],
    measure: Measure,
    *,
    lams: Vector,
    nonzero: Indices,
    index: pd.Index,
    rows: Indices,
    over_folds: bool,
) -> CrossValidation:
    """Join the folds' scores. The folds divide `rows`, which are places in `index`."""
    scored = [score for score in scores if score is not None]
    if len(scored) < len(scores):
        problem = f"{len(scores) - len(scored)} of the {len(scores)} folds hold one class only"
        if len(scored) < 2:
            raise ValueError(f"{problem}, so they have no {measure.title}. Use measure='deviance'.")
        warn(f"{problem}, and are left out of the {measure.title}. Use fewer folds.")
    mean, se = pool(scored, over_folds)
    error = -mean if measure.maximize else mean
    labels = np.full(len(index), None)
    for fold in folds:
        labels[rows[fold.test]] = fold.label
    return CrossValidation(
        table=pd.DataFrame(
            {"mean": mean, "se": se, "nonzero": nonzero[: len(mean)]},
            index=pd.Index(lams[: len(mean)], name="lam"),
        ),
        lam_min=float(lams[error.argmin()]),
        lam_1se=float(lams[one_standard_error_index(error, se)]),
        folds=pd.Series(labels, index=index, name="fold").infer_objects(),
        measure=measure.name,
        n_folds=len(folds),
    )
