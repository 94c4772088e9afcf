"""The design of a response and a matrix of predictors."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Mask, Matrix
from penreg.design.design import (
    Design,
    Encoder,
    NewRows,
    Origin,
    Sides,
    except_at,
    find_ones,
    remembered,
    without,
)
from penreg.design.imputation import Imputation, learn_from_matrix
from penreg.design.misread import warn_of_row_labels, warn_of_shifted_columns
from penreg.design.response import read_response, require_some, with_gaps
from penreg.design.rows import aligned, any_gap, complete_rows, reject_empty, unmasked
from penreg.design.sparse import is_sparse, own_copy
from penreg.design.suspect_data import (
    SAMPLED_COLUMNS,
    some_numbers,
    warn_of_response_copies,
    warn_of_summary_rows,
)
from penreg.design.table import Table, as_frame, is_frame, matrix_gaps

SWAPPED = (
    "The response comes first, as in statsmodels: Model(y, X). If there are several responses and "
    "one predictor, give the predictor two dimensions."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class ArrayEncoder(Encoder):
    """Takes new columns by name if the fit's were `named`, and by position otherwise.

    `names` includes the user's column of ones, which new data may have or lack.
    """

    names: list[Hashable]
    named: bool
    ones: int | None
    imputation: Imputation | None = None

    def encode(self, data: Any, offset: Any, unseen: str) -> NewRows:
        names = except_at(self.names, self.ones)
        one_row = (
            isinstance(data, pd.Series) and self.named and names[:1] and names[0] in data.index
        )
        table = Table(as_frame(data)) if is_frame(data) or one_row else None
        if table is not None and (self.named or all(name in table for name in names)):
            matrix, index = table.numbers(names), table.index
        else:
            matrix = _as_matrix(data) if table is None else table.numbers(table.labels)
            if np.ndim(data) == 1 and len(names) != 1:
                matrix = matrix.T
            labelled = hasattr(data, "iloc") and len(data) == matrix.shape[0]
            index = data.index if labelled else pd.RangeIndex(matrix.shape[0])
            if matrix.shape[1] == len(self.names):
                matrix = without(matrix, self.ones)
            if matrix.shape[1] != len(names):
                raise ValueError(
                    f"The new data has {matrix.shape[1]:,} columns, but the model was fitted on "
                    f"{len(self.names):,}. Pass the same columns, in the same order."
                )
        option = self.new_offset(offset, table, index, hasattr(data, "iloc"))
        if self.imputation is not None:
            matrix, names = self.imputation.applied(matrix, names), names + self.imputation.names
        rows = np.flatnonzero(~any_gap(matrix_gaps(matrix, names, index), len(index)))
        return NewRows(
            index, rows, matrix if len(rows) == len(index) else matrix[rows], option[..., rows]
        )


class ArraySource:
    """A response and its predictors, from which a design is built."""

    formula, keeps_missing_response = None, False

    def __init__(self, endog: Any, exog: Any, intercept: bool) -> None:
        if isinstance(endog, str):
            raise TypeError(
                "A formula goes to the class method: Model.from_formula(formula, data)."
            )
        self.one_dimensional = len(getattr(exog, "shape", ())) == 1
        if is_sparse(endog) or (self.one_dimensional and np.shape(endog)[1:] > (3,)):
            raise ValueError(SWAPPED)
        if isinstance(exog, pd.Series):
            exog = exog.to_frame("x1" if exog.name is None else exog.name)
        self._endog, self._intercept = endog, intercept
        self.named = is_frame(exog)
        self._exog = as_frame(exog) if self.named else exog
        self._labelled = isinstance(exog, pd.DataFrame) or hasattr(endog, "iloc")

    def rows(self, places: Indices) -> Any:
        """Return some rows of the predictors, as `predict` takes them."""
        if isinstance(self._exog, pd.DataFrame):
            return self._exog.iloc[places]
        return self._matrix()[places]

    def _matrix(self) -> Matrix:
        return np.zeros((len(self._endog), 0)) if self._exog is None else _as_matrix(self._exog)

    def design(self, sides: Sides, missing: str, among: Mask | None = None) -> Design:
        """Build the design, of all the rows or of those marked in `among`."""
        table = Table(self._exog) if isinstance(self._exog, pd.DataFrame) else None
        if table is None:
            matrix = self._matrix()
            names: list[Hashable] = list(_usual_names(matrix.shape[1]))
            index = pd.RangeIndex(matrix.shape[0])
            if hasattr(self._endog, "iloc") and len(self._endog) == matrix.shape[0]:
                index = self._endog.index
        else:
            reserved = {table.label(name) for name in sides.column_names(table)}
            names = [label for label in table.labels if label not in reserved]
            for name in names:
                if not table.is_numeric(name) and table.raw(name).dtype == "category":
                    raise ValueError(
                        f"Column {name!r} is categorical. Use from_formula('y ~ .', ...)."
                    )
            matrix, index = table.numbers(names), table.index
            warn_of_row_labels(names)
            warn_of_shifted_columns(table.frame)
        endog = aligned(self._endog, index, "The response", labelled=self._labelled)
        parts = _response_names(endog)
        columns = [(part, endog.iloc[:, k]) for k, part in enumerate(parts)]

        values = sides.read(table, index, self._labelled)
        gaps = {
            f"The response {part!r}": np.asarray(pd.isna(column.array)) for part, column in columns
        }
        observed = ~any_gap(gaps, len(index))
        gaps = {} if self.keeps_missing_response else gaps
        reject_empty(lacking := matrix_gaps(matrix, names, index))
        gaps |= ({} if missing == "impute" else lacking) | values.gaps
        frame = None if table is None else table.frame
        keep = complete_rows(gaps, index, missing, frame, values.weights, among)
        weighted = np.flatnonzero(values.weighted(keep))
        if not is_sparse(matrix):
            numbers = some_numbers(
                Table(endog.set_axis(range(len(parts)), axis=1)), range(len(parts))
            )
            warn_of_summary_rows(
                np.hstack([numbers, matrix[:, :SAMPLED_COLUMNS]]), weighted, index, frame
            )
        rows = np.flatnonzero(keep)
        if not keep.all():
            matrix, columns = matrix[rows], [(part, column.iloc[rows]) for part, column in columns]

        observed = require_some(observed[rows])
        if not observed.all():
            columns = [(part, column[observed]) for part, column in columns]
        response = read_response(", ".join(parts), columns)
        if self.keeps_missing_response:
            response = with_gaps(response, observed, index[rows])
        warn_of_response_copies(matrix, names, response, np.zeros((len(rows), 0)))
        ones = find_ones(matrix)
        if table is None and ones is not None:
            names = [*names[:ones], "const", *names[ones:-1]]
        matrix, own, imputation = without(matrix, ones), except_at(names, ones), None
        if missing == "impute":
            weights = None if values.weights is None else values.weights[rows]
            imputation = learn_from_matrix(matrix, own, weights)
            matrix, own = imputation.applied(matrix, own), own + imputation.names
        return Design(
            matrix=matrix,
            names=own,
            terms=own,
            imputation=imputation,
            intercept=self._intercept or ones is not None,
            ones=ones,
            empty=[],
            response=response,
            dropped=len(keep) - len(rows),
            encoder=ArrayEncoder(
                names=names,
                named=table is not None,
                ones=ones,
                imputation=imputation,
                weights_option=remembered(sides.weights),
                groups_option=remembered(sides.groups),
                exog_re_given=sides.exog_re is not None,
                offset_option=remembered(sides.offset),
                strata_option=remembered(sides.strata),
                time_option=remembered(sides.time),
            ),
            origin=Origin(frame, index, self._labelled, rows),
            **values.on(rows),
        )


@lru_cache(maxsize=2)
def _usual_names(count: int) -> tuple[str, ...]:
    return tuple(f"x{j}" for j in range(1, count + 1))


def _response_names(endog: pd.DataFrame) -> list[str]:
    labels = endog.columns.to_list()
    if len(labels) == 1:
        return [labels[0] if isinstance(labels[0], str) else "y"]
    return [label if isinstance(label, str) else f"y{k + 1}" for k, label in enumerate(labels)]


def _as_matrix(values: Any) -> Matrix:
    """Return an array as a matrix of floats, without a copy if it has float64 or float32."""
    if is_sparse(values):
        return own_copy(values)
    array = np.asarray(unmasked(values))
    if array.ndim not in (1, 2):
        raise ValueError(
            f"The predictors must be a matrix, not an array of {array.ndim} dimensions."
        )
    array = array[:, None] if array.ndim == 1 else array
    if array.dtype.kind in "fiub":
        return array if array.dtype == np.float32 else array.astype(np.float64, copy=False)
    names = [f"x{j}" for j in range(1, array.shape[1] + 1)]
    return Table(pd.DataFrame(array, columns=names)).numbers(names)
