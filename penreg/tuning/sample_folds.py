"""The folds of a model that has no response, as weights on its rows."""

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from penreg.arrays import Vector
from penreg.checks import check_seed
from penreg.design.sample import Sample
from penreg.losses import Gaussian
from penreg.tuning.folds import Fold, is_labels, make_folds, require_whole_groups
from penreg.tuning.units import Subsample, Units


class WeightedFold(NamedTuple):
    """A fold, and each row's weight in training and in the test."""

    fold: Fold
    train: Vector
    test: Vector


def sample_folds(cv: Any, cv_groups: Any, sample: Sample, seed: Any) -> list[WeightedFold]:
    """Divide the sample, as `make_folds` divides the rows of a regression."""
    ones, rows = np.ones(len(sample.rows)), np.arange(len(sample.rows))
    loss, groups = Gaussian(ones, sample.weights, sample.repeats, ones), None
    if cv_groups is not None:
        groups = sample.labels("cv_groups", cv_groups).factorize()[0]
    labels = sample.labels("cv", cv).to_numpy() if is_labels(cv) else cv
    folds = make_folds(labels, Units(loss, groups), ones[:, None], rows, check_seed(seed))
    if groups is not None and not isinstance(cv, Integral):
        require_whole_groups(folds, groups)

    def weights(part: Subsample) -> Vector:
        return np.bincount(part.rows, part.of(loss).prior, len(rows)).astype(float)

    return [WeightedFold(fold, weights(fold.train), weights(fold.test)) for fold in folds]
