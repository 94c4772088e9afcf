"""The response, before a family has judged it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Mask, Vector
from penreg.design.levels import learn_levels, level_codes
from penreg.design.values import as_numbers, plain, reject_infinity, reject_numbers_as_text
from penreg.errors import listing, shown


@dataclass(frozen=True, eq=False)
class Response:
    """One column of numbers, several columns of numbers, or codes of `labels`.

    Attributes
    ----------
    parts : The name of each column.
    """

    name: str
    values: Vector
    index: pd.Index
    parts: list[str]
    labels: list[Any] | None = None

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.parts)

    def numbers(self, family: str) -> Vector:
        """Return the response as one column of numbers."""
        what = f"The response {self.name!r}"
        if self.width > 1:
            raise ValueError(
                f"{what} has {self.width} columns, but the {family} family takes one. For a sum, "
                "write I(a + b); for counts of events and others, use the binomial family."
            )
        if self.labels is not None and not all(isinstance(one, bool) for one in self.labels):
            values = np.array(self.labels, dtype=object)[self.values.astype(np.intp)]
            if any(isinstance(label, str) for label in self.labels):
                reject_numbers_as_text(pd.Series(values, index=self.index, dtype=object), what)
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
                f"The response {self.parts[column]!r} is {value:g} in row "
                f"{shown(self.index[row])}, and {rule}. Correct it."
            )


def read_response(name: str, columns: list[tuple[str, pd.Series]]) -> Response:
    """Return the response that has these columns, none of which has missing values."""
    index = columns[0][1].index
    if len(columns) == 1:
        column = plain(columns[0][1])
        if column.dtype.kind not in "fi":
            labels = learn_levels(column, f"The response {name!r}")
            return Response(name, level_codes(column, labels).astype(float), index, [name], labels)
    numbers = []
    for part, column in columns:
        numbers.append(as_numbers(column, f"The response {part!r}"))
        reject_infinity(numbers[-1], index, f"The response {part!r}")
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
