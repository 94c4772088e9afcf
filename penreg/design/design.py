"""The data of a model in numbers, and the recipe that gives the same numbers for new data."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.design.response import Response
from penreg.design.rows import checked_weights, finite_numbers, is_column_name, side_column
from penreg.design.table import Table

INTERCEPT = "Intercept"


@dataclass(frozen=True, eq=False)
class Sides:
    """The options that give a value for each row. Each is None, an array or a column name."""

    weights: Any = None
    offset: Any = None
    folds: Any = None

    def column_names(self) -> list[Hashable]:
        """Return the columns that the options name."""
        return [value for value in vars(self).values() if is_column_name(value)]

    def read(self, table: Table | None, index: pd.Index, labelled: bool) -> "SideValues":
        """Return the options' values on every row of the data."""
        values: dict[str, Any] = {"weights": None, "offset": None, "folds": None}
        gaps = {}
        readers = {"weights": checked_weights, "offset": finite_numbers, "folds": _as_labels}
        for option, given in vars(self).items():
            if given is not None:
                spelled = "cv" if option == "folds" else option
                what, column = side_column(spelled, given, table, index, labelled=labelled)
                values[option] = readers[option](what, column)
                gaps[what] = np.asarray(pd.isna(values[option]))
        return SideValues(gaps=gaps, **values)


def _as_labels(what: str, column: pd.Series) -> Any:
    return column.to_numpy()


class SideValues(NamedTuple):
    """The values of `Sides`, and the missing rows of each."""

    weights: Vector | None
    offset: Vector | None
    folds: Any
    gaps: dict[str, Mask]

    def weighted(self, keep: Mask) -> Mask:
        """Return the rows of `keep` that have weight."""
        rows = keep if self.weights is None else keep & (self.weights > 0)
        if not rows.any():
            raise ValueError("The weights are all zero. At least one must be positive.")
        return rows

    def on(self, rows: Indices) -> dict[str, Any]:
        """Return the values on some rows, as the fields of a `Design`."""
        return {
            "weights": None if self.weights is None else self.weights[rows],
            "offset": np.zeros(len(rows)) if self.offset is None else self.offset[rows],
            "folds": None if self.folds is None else self.folds[rows],
        }


class NewRows(NamedTuple):
    """New data in numbers: `matrix` and `offset` cover the complete `rows` of `index`."""

    index: pd.Index
    rows: Indices
    matrix: Matrix
    offset: Vector


@dataclass(frozen=True, eq=False, kw_only=True)
class Encoder(ABC):
    """Turns new data into the columns of a design.

    Attributes
    ----------
    offset_option : The column that ``offset=`` named, True if it was an array, or None.
    """

    offset_option: Hashable

    @abstractmethod
    def encode(self, data: Any, offset: Any, unseen: str) -> NewRows:
        """Return new data in numbers."""

    def new_offset(
        self, given: Any, table: Table | None, index: pd.Index, labelled: bool
    ) -> Vector:
        """Return what stands for the model's ``offset=`` on new data, with NaN where missing."""
        if self.offset_option is None:
            if given is not None:
                raise ValueError(
                    "The model was fitted without offset=, so predict takes none. An offset() "
                    "term is read from the new data's columns."
                )
            return np.zeros(len(index))
        if given is None and (self.offset_option is True or table is None):
            raise ValueError(
                "The model was fitted with an offset, so new data needs one too: "
                "predict(data, offset=...)."
            )
        if isinstance(given, float) or (
            isinstance(given, int) and (table is None or given not in table)
        ):
            given = np.full(len(index), given)
        given = self.offset_option if given is None else given
        return finite_numbers(*side_column("offset", given, table, index, labelled=labelled))


def offset_option(offset: Any) -> Hashable:
    """Return what an `Encoder` remembers of the model's ``offset=``."""
    return offset if offset is None or is_column_name(offset) else True


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """The complete rows of a model's data.

    Attributes
    ----------
    matrix : The predictors, without the intercept's column.
    names, terms : Each column's name, and the name of its term.
    ones : Where the user's own column of ones stood, if it was taken as the intercept.
    empty : The terms that have no column.
    dropped : How many rows were left out for missing values.
    """

    matrix: Matrix
    names: list[Hashable]
    terms: list[Hashable]
    intercept: bool
    ones: int | None
    empty: list[Hashable]
    response: Response
    weights: Vector | None
    offset: Vector
    folds: Any
    dropped: int
    encoder: Encoder

    def __post_init__(self) -> None:
        names = [INTERCEPT] * self.intercept + self.names
        if len(set(names)) < len(names):
            name, _ = Counter(names).most_common(1)[0]
            raise ValueError(f"Two columns of the design are named {name!r}. Rename one of them.")

    @property
    def index(self) -> pd.Index:
        """The labels of the rows."""
        return self.response.index


def find_ones(matrix: Matrix) -> int | None:
    """Return the place of the first column that is all ones."""
    for j in np.flatnonzero((matrix[0] == 1) & (matrix[-1] == 1)):
        if np.all(matrix[:, j] == 1):
            return int(j)
    return None


def without(matrix: Matrix, column: int | None) -> Matrix:
    """Return a contiguous matrix without one column, copying only if it must."""
    if column == 0:
        matrix = matrix[:, 1:]
    elif column is not None:
        matrix = np.delete(matrix, column, axis=1)
    contiguous = matrix.flags.f_contiguous or matrix.flags.c_contiguous
    return matrix if contiguous else np.asfortranarray(matrix)


def except_at(names: list[Hashable], place: int | None) -> list[Hashable]:
    """Return `names` without one of them."""
    return names if place is None else names[:place] + names[place + 1 :]
