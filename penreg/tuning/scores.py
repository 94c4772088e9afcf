"""A fold's scores along a path, and their mean over the folds."""

from typing import NamedTuple

import numpy as np

from penreg.arrays import Vector


class FoldScore(NamedTuple):
    """One fold's score at each `lam`. `variance` is over its rows, if the score is their mean."""

    mean: Vector
    variance: Vector | None
    weight: float
    rows: int


class Curve(NamedTuple):
    """The folds' mean score at each `lam`, and its standard error."""

    mean: Vector
    se: Vector


def pool(scores: list[FoldScore], over_folds: bool, repeats: float) -> Curve:
    """Return the mean score and its standard error, as far along the path as every fold got.

    Holding each row out `repeats` times adds no rows, and so does not shrink the error.
    """
    length = min(len(score.mean) for score in scores)
    scores = [score for score in scores if score.weight > 0]
    weights = np.array([score.weight for score in scores])
    weights /= weights.sum()
    means = np.array([score.mean[:length] for score in scores])
    within = [score.variance[:length] for score in scores if score.variance is not None]
    rows, count = sum(score.rows for score in scores) / repeats, len(scores) / repeats
    with np.errstate(all="ignore"):
        mean = weights @ means
        variance = weights @ (means - mean) ** 2
        # The spread of folds with under three rows, or of one fold, is taken over the rows.
        if within and (not over_folds or rows < 3 * count or count < 2):
            variance, count = variance + weights @ np.array(within), rows
        return Curve(np.where(np.isnan(mean), np.inf, mean), np.sqrt(variance / (count - 1)))


def one_standard_error_index(mean: Vector, se: Vector) -> int:
    """Return the strongest penalty whose error is within one SE of the best."""
    best = mean.argmin()
    return int(np.flatnonzero(mean <= mean[best] + np.nan_to_num(se[best]))[0])
