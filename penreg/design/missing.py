"""The terms that decide for themselves which rows are missing.

A missing value in a column usually takes its row out. But ``is.na(x)`` has a value there, and
``cut(x, c(0, 1))`` or ``ifelse(x > 0, x, NA)`` can lack one where the column has it.
"""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from penreg.arrays import Indices, Mask
from penreg.design.evaluation import States, bare, evaluate
from penreg.design.factors import Factor, describe, words_of
from penreg.design.rows import any_gap
from penreg.design.table import Table
from penreg.design.variables import Variable
from penreg.errors import warnings_muted

_GIVES_MISSING = {"_NA", "_cut"}
_HANDLES_MISSING = {*_GIVES_MISSING, "_is_na", "na_rm"}


def handles_missing(factor: Factor) -> bool:
    """Say whether a factor's own value, and not its columns, tells which rows are missing."""
    return factor.code is not None and not words_of(factor.code).isdisjoint(_HANDLES_MISSING)


def required_columns(factors: Iterable[Factor]) -> list[Hashable]:
    """Return the columns in which a missing value takes the row out."""
    plain = (factor for factor in factors if not handles_missing(factor))
    return list(dict.fromkeys(label for factor in plain for label in factor.columns))


def states_before_gaps(
    factors: Iterable[Factor], table: Table, rows: Mask, functions: Mapping[str, Any]
) -> States:
    """Learn the transforms of the factors that handle missing values, before they drop any row."""
    states: States = {factor: [] for factor in factors if handles_missing(factor)}
    if not states or not rows.any():
        return {}
    with warnings_muted():
        for factor, state in states.items():
            evaluate(factor, table.take(np.flatnonzero(rows)), functions, state)
    return states


def term_gaps(
    factors: Iterable[Factor],
    table: Table,
    rows: Mask,
    functions: Mapping[str, Any],
    states: States,
) -> dict[str, Mask]:
    """Return those of the `rows` that are missing in each factor that handles missing values."""
    gaps = {}
    for factor in filter(handles_missing, dict.fromkeys(factors)) if rows.any() else ():
        part, missing = table.take(np.flatnonzero(rows)), np.zeros(len(table), dtype=bool)
        expected = any_gap(part.gaps(factor.columns), len(part))
        with warnings_muted():
            values = bare(evaluate(factor, part, functions, list(states.get(factor, []))))
        missing[rows] = values.isna().to_numpy().reshape(len(part), -1).any(axis=1)
        if words_of(factor.code).isdisjoint(_GIVES_MISSING):
            # What is left is undefined, as the log of a negative number is, and gets an error.
            missing[rows] &= expected
        if missing.any():
            gaps[describe(factor)] = missing
    return gaps


def usable_rows(
    columns: list[Hashable],
    variables: Iterable[Variable],
    table: Table,
    functions: Mapping[str, Any],
) -> Indices:
    """Return the rows of new data that have the `columns`, and in which no variable is missing."""
    rows = ~any_gap(table.gaps(columns), len(table))
    states = {one.factor: one.state for one in variables if handles_missing(one.factor)}
    gaps = term_gaps(states, table, rows, functions, states)
    return np.flatnonzero(rows & ~any_gap(gaps, len(table)))
