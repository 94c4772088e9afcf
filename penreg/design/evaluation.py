"""The values of a factor on some rows."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from penreg.design.arithmetic import helpers
from penreg.design.categorical import AsFactor
from penreg.design.factors import Factor, compiled, describe, words_of
from penreg.design.table import Table
from penreg.design.transforms import BUILT_IN, FACTOR_FUNCTIONS
from penreg.design.values import holds_dates, plain, plain_with_gaps, reject_numbers_as_text
from penreg.errors import DesignTooLargeError, shortened, shown

# What each stateful transform in an expression learned, in the order of the calls.
State = list[dict[str, Any]]
States = Mapping[Factor, State]


def has_state(factor: Factor, table: Table, functions: Mapping[str, Any]) -> bool:
    """Return whether a factor calls a transform that learns from the rows."""
    known, words = {**BUILT_IN, **functions}, words_of(factor.code)
    if all(table.raw(label).dtype.kind in "fiub" for label in factor.columns):
        words -= {"_dates"}
    return any(hasattr(known.get(word), "__patsy_stateful_transform__") for word in words)


def evaluate(
    factor: Factor, table: Table, functions: Mapping[str, Any], state: State
) -> pd.Series | pd.DataFrame | AsFactor:
    """Evaluate a factor. Transforms learn into `state` if it is empty."""
    if factor.code is None:
        return table.column(factor.name)
    replay = iter(list(state))

    def remembering(kind: type, skips_missing: bool) -> Any:
        def call(*values: Any, **options: Any) -> Any:
            transform = kind()
            if (learned := next(replay, None)) is None:
                known = (_known(values[0]), *values[1:]) if skips_missing and values else values
                transform.memorize_chunk(*known, **options)
                transform.memorize_finish()
                state.append(vars(transform))
            else:
                transform.__dict__ = learned
            return transform.transform(*values, **options)

        return call

    # All names are global, because lambdas and comprehensions do not see the locals of eval.
    scope: dict[str, Any] = {"__builtins__": {"__import__": __import__}}
    scope |= helpers(keep_integers=factor.code.partition(" ")[0] in FACTOR_FUNCTIONS)
    for name, value in {**BUILT_IN, **functions}.items():
        kind = getattr(value, "__patsy_stateful_transform__", None)
        scope[name] = value if kind is None else remembering(kind, name not in functions)
    columns = [plain_with_gaps(table.raw(label)) for label in factor.columns]
    scope |= {f"_{i}": column.reset_index(drop=True) for i, column in enumerate(columns)}
    try:
        with np.errstate(all="ignore"):
            result = eval(compiled(factor.code), scope)
    except Warning:
        raise
    except Exception as error:
        for label, column in zip(factor.columns, columns, strict=True):
            if column.dtype == object and not holds_dates(column.dropna()):
                reject_numbers_as_text(
                    column.dropna(), f"Column {shown(label)}", whole=table.whole(label)
                )
        reason = shortened(
            re.sub(
                r"^[\w.<>]+\(\)(?= (got|takes \d|takes from|missing))", "the function", str(error)
            ),
            400,
        )
        refusal = DesignTooLargeError if isinstance(error, MemoryError) else ValueError
        raise refusal(f"Cannot evaluate {shortened(str(factor.name))}: {reason}") from error
    if isinstance(result, AsFactor):
        return replace(result, values=_by_row(result.values, factor, table))
    return _by_row(result, factor, table)


def bare(result: Any) -> Any:
    """Return what `evaluate` gave, without the marks of a categorical variable."""
    return result.values if isinstance(result, AsFactor) else result


def _known(values: Any) -> Any:
    """Return a column without its missing values, from which a transform learns nothing."""
    if not isinstance(values, pd.Series | np.ndarray) or values.ndim != 1:
        return values
    gaps = pd.isna(values)
    return values[~gaps] if gaps.any() and not gaps.all() else values


def _by_row(result: Any, factor: Factor, table: Table) -> pd.Series | pd.DataFrame:
    """Return an expression's value as a plain column, or as a frame of several."""
    if np.ndim(result) not in (1, 2) or len(result) != len(table):
        raise ValueError(f"{describe(factor)} must give one value for each row.")
    frame = pd.DataFrame(result).set_axis(table.index)
    missing = frame.isna().to_numpy().any(axis=1)
    if frame.shape[1] > 1:
        return frame.astype(float)
    return frame.iloc[:, 0] if missing.any() else plain(frame.iloc[:, 0])
