"""What a factor of the formula learned from the training rows, and its values on any rows."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Matrix, Vector
from penreg.design.categorical import AsFactor, Ordered, is_sorted_text, levels_of
from penreg.design.evaluation import State, States, bare, evaluate
from penreg.design.factors import Factor, describe, words_of
from penreg.design.levels import learn_levels, level_codes, order_in_r
from penreg.design.table import Table
from penreg.design.text import appearance, as_text
from penreg.design.transforms import ELEMENTWISE
from penreg.design.values import (
    as_numbers,
    holds_dates,
    plain_with_gaps,
    reject_infinity,
    reject_numbers_as_text,
)
from penreg.errors import listing, shortened, shown, warn, warnings_muted

# Whether a term depends on the other rows is tried at the extremes of this many of its columns.
_MOST_PROBED = 10


class SortedText(NamedTuple):
    """The contrast of text levels that were sorted, after the first few that were `placed`."""

    contrast: Any
    placed: int

    def levels_in_r(self, levels: list[Any]) -> list[Any]:
        """Return the levels in the order that R would give them."""
        return levels[: self.placed] + order_in_r(levels[self.placed :])


@dataclass(frozen=True)
class Variable:
    """A factor with `width` numeric columns, or with `levels`.

    Attributes
    ----------
    row_wise : False if a row's value depends on the other rows, as in ``x - x.mean()``.
    frequencies : The total weight of each level's training rows. Files of version 1 lack it.
    means : What stands for missing numbers, if they are imputed.
    missing_level : Whether the last level stands for missing values.
    rare_reference : Whether the commonest level is the reference, as the first is very rare.
    """

    factor: Factor
    state: State = field(default_factory=list)
    width: int = 1
    levels: list[Any] | None = None
    contrast: Any = None
    row_wise: bool = True
    frequencies: Vector | None = None
    means: Vector | None = None
    missing_level: bool = False
    rare_reference: bool = False

    def numbers(self, table: Table, functions: Mapping[str, Any]) -> Matrix:
        """Return a numeric variable's columns."""
        values, what = evaluate(self.factor, table, functions, self.state), describe(self.factor)
        if isinstance(values, pd.DataFrame):
            numbers = values.to_numpy()
        else:
            numbers = as_numbers(values, what)[:, None]
        reject_infinity(numbers, table.index, what)
        return numbers

    def codes(self, table: Table, functions: Mapping[str, Any], unseen: str) -> Indices:
        """Return a categorical variable's codes, which are -1 where it has no known level.

        A level that is to be averaged gets the code after the last.
        """
        assert self.levels is not None
        if unseen == "average" and self.frequencies is None:
            raise ValueError(
                "unseen='average' needs the frequencies of the levels, which a file of format "
                "version 1 does not hold. Fit and save the model again, or pass unseen='nan'."
            )
        values = bare(evaluate(self.factor, table, functions, self.state))
        codes = level_codes(values, self.levels)
        new = (codes < 0) & values.notna().to_numpy()
        if unseen == "raise" and new.any():
            raise ValueError(
                f"{describe(self.factor)} has levels that the fit did not see: "
                f"{listing(values[new].unique().tolist())}. It saw {listing(self.levels)}. Recode "
                "them, pass unseen='average' to give them the training average of the levels' "
                "effects, or pass unseen='nan' to get NaN for those rows."
            )
        if unseen == "average" and new.any():
            self._warn_of_misspelling(values[new].unique().tolist())
        return np.where(new, len(self.levels), codes) if unseen == "average" else codes

    def _warn_of_misspelling(self, unseen: list[Any]) -> None:
        known = {appearance(as_text(level)): level for level in self.levels or []}
        if alike := [level for level in unseen if appearance(as_text(level)) in known]:
            meant = [known[appearance(as_text(level))] for level in alike]
            warn(
                f"{describe(self.factor)} has {listing(alike)} where the fit had {listing(meant)}. "
                "They differ only in type, case or spaces, but count as unseen and get the average "
                "effect. Recode them."
            )


def spelled(factor: Factor) -> str:
    """Write a factor as a formula needs it."""
    name = str(factor.name)
    return shortened(name if factor.code or name.replace(".", "_").isidentifier() else f"`{name}`")


def learn_variable(
    factor: Factor,
    table: Table,
    functions: Mapping[str, Any],
    states: States | None = None,
    *,
    by_dot: bool = False,
    gaps: int = 0,
) -> Variable:
    """Learn a factor's kind and levels from complete rows, and transforms that `states` lacks.

    `gaps` counts the other rows that are fitted, in which it is imputed.
    """
    state = list((states or {}).get(factor, []))
    result, what = evaluate(factor, table, functions, state), describe(factor)
    values = bare(result)
    reject_undefined(values, what)
    row_wise = factor.code is None or _is_row_wise(factor, table, functions, state, values)
    if isinstance(result, AsFactor):
        contrast = Ordered if result.contrast is None and result.ordered else result.contrast
        if is_sorted_text(result) and not result.ordered:
            contrast = SortedText(contrast, len(result.references))
        return Variable(factor, state, 0, levels_of(result, what), contrast, row_wise)
    if values.ndim == 2 or values.dtype.kind in "fi":
        return Variable(
            factor, state, 1 if values.ndim == 1 else values.shape[1], row_wise=row_wise
        )
    _reject_false_factor(factor, values, table, by_dot, len(values) + gaps)
    contrast = SortedText(None, 0) if values.dtype == object else None
    return Variable(factor, state, 0, learn_levels(values, what), contrast, row_wise)


def learn_response(
    factor: Factor, table: Table, functions: Mapping[str, Any], states: States
) -> Variable:
    """Learn only a factor's transforms, as a part of the response needs."""
    if factor.code is None:
        return Variable(factor)
    state = list(states.get(factor, []))
    values = bare(evaluate(factor, table, functions, state))
    return Variable(factor, state, row_wise=_is_row_wise(factor, table, functions, state, values))


def reject_undefined(values: pd.Series | pd.DataFrame, what: str) -> None:
    """Refuse a term that is missing on rows whose columns are not."""
    missing = values.isna().to_numpy().reshape(len(values), -1).any(axis=1)
    if missing.any():
        raise ValueError(
            f"{what} is undefined (NaN) in row {shown(values.index[missing.argmax()])} "
            f"({missing.sum():,} in all), although its columns are not missing there. Change the "
            "term, or compute it as a column of the frame so that such rows are dropped."
        )


def _reject_false_factor(
    factor: Factor, values: pd.Series, table: Table, by_dot: bool, rows: int
) -> None:
    """Refuse dates, numbers stored as text, and identifiers, none of which is meant as a factor."""
    what = describe(factor)
    name = spelled(factor)
    leave_out = f"leave it out with '. - {name}'" if by_dot else "leave it out"
    as_factor = f"'. - {name} + C({name})'" if by_dot else f"C({name})"
    if values.dtype.kind == "c":
        raise ValueError(f"{what} holds complex numbers. Use their real part or their size.")
    if holds_dates(values) and (
        by_dot or values.dtype != object or not isinstance(values.iloc[0], str)
    ):
        raise ValueError(
            f"{what} holds dates or times. Convert it to a number (such as days since a start), "
            f"write {as_factor} to use it as a factor, or {leave_out}."
        )
    distinct = values.nunique()
    if values.dtype == object:
        whole = table.whole(factor.name) if factor.code is None else None
        reject_numbers_as_text(values, what, as_factor, whole)
    if by_dot and distinct == rows > 2:
        raise ValueError(
            f"{what} is different in every row, like an ID, so it cannot predict: {leave_out}."
        )
    if by_dot and distinct > max(20, rows / 2):
        warn(f"{what} has {distinct:,} levels in {rows:,} rows. If it is an ID, {leave_out}.")


def extreme_rows(factor: Factor, table: Table) -> list[Indices]:
    """Return the places of the least and largest value in each numeric column of a factor."""
    columns = [plain_with_gaps(table.raw(label)) for label in factor.columns[:_MOST_PROBED]]
    numeric = [one for one in columns if one.dtype.kind in "fibMm" and one.notna().any()]
    return [np.unique([values.argmin(), values.argmax()]) for values in numeric]


def _is_elementwise(factor: Factor, functions: Mapping[str, Any]) -> bool:
    """Return whether a factor has only columns, constants and elementwise functions."""
    others = words_of(factor.code) - (ELEMENTWISE - functions.keys())
    return all(re.fullmatch(r"_\d+|\d[-+.e\d]*|'.*'|[-+(),]", word) for word in others)


def _is_row_wise(
    factor: Factor, table: Table, functions: Mapping[str, Any], state: State, whole: Any
) -> bool:
    """Return whether parts of the table give the values that the whole of it gave."""
    if _is_elementwise(factor, functions):
        return True
    count, pairs = len(table), extreme_rows(factor, table)
    alone = {0, count // 3, *(row for pair in pairs for row in pair.tolist())}
    for rows in (np.arange(count // 2, count), *pairs, *(np.array([row]) for row in alone)):
        try:
            with warnings_muted():
                part = bare(evaluate(factor, table.take(rows), functions, state)).to_numpy()
        except ValueError:
            return False
        expected = whole.to_numpy()[rows]
        if part.shape != expected.shape:
            return False
        if part.dtype.kind == expected.dtype.kind == "f":
            finite = np.abs(expected[np.isfinite(expected)]).max(initial=0.0)
            if not np.allclose(part, expected, rtol=1e-9, atol=1e-12 * finite):
                return False
        elif not np.array_equal(part, expected):
            return False
    return True
