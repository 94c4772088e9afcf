"""The score test of an ordinal model's assumption of proportional odds."""

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Matrix, Vector
from penreg.losses.ordinal import Ordinal


def score_tests(loss: Ordinal, eta: Vector, X: Matrix, terms: dict[str, Indices]) -> pd.DataFrame:
    """Test that each term has one coefficient at all the thresholds (Peterson and Harrell 1990).

    `X` has a row for each column of the unpenalized fit, whose linear predictor is `eta`.
    """
    from scipy.special import chdtrc, expit

    present = np.flatnonzero(np.bincount(loss.codes, loss.mass))
    chances, cuts = np.maximum(loss.mean(eta)[present], 1e-200), np.unique(loss.cuts(eta))[1:-1]
    densities = expit(cuts[:, None] - eta) * expit(eta - cuts[:, None])
    X = np.vstack([np.ones(len(eta)), X])
    count, width = len(cuts), len(X)
    # The score and the expected information in an intercept and slopes for each threshold.
    score = (-np.diff(loss.multinomial.y[present] / chances, axis=0) * densities * loss.mass) @ X.T
    information = np.zeros((count, width, count, width))
    for k, own in enumerate(densities):
        shares = own / chances[k] + own / chances[k + 1]
        information[k, :, k] = (X * (loss.mass * own * shares)) @ X.T
        if k:
            shared = -(X * (loss.mass * own * densities[k - 1] / chances[k])) @ X.T
            information[k, :, k - 1] = information[k - 1, :, k] = shared

    def test(columns: Indices) -> tuple[float, int, float]:
        # A parameter is one threshold's own, or is shared by all of them.
        own = np.isin(np.arange(width), np.append(0, columns + 1))
        labels = np.arange(width) + width * np.outer(np.arange(count), own)
        merged = (np.unique(labels)[:, None] == labels.ravel()).astype(float)
        block = merged @ information.reshape(count * width, -1) @ merged.T
        sizes = np.sqrt(block.diagonal())
        values, vectors = np.linalg.eigh(block / np.outer(sizes, sizes))
        kept = values > 1e-11
        statistic = ((merged @ score.ravel() / sizes) @ vectors[:, kept]) ** 2 @ (1 / values[kept])
        df = int(kept.sum()) - count - width + 1
        return statistic, df, chdtrc(df, statistic)

    rows = {name: test(columns) for name, columns in terms.items()}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["statistic", "df", "pvalue"])
