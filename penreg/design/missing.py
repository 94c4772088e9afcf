"""Terms whose missing rows are not those of their columns.

A missing value in a column usually drops its row. But ``is.na(x)`` has a value there, as
``ifelse(g == 'a', x, 0)`` may, and ``cut(x, c(0, 1))`` can lack one where the column has it.
"""

import ast
from collections.abc import Hashable, Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from penreg.arrays import Indices, Mask
from penreg.design.evaluation import States, bare, evaluate, has_state
from penreg.design.factors import Factor, describe, words_of
from penreg.design.rows import any_gap
from penreg.design.table import Table
from penreg.design.transforms import BUILT_IN
from penreg.design.variables import Variable
from penreg.errors import warnings_muted

_GIVES_MISSING = {"_NA", "_cut"}
_HANDLES_MISSING = {*_GIVES_MISSING, "_is_na", "na_rm"}
# These can have a value although an operand is missing, as NA | TRUE has.
_MAY_SKIP_MISSING = {"_ifelse", "_is_in", "_and", "_or"}


def handles_missing(factor: Factor) -> bool:
    """Return whether a factor's own value, and not its columns, tells which rows are missing."""
    if factor.code is None:
        return False
    words = words_of(factor.code)
    return bool(words & _HANDLES_MISSING or (words & _MAY_SKIP_MISSING and _is_r(factor.code)))


@lru_cache(maxsize=4096)
def _is_r(code: str) -> bool:
    """Return whether code has only R's functions. Python's may take NaN for a value."""
    return not any(
        isinstance(node, ast.Attribute | ast.Compare | ast.BoolOp | ast.Not | ast.IfExp)
        or (
            isinstance(node, ast.Call)
            and getattr(node.func, "id", None) not in {*BUILT_IN, "_arithmetic"}
        )
        for node in ast.walk(ast.parse(code, mode="eval"))
    )


def required_columns(factors: Iterable[Factor]) -> list[Hashable]:
    """Return the columns in which a missing value drops the row."""
    plain = (factor for factor in factors if not handles_missing(factor))
    return list(dict.fromkeys(label for factor in plain for label in factor.columns))


def states_before_gaps(
    factors: Iterable[Factor], table: Table, rows: Mask, functions: Mapping[str, Any]
) -> States:
    """Learn the transforms of the factors that handle missing values, before they drop any row."""
    states: States = {
        factor: []
        for factor in factors
        if handles_missing(factor) and has_state(factor, table, functions)
    }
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
        gives_missing = not words_of(factor.code).isdisjoint(_GIVES_MISSING)
        if not (gives_missing or expected.any()):
            continue
        with warnings_muted():
            values = bare(evaluate(factor, part, functions, list(states.get(factor, []))))
        missing[rows] = values.isna().to_numpy().reshape(len(part), -1).any(axis=1)
        if not gives_missing:
            # What is left is undefined, as the log of a negative number is, and gets an error.
            missing[rows] &= expected
        if missing.any():
            gaps[describe(factor)] = missing
    return gaps


def usable_rows(
    direct: Iterable[Hashable],
    variables: list[Variable],
    table: Table,
    functions: Mapping[str, Any],
) -> Indices:
    """Return the rows of new data in which no `direct` column and no variable is missing."""
    columns = dict.fromkeys([*direct, *required_columns(one.factor for one in variables)])
    rows = ~any_gap(table.gaps(list(columns)), len(table))
    states = {one.factor: one.state for one in variables if handles_missing(one.factor)}
    gaps = term_gaps(states, table, rows, functions, states)
    return np.flatnonzero(rows & ~any_gap(gaps, len(table)))
