"""The folds of a model that has no response, as weights on its rows."""

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from penreg.arrays import Vector
from penreg.checks import check_count, check_seed
from penreg.design.rows import side_column
from penreg.design.sample import Sample
from penreg.losses import Gaussian
from penreg.tuning.folds import Fold, is_labels, make_folds


class WeightedFold(NamedTuple):
    """A fold, and each row's weight in training and in the test."""

    fold: Fold
    train: Vector
    test: Vector


def sample_folds(cv: Any, sample: Sample, seed: Any) -> list[WeightedFold]:
    """Divide the sample. A number of folds deals out the copies of a repeated row one by one."""
    weights, seed, rows = sample.weights, check_seed(seed), np.arange(len(sample.rows))
    if isinstance(cv, str):
        raise ValueError("This model takes fold labels as an array, not as a column's name.")
    if isinstance(cv, Integral) and sample.size > len(rows):
        count = check_count("cv", cv, 2)
        held = np.random.default_rng(seed).multinomial(weights.astype(int), [1 / count] * count)
        return [
            WeightedFold(Fold(k, rows, rows[:0]), weights - test, test.astype(float))
            for k, test in enumerate(held.T)
            if 0 < test.sum() < sample.size
        ]
    if is_labels(cv):
        what, labels = side_column("cv", cv, None, sample.index, labelled=True)
        if labels.iloc[sample.rows].isna().any():
            raise ValueError(f"{what} has missing labels. Give every row a fold.")
        cv = labels.to_numpy()[sample.rows]
    ones = np.ones(len(rows))
    return [
        WeightedFold(fold, weights * np.isin(rows, fold.train), weights * np.isin(rows, fold.test))
        for fold in make_folds(cv, Gaussian(ones, ones, False, ones), ones[:, None], rows, seed)
    ]
