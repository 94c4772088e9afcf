"""A model's design matrix and response, and the encoder that builds them for new data."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.design.grouping_factors import GroupingFactor, levels_of_groups
from penreg.design.imputation import Imputation
from penreg.design.levels import learn_levels, level_codes
from penreg.design.random_terms import RandomCoding, RandomColumns
from penreg.design.response import Response
from penreg.design.rows import (
    checked_weights,
    is_column_name,
    is_column_of,
    read_matrix,
    read_offset,
    side_column,
)
from penreg.design.sparse import dense_column, is_sparse
from penreg.design.table import Table, as_frame, is_frame
from penreg.design.times import read_times
from penreg.design.values import plain
from penreg.errors import listing

INTERCEPT = "Intercept"


@dataclass(frozen=True, eq=False)
class Sides:
    """The per-row options, such as weights and offset. Each is None, an array or a column name."""

    weights: Any = None
    offset: Any = None
    folds: Any = None
    strata: Any = None
    groups: Any = None
    exog_re: Any = None
    shadow: Any = None
    time: Any = None
    cv_groups: Any = None
    # Other columns that are no predictors, if the data has them.
    reserved: tuple[Hashable, ...] = ()

    @property
    def _options(self) -> dict[str, Any]:
        return {option: given for option, given in vars(self).items() if option != "reserved"}

    def column_names(self, table: Table | None = None) -> list[Hashable]:
        """Return the columns that the options name."""
        named = [value for value in self._options.values() if is_column_name(value)]
        return named + [name for name in self.reserved if table is not None and name in table]

    def columns_in(self, table: Table) -> list[Hashable]:
        """Return the columns that the options name, or that they are."""
        given = [value.name for value in vars(self).values() if is_column_of(value, table)]
        return [*self.column_names(table), *given]

    def read(self, table: Table | None, index: pd.Index, labelled: bool) -> "SideValues":
        """Return the options' values on every row of the data."""
        values: dict[str, Any] = dict.fromkeys(self._options)
        gaps: dict[str, Mask] = {}
        for option, given in self._options.items():
            if given is None:
                continue
            if option == "offset":
                what, values[option] = read_offset(given, table, index, labelled)
            elif option == "exog_re":
                names, matrix = read_matrix(option, given, index, labelled)
                values[option] = RandomColumns(matrix, names, np.zeros(len(names), dtype=np.intp))
                gaps[option] = np.asarray(np.isnan(matrix).any(axis=1))
                continue
            elif option == "time":
                what, column = side_column(option, given, table, index, labelled=labelled)
                values[option] = read_times(what, column)
            else:
                spelled = "cv" if option == "folds" else option
                what, column = side_column(spelled, given, table, index, labelled=labelled)
                values[option] = (
                    checked_weights(what, column) if option == "weights" else column.array
                )
            gaps[what] = np.asarray(np.atleast_2d(pd.isna(values[option])).any(axis=0))
        return SideValues(gaps=gaps, **values)


class SideValues(NamedTuple):
    """The values of `Sides`, and the missing rows of each."""

    weights: Vector | None
    offset: Vector | None
    folds: Any
    strata: Any
    groups: Any
    exog_re: RandomColumns | None
    shadow: Any
    time: Any
    cv_groups: Any
    gaps: dict[str, Mask]

    def weighted(self, keep: Mask) -> Mask:
        """Return the rows of `keep` that have weight."""
        rows = keep if self.weights is None else keep & (self.weights > 0)
        if not rows.any():
            raise ValueError("The weights are all zero. At least one must be positive.")
        return rows

    def on(self, rows: Indices) -> dict[str, Any]:
        """Return the values on some rows, as the fields of a `Design`."""
        random = self.exog_re
        if random is not None:
            random = random._replace(matrix=random.matrix[rows])
        elif self.groups is not None:
            random = RandomColumns(np.ones((len(rows), 1)), [INTERCEPT], np.zeros(1, dtype=np.intp))
        return {
            "groups": None if self.groups is None else plain(pd.Series(self.groups[rows])),
            "random": random,
            "shadow": None if self.shadow is None else plain(pd.Series(self.shadow[rows])),
            "time": None if self.time is None else self.time[rows],
            "weights": None if self.weights is None else self.weights[rows],
            "offset": np.zeros(len(rows)) if self.offset is None else self.offset[..., rows],
            "folds": None if self.folds is None else np.asarray(self.folds[rows]),
            "cv_groups": None if self.cv_groups is None else np.asarray(self.cv_groups[rows]),
            "strata": None if self.strata is None else plain(pd.Series(self.strata[rows])),
        }


class NewRows(NamedTuple):
    """Encoded new data: `matrix` and `offset` cover the complete `rows` of `index`."""

    index: pd.Index
    rows: Indices
    matrix: Matrix
    offset: Vector

    def spread(self, values: Matrix) -> Matrix:
        """Return values of the complete rows, on the last axis, with NaN for the other rows."""
        whole = np.full((*values.shape[:-1], len(self.index)), np.nan)
        whole[..., self.rows] = values
        return whole


@dataclass(frozen=True, eq=False, kw_only=True)
class Encoder(ABC):
    """Turns new data into the columns of a design.

    Attributes
    ----------
    offset_option, strata_option, weights_option, groups_option, time_option : The column that the
        option named, True for an array, or None.
    random : The coding of a formula's random terms.
    """

    offset_option: Hashable
    strata_option: Hashable
    weights_option: Hashable
    groups_option: Hashable
    time_option: Hashable
    exog_re_given: bool = False
    random: RandomCoding | None = None

    @abstractmethod
    def encode(self, data: Any, offset: Any, unseen: str) -> NewRows:
        """Encode new data."""

    def response_columns(self, data: Any) -> pd.DataFrame:
        """Return the response of new rows, missing where it is."""
        raise ValueError("The model was fitted from arrays, so pass the response too: endog=.")

    def random_columns(self, table: Table, unseen: str) -> Matrix:
        """Return the columns of a formula's random terms in new rows; NaN where any is missing."""
        raise TypeError("Only a formula has random terms.")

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
        return read_offset(given, table, index, labelled)[1]


def remembered(option: Any) -> Hashable:
    """Return what an `Encoder` remembers of an option that gives a value for each row."""
    return option if option is None or is_column_name(option) else True


class Origin(NamedTuple):
    """The data as it was given, and where a design's rows are in it."""

    frame: pd.DataFrame | None
    index: pd.Index
    labelled: bool
    rows: Indices


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """The complete rows of a model's data.

    Attributes
    ----------
    matrix : The predictors, without the intercept's column; dense or sparse.
    offset : One value for each row, or a row of those for each output.
    names, terms : Each column's name, and the name of its term.
    ones : Where the user's own column of ones stood, if it was taken as the intercept.
    empty : The terms that have no column.
    interactions : The names of the factors of each term that has several.
    factors, factor_codes : The grouping factors, unless `groups` is the only one; and each row's
        level of each.
    dropped : How many rows were left out for missing values.
    imputation : What filled in the others' missing predictors.
    """

    matrix: Any
    names: list[Hashable]
    terms: list[Hashable]
    intercept: bool
    ones: int | None
    empty: list[Hashable]
    response: Response
    weights: Vector | None
    offset: Vector
    folds: Any
    strata: pd.Series | None
    groups: pd.Series | None
    random: RandomColumns | None
    shadow: pd.Series | None
    time: Any
    dropped: int
    encoder: Encoder
    origin: Origin
    cv_groups: Any = None
    interactions: dict[Hashable, frozenset[Hashable]] = field(default_factory=dict)
    imputation: Imputation | None = None
    factors: list[GroupingFactor] = field(default_factory=list)
    factor_codes: list[Indices] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.origin.frame is None:
            return
        names = [INTERCEPT] * self.intercept + self.names
        if len(set(names)) < len(names):
            name, _ = Counter(names).most_common(1)[0]
            raise ValueError(f"Two columns of the design are named {name!r}. Rename one of them.")

    @property
    def index(self) -> pd.Index:
        """The labels of the rows."""
        return self.response.index

    def without_rows(self) -> "Design":
        """Return the design of no rows, which can still encode new ones."""
        none = np.zeros(0, dtype=np.intp)
        by_row = ("weights", "folds", "cv_groups", "strata", "groups", "shadow", "time")
        emptied = {
            name: getattr(self, name)[:0].copy()
            for name in by_row
            if getattr(self, name) is not None
        }
        return replace(
            self,
            matrix=np.zeros((0, len(self.names))),
            response=replace(
                self.response, values=self.response.values[none], index=pd.RangeIndex(0)
            ),
            offset=self.offset[..., none],
            origin=Origin(None, pd.RangeIndex(0), False, none),
            **emptied,
        )

    def side(self, option: str, given: Any) -> tuple[str, pd.Series]:
        """Return an option's name in messages, and its values on the design's rows.

        It names a column, or has a value for each row of the data or of the design.
        """
        frame, index, labelled, rows = self.origin
        if np.ndim(given) > 0 and len(given) == len(rows) < len(index):
            return side_column(option, given, None, self.index, labelled=labelled)
        table = None if frame is None else Table(frame)
        what, values = side_column(option, given, table, index, labelled=labelled)
        return what, values.iloc[rows]

    @cached_property
    def fills_table(self) -> bool:
        """Whether the rows number at least half the cells of the terms' cross-classification."""
        if is_sparse(self.matrix):
            return False
        terms, cells = pd.Series(self.terms, dtype=object), 1
        for term, columns in terms.groupby(terms, sort=False).indices.items():
            if term not in self.interactions:
                cells *= len(np.unique(self.matrix[:, columns], axis=0))
            if cells > 2 * len(self.index):
                return False
        return True

    @cached_property
    def rows_per_cell(self) -> float:
        """The mean number of rows that have the same predictors, if they fill a table."""
        return len(self.index) / len(np.unique(self.matrix, axis=0)) if self.fills_table else np.inf

    @cached_property
    def strata_levels(self) -> list[Any]:
        """The names of the strata that have any weight."""
        if self.strata is None:
            return []
        return learn_levels(
            self.strata if self.weights is None else self.strata[self.weights > 0], "strata"
        )

    @cached_property
    def group_levels(self) -> list[Any]:
        """The names of the groups that have any weight."""
        if self.groups is None:
            return []
        groups = self.groups if self.weights is None else self.groups[self.weights > 0]
        return levels_of_groups(groups, "groups")

    def strata_of(self, data: Any, given: Any, index: pd.Index, unseen: str) -> Indices:
        """Return the stratum of each row of new data, or of the design; -1 if it has none."""
        if self.strata is None:
            if given is not None:
                raise ValueError("The model was fitted without strata, so it takes none here.")
            return np.zeros(len(index), dtype=np.intp)
        if data is None:
            return level_codes(self.strata, self.strata_levels)
        table = Table(as_frame(data)) if is_frame(data) or isinstance(data, pd.Series) else None
        if given is None and (self.encoder.strata_option is True or table is None):
            raise ValueError("The model has strata, so new rows need theirs too: pass strata=.")
        given = self.encoder.strata_option if given is None else given
        what, values = side_column("strata", given, table, index, labelled=hasattr(data, "iloc"))
        codes = level_codes(values, self.strata_levels)
        if unseen != "nan" and len(new := values[(codes < 0) & values.notna().to_numpy()]):
            raise ValueError(
                f"{what} has strata that the fit did not see: {listing(new.unique().tolist())}. "
                "Each stratum has its own baseline hazard, so strata cannot be averaged. Recode "
                "them, or pass unseen='nan' to get NaN for those rows."
            )
        return codes


def find_ones(matrix: Any) -> int | None:
    """Return the place of the first column that is all ones."""
    if is_sparse(matrix):
        possible = np.diff(matrix.indptr) == matrix.shape[0]
    else:
        possible = (matrix[0] == 1) & (matrix[-1] == 1)
    return next(
        (j for j in np.flatnonzero(possible).tolist() if np.all(dense_column(matrix, j) == 1)), None
    )


def without(matrix: Any, column: int | None) -> Any:
    """Return a matrix without one column. It is copied only if that lies between others."""
    if is_sparse(matrix):
        return matrix if column is None else matrix[:, np.arange(matrix.shape[1]) != column]
    if column in (0, matrix.shape[1] - 1):
        matrix = matrix[:, :-1] if column else matrix[:, 1:]
    elif column is not None:
        matrix = np.delete(matrix, column, axis=1)
    # BLAS needs the cells of a row or of a column side by side. A small copy avoids a compilation.
    usable = matrix.itemsize in matrix.strides and min(matrix.strides) > 0 and matrix.size > 1 << 20
    return matrix if usable or matrix.flags.forc else np.asfortranarray(matrix)


def except_at(names: list[Hashable], place: int | None) -> list[Hashable]:
    """Return `names` without one of them."""
    return names if place is None else names[:place] + names[place + 1 :]
