"""The folds of a cross-validation."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from inspect import signature
from numbers import Integral
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Matrix
from penreg.checks import check_count
from penreg.design.sample import Sample
from penreg.errors import NoEstimateError, shown
from penreg.estimation.subsample import Subsample
from penreg.losses import Loss
from penreg.losses.gaussian import Gaussian
from penreg.parallel import run_all
from penreg.tuning.units import Units, splits_of

Outcome = TypeVar("Outcome")
DEFAULT_COUNT = 10
_MOST_FOLDS_OF_COUNTS = 1000


class Fold(NamedTuple):
    """The rows to fit on, and the rows to score."""

    label: Any
    train: Subsample
    test: Subsample


def packed(folds: list[Fold], count: int) -> list[Any]:
    """Return folds of `count` rows without their training rows, where those are all the others."""
    return [
        fold._replace(train=None)  # type: ignore[arg-type]
        if fold.train.counts is None and len(fold.train.rows) + len(fold.test.rows) == count
        else fold
        for fold in folds
    ]


def unpacked(folds: list[Any], count: int) -> list[Fold]:
    """Return the folds that `packed` was given."""
    return [
        fold._replace(train=fold.train or Subsample(np.delete(np.arange(count), fold.test.rows)))
        for fold in folds
    ]


def is_labels(cv: object) -> bool:
    """Say whether `cv` gives a label for each row, or names a column that does."""
    return isinstance(cv, str) or (hasattr(cv, "__len__") and not _is_splits(cv))


def _is_splits(cv: Any) -> bool:
    """Say whether `cv` is a splitter, or the pairs of training and test rows that one gives."""
    pairs = isinstance(cv, list | tuple) and len(cv) > 0 and isinstance(cv[0], list | tuple)
    splitter = hasattr(type(cv), "split")
    return pairs or splitter or isinstance(cv, Iterator)


def make_folds(cv: Any, units: Units, X: Matrix, rows: Indices, seed: Any) -> list[Fold]:
    """Divide the `rows` of X as a count, labels or a scikit-learn splitter says."""
    if is_labels(cv):
        return _from_labels(cv)
    if _is_splits(cv):
        return _from_splitter(cv, X if len(rows) == X.shape[0] else X[rows], units)
    if not isinstance(cv, Integral):
        raise ValueError(
            "cv must be a number of folds, a label for each row, a column name or a "
            f"scikit-learn splitter such as KFold(5); not {shown(cv)}."
        )
    count, n = check_count("cv", cv, 2), len(units)
    if count > max(n, DEFAULT_COUNT) or n < 3:
        raise ValueError(
            f"cv={count} needs at least {max(count, 3)} {units.name}, and {n} {units.name} are too "
            "few. Use fewer folds, or give a number for what they would choose."
        )
    if count > max(len(rows), _MOST_FOLDS_OF_COUNTS):
        raise ValueError(
            f"cv={count:,} is past the limit of {_MOST_FOLDS_OF_COUNTS:,} folds for {len(rows):,} "
            "rows of counts. Use fewer folds."
        )
    splits = units.folds(count, np.random.default_rng(seed))
    return [Fold(k, *split) for k, split in enumerate(splits)]


def sample_folds(cv: Any, cv_groups: Any, sample: Sample, seed: Any) -> list[Fold]:
    """Divide the rows of a model that has no response."""
    ones, rows = np.ones(len(sample.rows)), np.arange(len(sample.rows))
    loss, groups = Gaussian(ones, sample.weights, sample.repeats, ones), None
    if cv_groups is not None:
        groups = sample.labels("cv_groups", cv_groups).factorize()[0]
    labels = sample.labels("cv", cv).to_numpy() if is_labels(cv) else cv
    folds = make_folds(labels, Units(loss, groups), ones[:, None], rows, seed)
    if groups is not None and not isinstance(cv, Integral):
        require_whole_groups(folds, groups)
    return folds


@contextmanager
def naming(fold: Fold) -> Iterator[None]:
    """Let an error name the fold without which there is no estimate."""
    try:
        yield
    except NoEstimateError as error:
        raise NoEstimateError(f"Without fold {shown(fold.label)}: {error}") from None


def run_folds(
    task: Callable[[Fold], Outcome], folds: list[Fold], n_jobs: int | None, cells: int
) -> list[Outcome]:
    """Apply `task` to each fold."""

    def run(fold: Fold) -> Outcome:
        with naming(fold):
            return task(fold)

    return run_all(run, folds, n_jobs, cells)


def require_whole_groups(folds: list[Fold], groups: Indices) -> None:
    """Refuse folds that would score a group on which they were trained."""
    for fold in folds:
        if np.isin(groups[fold.test.rows], groups[fold.train.rows]).any():
            raise ValueError(
                f"Fold {shown(fold.label)} splits a group. Give all of a group's rows one label, "
                "or pass a number of folds."
            )


def times_held_out(folds: list[Fold]) -> float:
    """Return how often the folds hold out a unit, on average: more than once if they repeat."""
    rows = np.concatenate([fold.test.rows for fold in folds])
    whole = len(rows) and folds[0].test.counts is None
    return len(rows) / len(np.unique(rows)) if whole else 1.0


def require_fit_without_each(folds: list[Fold], loss: Loss, instead: str) -> None:
    """Refuse a fold that takes away all of a class. `instead` says what needs no folds."""
    for fold in folds:
        if degeneracy := fold.train.of(loss).degenerate():
            raise ValueError(
                f"Without fold {shown(fold.label)} the response {degeneracy}. Spread the rare rows "
                f"over several folds. If there is only one, merge or drop its class, or {instead}."
            )


def fold_labels(folds: list[Fold], index: pd.Index, rows: Indices) -> pd.Series:
    """Return the fold that holds each whole row out. The folds divide `rows`, places in `index`."""
    labels = np.full(len(index), None)
    for fold in folds:
        if fold.test.counts is None:
            labels[rows[fold.test.rows]] = fold.label
    return pd.Series(labels, index=index, name="fold").infer_objects()


def _from_labels(labels: Any) -> list[Fold]:
    codes, names = pd.factorize(labels, sort=True)
    if len(names) < 2:
        raise ValueError("cv has one fold label only. Cross-validation needs at least two folds.")
    return [Fold(name, *two) for name, two in zip(names.tolist(), splits_of(codes), strict=True)]


def _takes_groups(splitter: Any) -> bool:
    if not hasattr(splitter, "split") or "groups" not in signature(splitter.split).parameters:
        return False
    # All of scikit-learn's have the argument, and warn if they have no use for it.
    foreign = not type(splitter).__module__.startswith("sklearn.")
    return foreign or bool(splitter.get_metadata_routing().consumes("split", ["groups"]))


def _from_splitter(splitter: Any, X: Any, units: Units) -> list[Fold]:
    y = units.loss.y if units.loss.outputs == 1 else units.loss.strata()
    groups = (
        {"groups": units.groups} if units.groups is not None and _takes_groups(splitter) else {}
    )
    try:
        splits = list(splitter.split(X, y, **groups) if hasattr(splitter, "split") else splitter)
    except ValueError as error:
        raise ValueError(
            f"The cv splitter failed: {error} Give a group splitter its groups as cv_groups=, or "
            "pass a fold label for each row instead."
        ) from error
    folds = [Fold(k, *(Subsample(np.sort(one)) for one in two)) for k, two in enumerate(splits)]
    for train, test in splits:
        rows = np.concatenate([train, test])
        if (
            not (len(train) and len(test))
            or rows.max() >= len(y)
            or len(np.unique(rows)) < len(rows)
        ):
            raise ValueError(
                f"The cv splitter must divide the {len(y):,} rows that are fitted into training "
                "and test rows, each once. If rows were dropped or have no weight, pass fold "
                "labels instead."
            )
    if not folds:
        raise ValueError("The cv splitter gave no folds.")
    return folds
