"""One column of the user's data, in any storage, as plain numbers, booleans or labels."""

import re
from collections.abc import Hashable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Vector
from penreg.errors import shown

_NUMBER = re.compile(
    r"[-+−]?\s*[$€£]?\s*[-+]?[.,]?\d[\d.,'\s]*([eE][-+]?\d+)?\s*[%$€£]?"
    # Accounts write a negative amount as (1.50) or 1.50-.
    r"|\([$€£]?\d[\d.,]*[.,]\d+\)|\d[\d.,]*[.,]\d+-"
)
_RANGE = re.compile(r"[<>≤≥]=?\s*\d[\d.]*|\d[\d.]*\s*(\+|(-|–|to)\s*\d[\d.]*)")
_MEASURE = re.compile(r"[-+]?\d[\d.,]*(\s+[^\W\d][^\s\d]{0,5}|(?<=[.,]\d)\d*[^\W\d]{1,3})")
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DAYS = [
    r"\d{4}[-/.]\d\d?[-/.]\d\d?",
    r"\d\d?[-/.]\d\d?[-/.](\d\d|\d{4})",
    rf"\d\d?[- ]?{_MONTH}[- ]?(\d\d|\d{{4}})",
    rf"{_MONTH}\.? \d\d?,? \d{{4}}",
]
_DATE = re.compile(rf"({'|'.join(_DAYS)})([ T]\d\d?:.*)?", re.IGNORECASE)


def is_number_dtype(dtype: Any) -> bool:
    """Return whether a dtype holds real numbers."""
    return dtype.kind in "fiu"


def plain(column: pd.Series) -> pd.Series:
    """Return a column without missing values as float64, int64, bool, categorical or object."""
    kind = column.dtype.kind
    if isinstance(column.dtype, pd.CategoricalDtype) or kind in "Mmc":
        return column
    if kind == "u" and len(column) and column.max() >= 2**63:
        return column.astype(np.float64)
    if kind in "fiub":
        return column.astype({"f": np.float64, "b": np.bool_}.get(kind, np.int64))
    column = column.astype(object)
    types = set(map(type, column.to_numpy()))
    if nested := [one.__name__ for one in types if not issubclass(one, Hashable)]:
        raise ValueError(
            f"Column {shown(column.name)} holds a {nested[0]} in a cell. Give each value a column "
            "of its own."
        )
    if types <= {bool, np.bool_}:
        return column.astype(np.bool_)
    if all(issubclass(one, int | np.integer) for one in types) and column.abs().max() < 2**63:
        return column.astype(np.int64)
    if all(issubclass(one, Real | Decimal) for one in types):
        return column.astype(np.float64)
    return column


def plain_with_gaps(column: pd.Series) -> pd.Series:
    """Return any column in plain storage. NaN makes integers floats, and booleans nullable."""
    gaps = column.isna().to_numpy()
    if not gaps.any() or isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind in "Mm":
        return plain(column)
    known = plain(column[~gaps])
    kind = "f" if gaps.all() else known.dtype.kind
    values = np.full(len(column), np.nan, dtype=np.float64 if kind in "fib" else object)
    values[~gaps] = known.to_numpy()
    return pd.Series(values, column.index, "boolean" if kind == "b" else values.dtype, column.name)


def as_numbers(column: pd.Series, what: str, whole: pd.Series | None = None) -> Vector:
    """Return a column as floats, with NaN where it is missing. `what` names it in an error."""
    if column.dtype.kind in "fiub":
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    present = column.notna().to_numpy()
    known = plain(column[present].astype(object))
    if known.dtype.kind not in "fiub":
        reject_numbers_as_text(known, what, whole=whole)
        odd = next(i for i, value in enumerate(known) if not isinstance(value, Real))
        raise ValueError(
            f"{what} must hold numbers, but has {shown(known.iloc[odd])} in row "
            f"{shown(known.index[odd])}. Convert it to numbers first."
        )
    numbers = np.full(len(column), np.nan)
    numbers[present] = known.to_numpy(dtype=np.float64)
    return numbers


def odd_cell(column: pd.Series) -> pd.Series:
    """Return the first cell that is present and is no number, if there is one."""
    cells = column.dropna().drop_duplicates().astype(object)
    numbers = pd.to_numeric(cells.map(lambda cell: str(cell).strip()), errors="coerce")
    return cells[numbers.isna().to_numpy()].iloc[:1].copy()


def reject_numbers_as_text(
    column: pd.Series, what: str, factor: str | None = None, whole: pd.Series | None = None
) -> None:
    """Refuse text that is mostly numbers. `factor` is how to ask for it as a factor.

    `whole` also has the rows that were dropped, among which a file's footnote usually is.
    """
    codes, values = pd.factorize(column)
    texts = [str(value).strip() for value in values]
    numeric = np.array(
        [bool(_NUMBER.fullmatch(text)) and not _DATE.fullmatch(text) for text in texts]
    )
    with_units = np.array([bool(_MEASURE.fullmatch(text)) for text in texts])
    if with_units.sum() > 10:
        numeric |= with_units
    others = [text for text, number in zip(texts, numeric, strict=True) if not number]
    # A few counts and a "3+" are the levels of a factor.
    banded = bool(others) and all(map(_RANGE.fullmatch, others))
    many = numeric.sum() > max(10, len(others))
    if not many and (banded or numeric[codes].mean() <= 0.5):
        return
    unreadable = np.isnan(pd.to_numeric(pd.Series(texts), errors="coerce").to_numpy(dtype=float))
    cell = odd_cell(column if unreadable.any() or whole is None else whole)
    cell = cell if len(cell) else column
    advice = 'Convert it with pd.to_numeric(..., errors="coerce")'
    if (unreadable & numeric).any():
        advice = "Strip the marks and convert it (pd.read_csv takes decimal= and thousands=)"
    raise ValueError(
        f"{what} holds numbers stored as text ({shown(cell.iloc[0])} in row "
        f"{shown(cell.index[0])}). {advice}"
        + (f", or write {factor} to use it as a factor." if factor else ".")
    )


def holds_dates(column: pd.Series) -> bool:
    """Return whether a column holds dates or durations, stored as such or as text."""
    if column.dtype.kind in "Mm":
        return True
    if column.dtype != object:
        return False
    kind = pd.api.types.infer_dtype(column)
    if kind.startswith(("date", "time", "period")):
        return True
    return all(_DATE.fullmatch(str(value).strip()) for value in column.unique())


def reject_infinity(numbers: Vector, index: pd.Index, what: str) -> None:
    """Refuse an infinite value."""
    infinite = np.isinf(numbers)
    if infinite.any():
        row = int(np.argwhere(infinite)[0, 0])
        raise ValueError(
            f"{what} is infinite in row {shown(index[row])}. Every value must be finite: "
            "correct it, or set it to NaN to drop the row."
        )
