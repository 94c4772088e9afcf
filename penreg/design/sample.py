"""The rows of a model that has no response."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Matrix, Vector
from penreg.checks import check_choice
from penreg.design.design import Sides
from penreg.design.misread import reject_unsplit, warn_of_row_labels, warn_of_shifted_columns
from penreg.design.rows import complete_rows, is_column_name, side_column, unmasked
from penreg.design.sparse import is_sparse
from penreg.design.suspect_data import some_numbers, warn_of_summary_rows
from penreg.design.table import Table, as_frame, is_dask, is_frame
from penreg.design.weights import NAMED_WEIGHTS, counts_rows, guess_warning
from penreg.errors import WarnOnce

SAMPLE_OPTIONS = ["weights", *NAMED_WEIGHTS, "weight_type", "missing"]


def frame_of(data: Any) -> pd.DataFrame:
    """Return a frame of data in any form. Columns without names are x1, x2 and so on."""
    if isinstance(data, pd.Series):
        return data.to_frame("x1" if data.name is None else data.name)
    if is_frame(data) or is_dask(data):
        reject_unsplit(frame := as_frame(data))
        return frame
    array = np.atleast_1d(data.toarray() if is_sparse(data) else unmasked(data))
    if array.ndim > 2:
        raise ValueError(f"The data must be a matrix, not an array of {array.ndim} dimensions.")
    return pd.DataFrame(array).rename(columns=lambda j: f"x{j + 1}")


@dataclass(frozen=True, eq=False)
class Sample:
    """Some columns of the data, on the `rows` that are complete and have weight."""

    table: Table
    names: list[Hashable]
    rows: Indices
    weights: Vector
    dropped: int
    weight_type: str | None

    @classmethod
    def read(cls, data: Any, names: list[Hashable] | None, options: dict[str, Any]) -> Self:
        """Take the `names`, or all the columns but that of the weights."""
        table, sides = Table(frame_of(data).copy()), Sides(options.get("weights"))
        if (weight_type := options.get("weight_type")) is not None:
            check_choice("weight_type", weight_type, NAMED_WEIGHTS.values())
        values = sides.read(table, table.index, hasattr(data, "iloc"))
        warn_of_shifted_columns(table.frame)
        if names is None:
            reserved = {table.label(name) for name in sides.column_names()}
            names = [label for label in table.labels if label not in reserved]
            warn_of_row_labels(names)
        missing = check_choice("missing", options.get("missing", "drop"), ["drop", "raise"])
        keep = complete_rows(
            table.gaps(names) | values.gaps, table.index, missing, table.frame, values.weights
        )
        rows = np.flatnonzero(values.weighted(keep))
        warn_of_summary_rows(some_numbers(table, names), rows, table.index, table.frame)
        weights = np.ones(len(rows)) if values.weights is None else values.weights[rows]
        return cls(table, names, rows, weights, int((~keep).sum()), weight_type)

    @property
    def index(self) -> pd.Index:
        """The labels of all the data's rows."""
        return self.table.index

    @property
    def repeats(self) -> bool:
        """Whether the weights count repeated rows."""
        return counts_rows(self.weights, self.weight_type)

    @property
    def size(self) -> float:
        """The n of the likelihood."""
        return float(self.weights.sum() if self.repeats else len(self.rows))

    def weights_warning(self) -> WarnOnce:
        """Return the warning of one fit, if the meaning of the weights was guessed."""
        return guess_warning(self.weight_type, self.size, len(self.rows))

    def labels(self, option: str, given: Any) -> pd.Series:
        """Return an option's label for each of the `rows`."""
        if is_column_name(given) and self.table.label(given) in self.names:
            raise ValueError(
                f"{option}={given!r} names one of the model's variables. Leave that column out of "
                "the data, and pass the labels as an array."
            )
        what, labels = side_column(option, given, self.table, self.index, labelled=True)
        if labels.iloc[self.rows].isna().any():
            raise ValueError(f"{what} has missing labels. Give every row one.")
        return labels.iloc[self.rows]

    def numbers(self) -> Matrix:
        """Return the columns as one dense matrix."""
        matrix = self.table.take(self.rows).numbers(self.names)
        return matrix.toarray() if is_sparse(matrix) else matrix
