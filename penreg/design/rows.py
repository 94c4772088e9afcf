"""Values given beside the data, one for each row, and the one mask of complete rows."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Mask, Matrix, Vector
from penreg.design.suspect_data import missing_counts, warn_of_lost_rows
from penreg.design.table import Table, as_frame, from_polars, is_frame, is_polars
from penreg.design.values import as_numbers, reject_infinity
from penreg.errors import shown


def is_column_name(value: object) -> bool:
    """Return whether an option names a column, and does not hold values."""
    return isinstance(value, str | int | np.integer) and not isinstance(value, bool)


def unmasked(values: Any) -> Any:
    """Return a masked array with its masked cells missing; anything else as it is."""
    if not np.ma.isMaskedArray(values):
        return values
    filled = np.array(values, dtype=float if values.dtype.kind in "fiub" else object)
    filled[np.ma.getmaskarray(values)] = np.nan
    return filled


def aligned(values: Any, index: pd.Index, what: str, *, labelled: bool) -> pd.DataFrame:
    """Return `values` with a row for each of `index`.

    If the rows are `labelled`, pandas objects are matched to them by label.
    """
    is_pandas = isinstance(values, pd.Series | pd.DataFrame)
    if is_polars(values) and not is_frame(values):
        values = pd.Series(from_polars(values), name=values.name or None)
    elif not is_pandas and not is_frame(values):
        values = unmasked(values)
        if np.ndim(values) not in (1, 2):
            raise ValueError(f"{what} must have one value for each row of the data.")
        values = pd.Series(values) if np.ndim(values) == 1 else pd.DataFrame(values)
    frame = values.to_frame(values.name) if isinstance(values, pd.Series) else as_frame(values)
    if is_pandas and labelled and not frame.index.equals(index):
        # An index of 0, 1, 2, ... may be a reset one, whose labels mean nothing.
        default = pd.RangeIndex(len(index))
        ambiguous = index.equals(default) or frame.index.equals(default)
        if frame.index.is_unique and not ambiguous and index.isin(frame.index).all():
            return frame.loc[index]
        if len(frame) == len(index):
            raise ValueError(
                f"{what} has a different index from the data. Match the rows by label with "
                ".loc[data.index], or by position with .to_numpy()."
            )
    if len(frame) != len(index):
        raise ValueError(f"{what} has {len(frame):,} rows, but the data has {len(index):,}.")
    return frame.set_axis(index)


def side_column(
    option: str, values: Any, table: Table | None, index: pd.Index, *, labelled: bool = True
) -> tuple[str, pd.Series]:
    """Return how to name an option in messages, and its values: an array, or a named column."""
    if is_column_name(values) and table is not None:
        return f"Column {shown(values)} ({option})", table.raw(values)
    if isinstance(values, str):
        raise ValueError(
            f"{option}={values!r} names a column, but the data is not a frame. Pass the values."
        )
    frame = aligned(values, index, option, labelled=labelled)
    if frame.shape[1] != 1:
        raise ValueError(f"{option} must be one column, not {frame.shape[1]}.")
    return option, frame.iloc[:, 0]


def finite_numbers(what: str, column: pd.Series) -> Vector:
    """Return a column as floats that are finite or missing."""
    numbers = as_numbers(column, what)
    reject_infinity(numbers, column.index, what)
    return numbers


def in_order_of(names: tuple[Any, ...], offset: Any) -> Any:
    """Put an offset's columns in the order of the outputs, if they have the outputs' names."""
    if not names or not is_frame(offset):
        return offset
    table, texts = Table(as_frame(offset)), list(map(str, names))
    by_name = sorted(map(str, table.labels)) == sorted(texts)
    if not by_name or list(map(str, table.labels)) == texts:
        return offset
    ordered = table.frame.iloc[:, [table.position(name) for name in names]]
    return ordered if isinstance(offset, pd.DataFrame) else ordered.to_numpy()


def read_offset(
    values: Any, table: Table | None, index: pd.Index, labelled: bool
) -> tuple[str, Vector]:
    """Return an offset's name in messages and its values, with a row for each output if several."""
    if np.ndim(values) == 2 and np.shape(values)[1] > 1:
        frame = aligned(values, index, "offset", labelled=labelled)
        return "offset", np.array([finite_numbers("offset", column) for _, column in frame.items()])
    what, column = side_column("offset", values, table, index, labelled=labelled)
    return what, finite_numbers(what, column)


def read_matrix(
    option: str, values: Any, index: pd.Index, labelled: bool
) -> tuple[list[Hashable], Matrix]:
    """Return the names and the numbers of an option that has several columns."""
    frame = aligned(values, index, option, labelled=labelled)
    matrix = np.transpose([finite_numbers(option, column) for _, column in frame.items()])
    named = (isinstance(values, pd.Series) and values.name is not None) or is_frame(values)
    usual = ["Intercept" if np.all(one == 1) else f"z{k}" for k, one in enumerate(matrix.T)]
    return frame.columns.to_list() if named else list(usual), matrix


def checked_weights(what: str, column: pd.Series) -> Vector:
    """Return weights, none of them negative."""
    weights = finite_numbers(what, column)
    if (weights < 0).any():
        row = int(np.argmax(weights < 0))
        raise ValueError(
            f"{what} is {weights[row]:g} in row {shown(column.index[row])}, and a weight cannot be "
            "negative. Correct it, or use 0 to leave the row out."
        )
    return weights


def is_column_of(given: Any, table: Table) -> bool:
    """Return whether `given` is a series with the name and the values of a column."""
    if not isinstance(given, pd.Series) or given.name not in table.labels:
        return False
    return bool(table.raw(given.name).equals(given))


def any_gap(gaps: dict[str, Mask], length: int) -> Mask:
    """Return the rows that are missing anywhere."""
    missing = np.zeros(length, dtype=bool)
    for gap in gaps.values():
        missing |= gap
    return missing


def reject_empty(gaps: dict[str, Mask]) -> None:
    """Refuse a column that has no value."""
    for what, gap in gaps.items():
        if len(gap) and gap.all():
            raise ValueError(f"{what} is missing in every row. Leave it out of the model.")


def complete_rows(
    gaps: dict[str, Mask],
    index: pd.Index,
    missing: str,
    frame: pd.DataFrame | None,
    weights: Vector | None = None,
    among: Mask | None = None,
) -> Mask:
    """Return the rows to fit, given the missing rows of each column that is used."""
    if not len(index):
        raise ValueError("The data has no rows. A fit needs at least one.")
    reject_empty(gaps)
    for what, gap in gaps.items():
        if missing == "raise" and gap.any():
            row: Hashable = index[int(gap.argmax())]
            raise ValueError(
                f"{what} is missing in row {shown(row)} ({gap.sum():,} in all). Fill it in, or "
                "pass missing='drop' to leave such rows out."
            )
    keep = ~any_gap(gaps, len(index))
    if not keep.any():
        worst = max(gaps, key=lambda what: gaps[what].sum())
        raise ValueError(
            f"No rows are left: each has a missing value. {worst} has the most "
            f"({gaps[worst].sum():,} of {len(index):,}). Fill them in, as missing='impute' does "
            "for predictors, or leave such columns out."
        )
    warn_of_lost_rows(*missing_counts(gaps, keep, frame, weights))
    return keep if among is None else keep & among
