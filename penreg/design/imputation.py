"""``missing="impute"``: a missing number becomes the training mean, and a missing level a level."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import patsy

from penreg.arrays import Indices, Matrix, Vector
from penreg.design.evaluation import States
from penreg.design.factors import Factor
from penreg.design.levels import level_codes
from penreg.design.missing import usable_rows
from penreg.design.sparse import MANY_LEVELS, dense_column, is_sparse, own_copy
from penreg.design.table import Table
from penreg.design.variables import Variable, learn_variable
from penreg.errors import listing, warn

MISSING_LEVEL = "missing"
_RARE_SHARE, _MANY_ROWS = 0.01, 20


@dataclass(frozen=True, eq=False)
class Imputation:
    """What fills in the columns that a design copies from the data.

    Attributes
    ----------
    means : Their training means.
    indicated : The data's columns that get an indicator, which follow all the others.
    counts : How many training values were missing, in each column that had any.
    """

    means: Vector
    indicated: list[Hashable]
    counts: dict[Hashable, int]

    @property
    def names(self) -> list[Hashable]:
        """The names of the indicators."""
        return [f"{label}[missing]" for label in self.indicated]

    def filled(self, matrix: Any, gaps: Sequence[Any]) -> Any:
        """Return a copy with the means in place of NaN, and then the indicators, `gaps`."""
        indicators = np.reshape(gaps, (len(gaps), matrix.shape[0])).T.astype(float)
        if not is_sparse(matrix):
            return np.hstack([np.where(np.isnan(matrix), self.means, matrix), indicators])
        from scipy import sparse

        own = own_copy(matrix)
        means = self.means.repeat(np.diff(own.indptr))
        own.data = np.where(np.isnan(own.data), means, own.data)
        return own_copy(sparse.hstack([own, sparse.csc_array(indicators)]))

    def warn_of_empty(self, table: Table, labels: Sequence[Hashable]) -> None:
        """Warn of the columns that many new rows all lack, and that the fit had complete."""
        if len(table) < _MANY_ROWS:
            return
        lacking = table.frame.isna().all().to_numpy()
        if empty := [
            one for one in labels if one not in self.counts and lacking[table.position(one)]
        ]:
            warn(
                f"Every new row lacks {listing(empty)}, which no training row did. The training "
                "average stands in. Check how the data was read or merged."
            )

    def applied(self, matrix: Any, names: Sequence[Hashable]) -> Any:
        """Return `filled` of a matrix that has all the data's columns."""
        places = {name: j for j, name in enumerate(names)}
        gaps = [np.isnan(dense_column(matrix, places[label])) for label in self.indicated]
        return self.filled(matrix, gaps)


def column_means(matrix: Any, weights: Vector | None) -> tuple[Vector, Indices]:
    """Return each column's mean over the rows that have it, or 0; and how many lack it."""
    weights = np.ones(matrix.shape[0]) if weights is None else weights
    if is_sparse(matrix):
        known, gaps = own_copy(matrix), own_copy(matrix)
        known.data, gaps.data = np.nan_to_num(known.data), 1.0 * np.isnan(gaps.data)
        totals, counts = weights @ known, gaps.sum(axis=0)
        return totals / np.maximum(weights.sum() - weights @ gaps, 1e-300), counts.astype(np.intp)
    gaps = np.isnan(matrix)
    # Counted from a value of the column, so that a constant one stays exactly constant.
    origin = np.nan_to_num(matrix[gaps.argmin(axis=0), np.arange(matrix.shape[1])])
    totals = weights @ np.where(gaps, 0.0, matrix - origin)
    return origin + totals / np.maximum(weights @ ~gaps, 1e-300), gaps.sum(axis=0)


def learn_from_matrix(matrix: Any, names: Sequence[Hashable], weights: Vector | None) -> Imputation:
    """Return the imputation of a matrix of predictors."""
    means, lacking = column_means(matrix, weights)
    counts = {names[j]: int(lacking[j]) for j in np.flatnonzero(lacking).tolist()}
    return Imputation(means, list(counts), counts)


def learn_with_gaps(
    factor: Factor,
    table: Table,
    functions: Mapping[str, Any],
    states: States,
    weights: Vector | None,
    by_dot: bool,
) -> tuple[Variable, bool]:
    """Learn a variable from the rows that have it, and say whether any row lacks it."""
    rows = usable_rows([], [Variable(factor, states.get(factor, []))], table, functions)
    if not len(rows):
        # Some folds of a nearly empty column have none of its values.
        numeric = all(map(table.is_numeric, factor.columns))
        variable = Variable(factor) if numeric else Variable(factor, width=0, levels=[])
    else:
        variable = learn_variable(
            factor, table.take(rows), functions, states, by_dot=by_dot, gaps=len(table) - len(rows)
        )
    has_gaps = len(rows) < len(table)
    if variable.levels is None:
        numbers = variable.numbers(table.take(rows), functions) if len(rows) else np.zeros((1, 1))
        means = column_means(numbers, None if weights is None or not len(rows) else weights[rows])
        return replace(variable, means=means[0]), has_gaps
    levels = variable.levels
    if has_gaps:
        level = f"<{MISSING_LEVEL}>" if MISSING_LEVEL in levels else MISSING_LEVEL
        variable = replace(variable, levels=[*levels, level], missing_level=True)
    if factor.code is None and len(levels) < MANY_LEVELS and levels == sorted(levels, key=str):
        variable = _with_common_reference(variable, table.raw(factor.name), weights)
    return variable, has_gaps


def _with_common_reference(variable: Variable, column: Any, weights: Vector | None) -> Variable:
    """Make the commonest level the reference, if only the alphabet made a very rare one that.

    A reference has no column, so a penalty would spread the effect of its few rows over others.
    """
    levels = variable.levels or []
    if len(levels) < 3 or getattr(column.dtype, "ordered", False):
        return variable
    totals = np.bincount(level_codes(column, levels) % len(levels), weights)
    if totals[0] >= _RARE_SHARE * totals.sum():
        return variable
    contrast = patsy.Treatment(reference=levels[int(totals.argmax())])
    return replace(variable, contrast=contrast, rare_reference=True)


def learn_from_table(
    direct: Sequence[Hashable], with_gaps: Sequence[Variable], table: Table, weights: Vector | None
) -> Imputation:
    """Return the imputation of a formula's `direct` columns, beside its variables `with_gaps`."""
    own = learn_from_matrix(table.numbers(direct), direct, weights)
    counts, indicated = dict(own.counts), set(own.indicated)
    for variable in with_gaps:
        for label in variable.factor.columns:
            if count := int(table.raw(label).isna().sum()):
                counts[label] = count
                indicated |= {label} if variable.levels is None else set()
    in_order = sorted(counts, key=table.position)
    counts = {label: counts[label] for label in in_order}
    return Imputation(own.means, [label for label in in_order if label in indicated], counts)


def filled_values(
    variable: Variable, table: Table, functions: Mapping[str, Any], unseen: str
) -> Matrix | Indices:
    """Return a variable's numbers or codes in every row.

    A missing level that the fit never saw gets the average of the levels.
    """
    rows = usable_rows([], [variable], table, functions)
    known = table.take(rows)
    if variable.levels is None:
        assert variable.means is not None
        numbers = np.tile(variable.means, (len(table), 1))
        if len(rows):
            numbers[rows] = variable.numbers(known, functions)
        return numbers
    codes = np.full(len(table), len(variable.levels) - variable.missing_level)
    if len(rows):
        codes[rows] = variable.codes(known, functions, unseen)
    return codes
