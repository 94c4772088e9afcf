"""The response, before a family has validated it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Mask, Vector
from penreg.design.levels import learn_levels, level_codes, warn_of_event
from penreg.design.values import (
    as_numbers,
    odd_cell,
    plain,
    reject_infinity,
    reject_numbers_as_text,
)
from penreg.errors import listing, shown, warn


@dataclass(frozen=True, eq=False)
class Response:
    """One column of numbers, several columns of numbers, or codes of `labels`.

    Attributes
    ----------
    parts : The name of each column.
    odd : The cell, perhaps of a row that was dropped, that keeps the labels from being numbers.
    ordered : Whether the labels' order is meant, and does not come from sorting text.
    """

    name: str
    values: Vector
    index: pd.Index
    parts: list[str]
    labels: list[Any] | None = None
    odd: pd.Series | None = None
    written_as_sum: bool = False
    ordered: bool = False

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.parts)

    def warn_of_sum(self) -> None:
        """Warn if several responses are fitted where R would fit their sum."""
        if self.written_as_sum:
            warn(
                f"The parts of the response ({listing(self.parts)}) are fitted as separate "
                "responses, where R fits their sum. Write cbind(a, b) ~ x or I(a + b) ~ x."
            )

    def numbers(self, family: str) -> Vector:
        """Return the response as one column of numbers."""
        what = f"The response {shown(self.name)}"
        if self.width > 1:
            raise ValueError(
                f"{what} has {self.width} columns, but the {family} family takes one. For a sum, "
                "write I(a + b); for counts of events and others, use the binomial family."
            )
        if self.labels is not None and not all(isinstance(one, bool) for one in self.labels):
            values = np.array(self.labels, dtype=object)[self.values.astype(np.intp)]
            if any(isinstance(label, str) for label in self.labels):
                column = pd.Series(values, index=self.index, dtype=object)
                reject_numbers_as_text(column, what, whole=self.odd)
            raise ValueError(
                f"{what} holds labels ({listing(self.labels)}), but the {family} family needs "
                "numbers. Convert it, or for two classes use PenalizedGLM with family='binomial'."
            )
        return self.values

    def require(self, holds: Mask, rule: str) -> None:
        """Refuse the first value that breaks a rule."""
        if not holds.all():
            row, column = np.argwhere(~holds.reshape(len(holds), -1))[0]
            value = self.values.reshape(len(holds), -1)[row, column]
            raise ValueError(
                f"The response {shown(self.parts[column])} is {value:g} in row "
                f"{shown(self.index[row])}, and {rule}. Correct it."
            )


def _is_ordered(column: pd.Series, labels: list[Any]) -> bool:
    declared = isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered
    return bool(declared) or not any(isinstance(label, str) for label in labels)


def read_response(
    name: str, columns: list[tuple[str, pd.Series]], whole: Mapping[str, pd.Series] | None = None
) -> Response:
    """Return the response that has these columns, none of which has missing values.

    `whole` has those that are columns of the data, with the rows that were dropped.
    """
    whole = whole or {}
    index = columns[0][1].index
    if len(columns) == 1:
        column = plain(columns[0][1])
        if column.dtype.kind not in "fi":
            labels = learn_levels(column, f"The response {shown(name)}")
            warn_of_event(column, labels, f"The response {shown(name)}")
            odd = odd_cell(whole[name]) if name in whole else None
            codes = level_codes(column, labels).astype(float)
            ordered = _is_ordered(column, labels)
            return Response(name, codes, index, [name], labels, odd, ordered=ordered)
    numbers = []
    for part, column in columns:
        numbers.append(as_numbers(column, f"The response {shown(part)}", whole.get(part)))
        reject_infinity(numbers[-1], index, f"The response {shown(part)}")
    values = np.column_stack(numbers) if len(numbers) > 1 else np.array(numbers[0])
    return Response(name, values, index, [part for part, _ in columns])


def with_gaps(response: Response, observed: Mask, index: pd.Index) -> Response:
    """Return a response of numbers on all of `index`, given it in the `observed` rows."""
    if response.width == 1:
        response.numbers("gaussian")
    values = np.full((len(index), *response.values.shape[1:]), np.nan)
    values[observed] = response.values
    return Response(response.name, values, index, response.parts)


def require_some(observed: Mask) -> Mask:
    """Return the rows that have a response, if there are any."""
    if not observed.any():
        raise ValueError("The response is missing in every row that is otherwise complete.")
    return observed
