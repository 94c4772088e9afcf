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
from penreg.design.rows import complete_rows, unmasked
from penreg.design.sparse import is_sparse
from penreg.design.table import Table, as_frame, is_dask, is_frame


def frame_of(data: Any) -> pd.DataFrame:
    """Return a frame of data in any form. Columns without names are x1, x2 and so on."""
    if isinstance(data, pd.Series):
        return data.to_frame("x1" if data.name is None else data.name)
    if is_frame(data) or is_dask(data):
        return as_frame(data)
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

    @classmethod
    def read(cls, data: Any, names: list[Hashable] | None, weights: Any, missing: str) -> Self:
        """Take the `names`, or all the columns but that of the weights."""
        table, sides = Table(frame_of(data).copy()), Sides(weights)
        values = sides.read(table, table.index, hasattr(data, "iloc"))
        warn_of_shifted_columns(table.frame)
        reject_unsplit(table.frame)
        if names is None:
            reserved = {table.label(name) for name in sides.column_names()}
            names = [label for label in table.labels if label not in reserved]
            warn_of_row_labels(names)
        missing = check_choice("missing", missing, ["drop", "raise"])
        keep = complete_rows(table.gaps(names) | values.gaps, table.index, missing)
        rows = np.flatnonzero(values.weighted(keep))
        weights = np.ones(len(rows)) if values.weights is None else values.weights[rows]
        return cls(table, names, rows, weights, int((~keep).sum()))

    @property
    def index(self) -> pd.Index:
        """The labels of all the data's rows."""
        return self.table.index

    @property
    def size(self) -> float:
        """The n of the likelihood. Whole-number weights count repeated rows."""
        return float(len(self.rows) if np.any(self.weights % 1) else self.weights.sum())

    def numbers(self) -> Matrix:
        """Return the columns as one dense matrix."""
        matrix = self.table.take(self.rows).numbers(self.names)
        return matrix.toarray() if is_sparse(matrix) else matrix
