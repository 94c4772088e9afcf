"""The user's data frame, read by column name and never changed."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Mask, Matrix
from penreg.checks import suggestion
from penreg.design.blocks import products
from penreg.design.misread import reading_advice
from penreg.design.sparse import dense_column, is_sparse, own_copy
from penreg.design.values import as_numbers, is_number_dtype, plain, reject_infinity
from penreg.errors import listing, shown


def is_polars(data: object) -> bool:
    """Return whether `data` comes from polars, without importing it."""
    return type(data).__module__.startswith("polars")


def is_dask(data: object) -> bool:
    """Return whether `data` is a Dask collection, without importing Dask."""
    return hasattr(type(data), "__dask_graph__")


def is_frame(data: object) -> bool:
    """Return whether `data` has named columns."""
    if isinstance(data, np.ndarray):
        return data.dtype.names is not None
    if is_sparse(data):
        return False
    return isinstance(data, pd.DataFrame | Mapping) or (
        is_polars(data) and not hasattr(data, "dtype")
    )


def from_polars(column: Any) -> Any:
    """Return a polars series' values in a form that pandas takes, without needing pyarrow."""
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list(), ordered=True)
    if column.dtype.is_nested():
        # One object a cell, which is refused only if the column is used.
        return np.fromiter(column.to_list(), dtype=object, count=len(column))
    if column.dtype.is_integer() and column.null_count():
        return pd.array(column.to_list(), dtype="Int64")
    return column.to_numpy()


def as_frame(data: Any) -> pd.DataFrame:
    """Return a pandas frame for a frame of any kind, a mapping of columns, or one row."""
    if isinstance(data, pd.DataFrame):
        return data.copy(deep=False)
    if isinstance(data, pd.Series):
        return pd.DataFrame([data.to_list()], columns=data.index, index=[data.name or 0])
    if is_dask(data):
        raise TypeError("This needs rows that are in memory. Call .compute() on the Dask data.")
    if not is_frame(data):
        raise TypeError(
            f"A formula needs a data frame with named columns, not {type(data).__name__}. "
            "Wrap the data in pd.DataFrame(..., columns=...)."
        )
    if is_polars(data):
        data = data.collect() if hasattr(data, "collect") else data
        return pd.DataFrame({column.name: from_polars(column) for column in data.get_columns()})
    if isinstance(data, Mapping) and all(np.ndim(value) == 0 for value in data.values()):
        return pd.DataFrame([data])
    return pd.DataFrame(data)


class Table:
    """A frame whose columns are found by label, or by the label's text."""

    def __init__(self, frame: pd.DataFrame, whole: pd.DataFrame | None = None) -> None:
        self.frame = frame
        self._whole = frame if whole is None else whole
        self.labels: list[Hashable] = frame.columns.to_list()
        texts = list(map(str, self.labels))
        self._position = dict(zip(texts, range(len(texts)), strict=True))
        self._repeated: set[str] = set()
        if len(self._position) < len(texts):
            self._repeated = {text for text, count in Counter(texts).items() if count > 1}
        self._numeric = [is_number_dtype(dtype) for dtype in frame.dtypes.to_list()]

    def __len__(self) -> int:
        return len(self.frame)

    def __contains__(self, name: Hashable) -> bool:
        return str(name) in self._position

    @property
    def index(self) -> pd.Index:
        """The row labels."""
        return self.frame.index

    def position(self, name: Hashable) -> int:
        """Return where a column stands."""
        text = str(name)
        if text in self._repeated:
            raise ValueError(
                f"The column name {shown(name)} is repeated in the data. Column names must be "
                "unique: rename or drop one of the columns."
            )
        if text not in self._position:
            raise ValueError(f"The data has no column {shown(name)}.{self.advice(text)}")
        return self._position[text]

    def advice(self, text: str) -> str:
        """Return a sentence that helps with a column name that is not there."""
        top = self.frame.iloc[:10, :200].reset_index(allow_duplicates=True)
        if misread := reading_advice(text, list(self._position), top.to_numpy(object).ravel()):
            return misread
        awkward = [
            name for name in self._position if name.startswith(text) and not name.isidentifier()
        ]
        if awkward:
            return f" Did you mean {awkward[0]!r}? In a formula, write it as `{awkward[0]}`."
        return suggestion(text, self.labels) or f" Its columns are {listing(self.labels)}."

    def label(self, name: Hashable) -> Hashable:
        """Return a column's own label."""
        return self.labels[self.position(name)]

    def is_numeric(self, name: Hashable) -> bool:
        """Return whether a column is stored as numbers."""
        return self._numeric[self.position(name)]

    def raw(self, name: Hashable) -> pd.Series:
        """Return a column as it is stored."""
        return self.frame.iloc[:, self.position(name)]

    def whole(self, name: Hashable) -> pd.Series:
        """Return a column with the rows that `take` left out."""
        return self._whole.iloc[:, self.position(name)]

    def column(self, name: Hashable) -> pd.Series:
        """Return a column that has no missing values, in plain storage."""
        return plain(self.raw(name))

    def take(self, rows: Indices) -> "Table":
        """Return the table of some of the rows, given in increasing order."""
        return self if len(rows) == len(self) else Table(self.frame.iloc[rows], self._whole)

    def numbers(self, names: Sequence[Hashable]) -> Any:
        """Return columns as one matrix of floats, NaN where missing; sparse if they all are."""
        positions = [self.position(name) for name in names]
        stored = np.array([self._numeric[position] for position in positions], dtype=bool)
        bulk = self.frame.iloc[:, np.array(positions, dtype=np.intp)[stored]]
        dtypes = set(bulk.dtypes)
        if (
            dtypes
            and stored.all()
            and all(getattr(dtype, "fill_value", None) == 0 for dtype in dtypes)
        ):
            return own_copy(bulk.sparse.to_coo())
        if all(isinstance(dtype, np.dtype) for dtype in dtypes):
            block = bulk.to_numpy(dtype=np.float64)
        else:
            block = bulk.to_numpy(dtype=np.float64, na_value=np.nan)
        if stored.all():
            return block
        matrix = np.empty((len(self), len(names)), order="F")
        matrix[:, stored] = block
        for j in np.flatnonzero(~stored).tolist():
            matrix[:, j] = as_numbers(
                self.raw(names[j]), f"Column {shown(names[j])}", self.whole(names[j])
            )
        return matrix

    def gaps(self, names: Sequence[Hashable]) -> dict[str, Mask]:
        """Return the missing rows of each of the columns that has any. Refuse infinity."""
        numeric = [name for name in names if self.is_numeric(name)]
        found = matrix_gaps(self.numbers(numeric), numeric, self.index)
        for name in names:
            if not self.is_numeric(name) and (missing := self.raw(name).isna().to_numpy()).any():
                found[f"Column {shown(name)}"] = missing
        return found


def matrix_gaps(matrix: Matrix, names: Sequence[Hashable], index: pd.Index) -> dict[str, Mask]:
    """Return the missing rows of each column of a matrix that has any. Refuse infinity."""
    with np.errstate(all="ignore"):
        totals = products(np.ones(matrix.shape[0]), matrix)
    found = {}
    for j in np.flatnonzero(~np.isfinite(totals)).tolist():
        what = f"Column {shown(names[j])}"
        column = dense_column(matrix, j)
        reject_infinity(column, index, what)
        found[what] = np.isnan(column)
    return found
