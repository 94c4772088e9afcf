"""R's comparisons and logic, in which a value is true, false or missing."""

import operator
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Mask
from penreg.design.categorical import AsFactor
from penreg.design.text import as_text, collated
from penreg.errors import warn

_COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


def _is_factor(value: Any) -> bool:
    return isinstance(value, AsFactor) or isinstance(
        getattr(value, "dtype", None), pd.CategoricalDtype
    )


def split_missing(value: Any) -> tuple[Any, Mask]:
    """Return an operand as an array, with missing values filled in, and their mask."""
    value = value.values if isinstance(value, AsFactor) else value
    shape = np.shape(value)
    if shape[1:] not in ((), (1,)):
        raise ValueError("a term of several columns cannot be compared or chosen from")
    column = value if isinstance(value, pd.Series) else pd.Series(_flat(value))
    gaps = column.isna().to_numpy()
    known = column[~gaps]
    if isinstance(known.dtype, pd.CategoricalDtype):
        known = known.astype(known.cat.categories.dtype)
    if known.dtype.kind in "OM" and len(known):
        if pd.api.types.infer_dtype(known).startswith("date") and known.dtype.kind == "O":
            known = pd.to_datetime(known)
        known = known if known.dtype.kind == "M" else known.astype(object).infer_objects()
    present = known.to_numpy() if len(known) else np.zeros(1, dtype=bool)
    values = present[np.maximum(np.cumsum(~gaps) - 1, 0)]
    return values.reshape(shape[:1]), gaps.reshape(shape[:1])


def _flat(value: Any) -> Any:
    return list(value) if isinstance(value, list | tuple | range) else np.ravel(value)


def _with_gaps(values: Any, gaps: Any) -> Any:
    """Return values with some missing, in a type that still tells booleans from numbers."""
    values, gaps = np.broadcast_arrays(values, gaps)
    if values.ndim == 0:
        return np.nan if gaps else values.item()
    if not gaps.any():
        return values.copy()
    column = pd.Series(values)
    return (column.astype("boolean") if values.dtype == bool else column).mask(gaps)


def _logical(values: Any, gaps: Any) -> Any:
    result = _with_gaps(values, gaps)
    return pd.Series(result) if np.ndim(result) else result


def _truth(value: Any) -> tuple[Any, Mask]:
    values, gaps = split_missing(value)
    if values.dtype.kind not in "biuf" or _is_factor(value):
        raise ValueError("a condition must be a comparison, a boolean or a number, as in g == 'a'")
    return values.astype(bool), gaps


def _is_text(values: Any) -> bool:
    return values.dtype.kind == "O" and any(isinstance(one, str) for one in values.flat)


def _is_dated(values: Any) -> bool:
    return values.dtype.kind in "Mm" or (values.size and isinstance(values.flat[0], pd.Timestamp))


def _texts(values: Any) -> Any:
    codes, distinct = pd.factorize(values.ravel())
    return np.array([as_text(one) for one in distinct], dtype=object)[codes].reshape(values.shape)


def _alike(left: Any, right: Any) -> tuple[Any, Any]:
    """Give two arrays one type. Text beside dates is dates, and numbers beside text are text."""
    if _is_dated(left) != _is_dated(right):
        dates, other = (left, right) if _is_dated(left) else (right, left)
        if other.dtype == bool:  # All are missing.
            other = np.full(other.shape, dates.flat[0])
        elif _is_text(other) and dates.dtype.kind != "m":
            parsed = pd.to_datetime(other.ravel(), format="ISO8601")
            zone = getattr(dates.flat[0], "tz", None)
            parsed = parsed if parsed.tz else parsed.tz_localize(zone)
            other = parsed.to_numpy().reshape(other.shape)
        else:
            raise ValueError("compare dates with text such as '2020-01-31', or use as.numeric()")
        return (dates, other) if _is_dated(left) else (other, dates)
    if _is_text(left) or _is_text(right):
        return _texts(left), _texts(right)
    return left, right


def _check_lengths(*arrays: Any) -> None:
    if len(lengths := sorted({one.size for one in arrays} - {1})) > 1:
        raise ValueError(
            f"it pairs {lengths[0]:,} values with {lengths[-1]:,}, and values are not recycled. "
            "To match any of several, use %in%"
        )


def compare(left: Any, sign: str, right: Any) -> Any:
    """Compare two operands. The result is missing where either is."""
    (first, first_gaps), (second, second_gaps) = split_missing(left), split_missing(right)
    _check_lengths(first, second)
    gaps, orders = first_gaps | second_gaps, sign not in ("==", "!=")
    if orders and (isinstance(left, AsFactor) or isinstance(right, AsFactor)):
        raise ValueError(f"{sign} cannot order a factor(). Compare the column itself, or use %in%")
    if gaps.all():
        return _logical(False, gaps)
    if orders and (_is_factor(left) or _is_factor(right)):
        # pandas knows the order of the categories, and refuses those that have none.
        return _logical(np.asarray(_COMPARISONS[sign](left, right)), gaps)
    if orders and {_is_text(one) for one in (first, second) if not _is_dated(one)} == {False, True}:
        raise ValueError(f"{sign} has text on one side and numbers on the other. Convert one")
    first, second = _alike(first, second)
    if orders and _is_text(first):
        order = pd.Index(collated({*first.flat, *second.flat}), dtype=object)
        first, second = (order.get_indexer(x.ravel()).reshape(x.shape) for x in (first, second))
    return _logical(_COMPARISONS[sign](first, second), gaps)


def is_in(left: Any, right: Any) -> Any:
    """R's ``%in%``, which is never missing: a missing value matches only ``NA``."""
    right = list(right) if isinstance(right, set | frozenset | dict) else right
    (values, gaps), (among, absent) = split_missing(left), split_missing(right)
    values, among = _alike(values, among)
    if values.dtype == bool or among.dtype == bool:
        values, among = values.astype(float), among.astype(float)
    found = pd.Series(values.ravel()).isin(pd.Series(among[~absent])).to_numpy()
    return _logical(np.where(gaps, absent.any(), found.reshape(gaps.shape)), False)


def _decided_by(decisive: bool, operands: tuple[Any, ...]) -> Any:
    decided, unknown = np.zeros((), dtype=bool), np.zeros((), dtype=bool)
    for truth, gaps in map(_truth, operands):
        decided, unknown = decided | ((truth == decisive) & ~gaps), unknown | gaps
    return _logical(decided == decisive, unknown & ~decided)


def all_true(*operands: Any) -> Any:
    """R's ``&``: false if any operand is, even beside missing ones."""
    return _decided_by(False, operands)


def any_true(*operands: Any) -> Any:
    """R's ``|``: true if any operand is, even beside missing ones."""
    return _decided_by(True, operands)


def negate(operand: Any) -> Any:
    """R's ``!``."""
    truth, gaps = _truth(operand)
    return _logical(~truth, gaps)


def is_na(x: Any) -> Any:
    """R's ``is.na``."""
    return _logical(split_missing(x)[1], False)


def ifelse(test: Any, yes: Any, no: Any) -> Any:
    """R's ``ifelse``, which is missing where the test is, or the value that it chooses."""
    truth, unknown = _truth(test)
    (first, first_gaps), (second, second_gaps) = split_missing(yes), split_missing(no)
    _check_lengths(truth, first, second)
    has_text = any(
        not _is_factor(given) and (_is_text(values) or gaps.all())
        for given, values, gaps in ((yes, first, first_gaps), (no, second, second_gaps))
    )
    if (_is_factor(yes) or _is_factor(no)) and not has_text:
        warn(
            "ifelse() takes the values of a factor, where R takes the positions of its levels. "
            "Convert the column to numbers or to text in the frame."
        )
    if first_gaps.all() or second_gaps.all():
        first = second = second if first_gaps.all() else first
    gaps = unknown | np.where(truth, first_gaps, second_gaps)
    if _is_text(first) != _is_text(second) and not first.ndim + second.ndim:
        first, second = _texts(first), _texts(second)
    return _with_gaps(np.where(truth, first, second), gaps)
