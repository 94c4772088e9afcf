"""The factors of a formula: a column, or a Python expression in columns."""

import ast
import keyword
import re
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from penreg.checks import suggestion
from penreg.design.arithmetic import HELPERS, OPERATORS, vectorized
from penreg.design.table import Table
from penreg.design.transforms import BUILT_IN, FACTOR_FUNCTIONS, NUMERIC_FUNCTIONS, AsFactor
from penreg.design.values import holds_dates, plain, reject_numbers_as_text
from penreg.errors import shown

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_TOKEN = re.compile(
    rf"""`[^`]*`|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|{_NUMBER}(?![\w.])|[\w.]+|\*\*|//|&&|\|\||%in%|[=<>!]=|\S"""
)
_R_NAMES = {"as.factor": "as_factor", "as.numeric": "as_numeric"}

# What each stateful transform in an expression learned, in the order of the calls.
State = list[dict[str, Any]]


class Factor(NamedTuple):
    """A column (`code` is None), or `code` in which ``_0``, ``_1``, ... stand for `columns`."""

    name: Hashable
    code: str | None
    columns: tuple[Hashable, ...]


def tokenize(text: str) -> list[str]:
    """Split a formula into quoted names, strings, words (which may hold dots) and operators."""
    return _TOKEN.findall(text)


def column_factor(label: Hashable) -> Factor:
    """Return the factor that is one column."""
    return Factor(label, None, (label,))


def read_factor(tokens: list[str], table: Table, functions: Mapping[str, Any]) -> Factor:
    """Return the factor that `tokens` spell; `functions` holds the user's own names."""
    if len(tokens) == 1 and tokens[0] in table:
        return column_factor(table.label(tokens[0]))
    columns: dict[Hashable, str] = {}

    def stand_in(name: str) -> str:
        return columns.setdefault(table.label(name), f"_{len(columns)}")

    code, i = [], 0
    while i < len(tokens):
        token, (after, *_) = tokens[i], tokens[i + 1 : i + 2] or [""]
        is_attribute = token[0] == "." and i > 0 and tokens[i - 1] in (")", "]")
        is_word = re.match(r"[\w.]", token) and not re.fullmatch(_NUMBER, token)
        if token == "Q" and after == "(" and tokens[i + 3 : i + 4] == [")"]:
            quoted = tokens[i + 2]
            token, i = stand_in(ast.literal_eval(quoted) if quoted[0] in "'\"" else quoted), i + 3
        elif token[0] == "`" and len(token) > 1:
            token = stand_in(token[1:-1])
        elif is_word and not is_attribute and after != "=":
            column, rest = _resolve(token, after == "(", table, functions)
            token = rest if column is None else stand_in(column) + rest
        code.append(OPERATORS.get(token, token))
        i += 1
    if code == ["_0"]:
        return column_factor(next(iter(columns)))
    try:
        ast.parse(" ".join(code), mode="eval")
    except SyntaxError:
        raise ValueError(
            f"Cannot read {' '.join(tokens)!r} in the formula. Join terms with +, put a column "
            "name that has spaces or signs in backticks, and write R's %% and %/% as % and //."
        ) from None
    if not columns:
        raise ValueError(
            f"The term {' '.join(tokens)!r} uses no column of the data. Add its values to the "
            "frame, and name that column."
        )
    return Factor(_display_name(tokens), " ".join(code), tuple(columns))


def _resolve(
    word: str, called: bool, table: Table, functions: Mapping[str, Any]
) -> tuple[str | None, str]:
    """Split a dotted word into the column that it starts with, if any, and the code after it."""
    if word in table and not called:
        return word, ""
    word = _R_NAMES.get(word, word)
    head = word.partition(".")[0]
    known = head in functions or head in BUILT_IN or keyword.iskeyword(word)
    is_module = head in ("np", "pd") or head in functions
    for end in range(len(word) - 1, 0, -1):
        is_method = word[end] == "." and hasattr(pd.Series, word[end + 1 :].partition(".")[0])
        if is_method and word[:end] in table and not is_module:
            return word[:end], word[end:]
    if known:
        return None, word
    if called and word in ("cluster", "frailty", "tt"):
        raise ValueError(f"R's {word}() terms are not supported. Leave the term out.")
    if called:
        raise ValueError(
            f"The formula calls {word!r}, which is not known."
            f"{suggestion(word, [*BUILT_IN, *functions])} Pass your own functions as "
            f"eval_env={{{head!r}: {head}}}."
        )
    raise ValueError(f"The data has no column {word!r}.{table.advice(word)}")


def _display_name(tokens: list[str]) -> str:
    """Space an expression as patsy does, so that names match statsmodels'."""
    kept = {f"_{i}_": token for i, token in enumerate(tokens) if re.match(r"`|.*\.|%in%|!$", token)}
    masked = [f"_{i}_" if f"_{i}_" in kept else token for i, token in enumerate(tokens)]
    masked = [f".{mask}" if kept.get(mask, " ")[0] == "." else mask for mask in masked]
    name = patsy.EvalFactor(" ".join(masked)).name().replace(" ^ ", "^")
    return re.sub(r"\.?(_\d+_)", lambda found: kept.get(found[1], found[0]), name)


def has_state(factor: Factor, functions: Mapping[str, Any]) -> bool:
    """Say whether a factor calls a transform that learns from the rows."""
    known = {**BUILT_IN, **functions}
    words = tokenize(factor.code or "")
    return any(hasattr(known.get(word), "__patsy_stateful_transform__") for word in words)


def evaluate(
    factor: Factor, table: Table, functions: Mapping[str, Any], state: State
) -> pd.Series | pd.DataFrame | AsFactor:
    """Evaluate a factor on complete rows. Transforms learn into `state` if it is empty."""
    if factor.code is None:
        return table.column(factor.name)
    replay = iter(list(state))

    def remembering(kind: type) -> Any:
        def call(*values: Any, **options: Any) -> Any:
            transform = kind()
            if (learned := next(replay, None)) is None:
                transform.memorize_chunk(*values, **options)
                transform.memorize_finish()
                state.append(vars(transform))
            else:
                transform.__dict__ = learned
            return transform.transform(*values, **options)

        return call

    scope: dict[str, Any] = {"__builtins__": {"__import__": __import__}, **HELPERS}
    for name, value in {**BUILT_IN, **functions}.items():
        kind = getattr(value, "__patsy_stateful_transform__", None)
        scope[name] = value if kind is None else remembering(kind)
    columns = [table.column(label) for label in factor.columns]
    scope |= {f"_{i}": column.reset_index(drop=True) for i, column in enumerate(columns)}
    as_levels = factor.code.partition(" ")[0] in FACTOR_FUNCTIONS
    code = vectorized(factor.code, NUMERIC_FUNCTIONS, keep_integers=as_levels)
    try:
        with np.errstate(all="ignore"):
            result = eval(code, scope)
    except Warning:
        raise
    except Exception as error:
        for label, column in zip(factor.columns, columns, strict=True):
            if column.dtype == object and not holds_dates(column):
                reject_numbers_as_text(column, f"Column {shown(label)}")
        reason = re.sub(r"^[\w.<>]+\(\)", "the function", str(error))
        raise ValueError(f"Cannot evaluate {factor.name}: {reason}") from error
    if isinstance(result, AsFactor):
        return replace(result, values=_by_row(result.values, factor, table))
    return _by_row(result, factor, table)


def _by_row(result: Any, factor: Factor, table: Table) -> pd.Series | pd.DataFrame:
    """Return an expression's value as a plain column, or as a frame of several."""
    if np.ndim(result) not in (1, 2) or len(result) != len(table):
        raise ValueError(f"The term {factor.name} must give one value for each row.")
    frame = pd.DataFrame(result).set_axis(table.index)
    missing = frame.isna().to_numpy().any(axis=1)
    if frame.shape[1] > 1:
        return frame.astype(float)
    return frame.iloc[:, 0] if missing.any() else plain(frame.iloc[:, 0])
