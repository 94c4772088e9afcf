"""A few rows from which the usual builder learns the design that all the rows would give.

They hold every level, and the values that decide how the response and the weights are read.
A transform that has a state, as ``center`` and ``bs`` do, learns it from its whole columns.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Mask
from penreg.design.categorical import AsFactor
from penreg.design.evaluation import State, evaluate, has_state
from penreg.design.factors import Factor, describe
from penreg.design.formula import parse
from penreg.design.from_arrays import ArraySource
from penreg.design.from_formula import FormulaSource
from penreg.design.missing import handles_missing, required_columns, term_gaps
from penreg.design.rows import any_gap, checked_weights, complete_rows
from penreg.design.table import Table
from penreg.design.values import plain
from penreg.design.variables import extreme_rows
from penreg.errors import warnings_muted
from penreg.models.glm.dask.partitions import Layout, Partitions

# The cross-products of a factor with more levels would not fit beside the data.
_MOST_LEVELS, _FIRST_ROWS = 2000, 50


@dataclass(frozen=True, eq=False)
class Uses:
    """The columns that a model uses, and the factors of its predictors and of its response.

    With `classes`, each of the response's numbers is a class.
    """

    layout: Layout
    missing: str
    columns: list[Hashable]
    predictors: list[Factor]
    responses: list[Factor]
    states: dict[Factor, State] = field(default_factory=dict)
    classes: bool = False

    def gaps(self, table: Table) -> dict[str, Mask]:
        """Return the missing rows of each column or term that has any."""
        factors = [*self.predictors, *self.responses]
        sides = [table.label(name) for name in self.layout.sides.values()]
        gaps = table.gaps(list(dict.fromkeys([*required_columns(factors), *sides])))
        present = ~any_gap(gaps, len(table))
        return gaps | term_gaps(factors, table, present, self.layout.functions or {}, self.states)

    def fitted_rows(self, frame: pd.DataFrame) -> tuple[pd.DataFrame, int, int]:
        """Return the rows to fit, and how many others are incomplete or have no weight."""
        table = Table(frame)
        gaps = self.gaps(table)
        if self.missing == "raise" and gaps:
            complete_rows(gaps, table.index, self.missing, frame)
        keep = ~any_gap(gaps, len(frame))
        dropped = len(frame) - int(keep.sum())
        if (name := self.layout.sides.get("weights")) is not None:
            keep &= checked_weights(f"Column {name!r} (weights)", table.raw(name)) > 0
        return frame if keep.all() else frame[keep], dropped, len(frame) - dropped - int(keep.sum())

    def values(self, factor: Factor, table: Table) -> pd.DataFrame | AsFactor:
        """Evaluate a factor."""
        with warnings_muted():
            found = evaluate(
                factor, table, self.layout.functions or {}, self.states.get(factor, [])
            )
        return found if isinstance(found, AsFactor) else pd.DataFrame(found)


def uses_of(partitions: Partitions, missing: str) -> Uses:
    """Return what a model uses of the frames, with the states that its transforms learn."""
    layout, table = partitions.layout, Table(partitions.empty)
    sides = [table.label(name) for name in layout.sides.values()]
    if layout.formula is None:
        factors = [Factor(label, None, (label,)) for label in table.labels if label not in sides]
        first = len(factors) - len(layout.response)
        return Uses(layout, missing, table.labels, factors[:first], factors[first:])
    functions = layout.functions or {}
    formula = parse(layout.formula, table, functions, sides)
    predictors = list(
        dict.fromkeys([*(f for term in formula.terms for f in term), *formula.offsets])
    )
    every = [*predictors, *formula.response]
    columns = list(dict.fromkeys([*(label for f in every for label in f.columns), *sides]))
    uses = Uses(layout, missing, columns, predictors, list(formula.response))
    stateful = [factor for factor in every if has_state(factor, table, functions)]
    plain_factors = [factor for factor in every if not handles_missing(factor)]
    # A term that can drop rows learns first, from the rows that the other terms leave.
    for factors, rows in (
        (
            list(filter(handles_missing, stateful)),
            replace(uses, predictors=plain_factors, responses=[]),
        ),
        ([factor for factor in stateful if not handles_missing(factor)], uses),
    ):
        if needed := list(dict.fromkeys(label for factor in factors for label in factor.columns)):
            whole = Table(partitions.reduce(partial(_whole_columns, rows, needed), _stacked))
            uses = replace(uses, states=uses.states | {factor: [] for factor in factors})
            for factor in factors if len(whole) else []:
                uses.values(factor, whole)
    return uses


def sample_source(
    partitions: Partitions, uses: Uses
) -> tuple[ArraySource | FormulaSource, pd.DataFrame]:
    """Return the design sample, ready for building a design and as a frame."""
    rows, count = partitions.reduce(partial(_sample_rows, uses), partial(_merged, uses))
    if not count:
        raise ValueError("The data has no rows that are complete and have weight.")
    if len(rows) < count:
        # Rows picked for their levels would look like those of an ID.
        rows = pd.concat([rows] * 3)
    source = partitions.layout.source(rows)
    if isinstance(source, FormulaSource):
        source.states = uses.states
    return source, rows


def _whole_columns(uses: Uses, labels: list[Hashable], frame: pd.DataFrame, number: int) -> Any:
    return uses.fitted_rows(frame)[0][labels].copy()


def _stacked(*frames: pd.DataFrame) -> pd.DataFrame:
    """Join frames. As in Dask's own, differing categories are united in their order."""
    whole = pd.concat([frame for frame in frames if len(frame)] or frames[:1])
    for k, kinds in enumerate(zip(*(frame.dtypes for frame in frames), strict=True)):
        if all(isinstance(kind, pd.CategoricalDtype) for kind in kinds):
            levels = list(dict.fromkeys(level for kind in kinds for level in kind.categories))
            values = whole.iloc[:, k].to_numpy(object)
            whole.isetitem(k, pd.Categorical(values, levels, ordered=kinds[0].ordered))
    return whole


def _sample_rows(uses: Uses, frame: pd.DataFrame, number: int) -> tuple[pd.DataFrame, int]:
    fitted = uses.fitted_rows(frame)[0]
    return fitted.iloc[_representative_rows(uses, Table(fitted))].copy(), len(fitted)


def _merged(uses: Uses, *parts: tuple[pd.DataFrame, int]) -> tuple[pd.DataFrame, int]:
    rows = _stacked(*(frame for frame, _ in parts))
    return rows.iloc[_representative_rows(uses, Table(rows))], sum(count for _, count in parts)


def _representative_rows(uses: Uses, table: Table) -> Indices:
    """Return the positions of rows that determine the same design as the whole table."""
    rows = [np.arange(min(len(table), _FIRST_ROWS))]
    if not len(table):
        return rows[0]
    for factor in (*uses.predictors, *uses.responses):
        values = uses.values(factor, table)
        labels = isinstance(values, AsFactor) or (
            uses.classes and uses.responses == [factor] and values.shape[1] == 1
        )
        if factor.code is not None:
            # These show whether a term depends on the other rows.
            rows += extreme_rows(factor, table)
        for _, column in pd.DataFrame(
            values.values if isinstance(values, AsFactor) else values
        ).items():
            if labels or column.dtype.kind not in "fiu":
                rows.append(np.flatnonzero(~column.duplicated()))
                if len(rows[-1]) > _MOST_LEVELS:
                    raise ValueError(
                        f"{describe(factor)} has over {_MOST_LEVELS:,} levels, too many for data "
                        "in partitions. If it is an ID, a date or numbers as text, leave it out "
                        "or convert it."
                    )
            elif factor in uses.responses:
                rows.append(_extremes(column))
            elif column.iloc[0] == 1:
                # A column of ones would be taken for the intercept.
                rows.append(np.flatnonzero(column != 1)[:1])
    if (name := uses.layout.sides.get("weights")) is not None:
        rows.append(_extremes(plain(table.raw(name))))
    return np.unique(np.concatenate(rows))


def _extremes(column: pd.Series) -> Indices:
    """Return the places of the least and the largest value, of one between, and of a fraction."""
    values = column.to_numpy(dtype=float)
    between = (values.min() < values) & (values < values.max())
    return np.array([values.argmin(), values.argmax(), between.argmax(), (values % 1).argmax()])
