"""The folds of a cross-validation."""

from collections.abc import Iterator
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Matrix
from penreg.checks import check_count
from penreg.errors import shown
from penreg.losses import Loss

DEFAULT_COUNT = 10


class Fold(NamedTuple):
    """The rows to fit on, and the rows to score."""

    label: Any
    train: Indices
    test: Indices


def is_labels(cv: object) -> bool:
    """Say whether `cv` gives a label for each row, or names a column that does."""
    return isinstance(cv, str) or (hasattr(cv, "__len__") and not _is_splits(cv))


def _is_splits(cv: Any) -> bool:
    """Say whether `cv` is a splitter, or the pairs of training and test rows that one gives."""
    pairs = isinstance(cv, list | tuple) and len(cv) > 0 and isinstance(cv[0], list | tuple)
    splitter = hasattr(type(cv), "split")
    return pairs or splitter or isinstance(cv, Iterator)


def make_folds(cv: Any, loss: Loss, X: Matrix, rows: Indices, seed: Any) -> list[Fold]:
    """Divide the `rows` of X as a count, labels or a scikit-learn splitter says."""
    if is_labels(cv):
        return folds_of(cv)
    if _is_splits(cv):
        return _from_splitter(
            cv,
            X if len(rows) == X.shape[0] else X[rows],
            loss.y if loss.outputs == 1 else loss.strata(),
        )
    if not isinstance(cv, Integral):
        raise ValueError(
            "cv must be a number of folds, a label for each row, a column name or a "
            f"scikit-learn splitter such as KFold(5); not {cv!r}."
        )
    count, n = check_count("cv", cv, 2), len(rows)
    if count > max(n, DEFAULT_COUNT) or n < 3:
        raise ValueError(
            f"cv={count} needs at least {max(count, 3)} rows, and there are {n}. Use fewer folds, "
            "or give a number for what they would choose."
        )
    # Dealing the shuffled rows class by class spreads each class evenly.
    shuffled = np.random.default_rng(seed).permutation(n)
    labels = np.empty(n, dtype=np.intp)
    labels[shuffled[np.argsort(loss.strata()[shuffled], kind="stable")]] = np.arange(n) % count
    return folds_of(labels)


def require_fit_without_each(folds: list[Fold], loss: Loss, instead: str) -> None:
    """Refuse a fold that takes away all of a class. `instead` says what needs no folds."""
    for fold in folds:
        if flaw := loss.subset(fold.train).degenerate():
            raise ValueError(
                f"Without fold {shown(fold.label)} the response {flaw}. Spread the rare rows "
                f"over several folds. If there is only one, merge or drop its class, or {instead}."
            )


def fold_labels(folds: list[Fold], index: pd.Index, rows: Indices) -> pd.Series:
    """Return the fold that holds each row out. The folds divide `rows`, places in `index`."""
    labels = np.full(len(index), None)
    for fold in folds:
        labels[rows[fold.test]] = fold.label
    return pd.Series(labels, index=index, name="fold").infer_objects()


def folds_of(labels: Any) -> list[Fold]:
    """Return a fold for each distinct label."""
    codes, names = pd.factorize(labels, sort=True)
    if len(names) < 2:
        raise ValueError("cv has one fold label only. Cross-validation needs at least two folds.")
    return [
        Fold(name, np.flatnonzero(codes != code), np.flatnonzero(codes == code))
        for code, name in enumerate(names.tolist())
    ]


def _from_splitter(splitter: Any, X: Any, y: Any) -> list[Fold]:
    try:
        splits = list(splitter.split(X, y) if hasattr(splitter, "split") else splitter)
    except ValueError as error:
        raise ValueError(
            f"The cv splitter failed: {error} You can pass a fold label for each row instead."
        ) from error
    folds = [Fold(k, np.sort(train), np.sort(test)) for k, (train, test) in enumerate(splits)]
    for _, train, test in folds:
        rows = np.concatenate([train, test])
        if (
            not (len(train) and len(test))
            or rows.max() >= len(y)
            or len(np.unique(rows)) < len(rows)
        ):
            raise ValueError(
                f"The cv splitter must divide the {len(y):,} rows that are fitted into training "
                "and test rows, each once. If rows were dropped, pass fold labels instead."
            )
    if not folds:
        raise ValueError("The cv splitter gave no folds.")
    return folds
