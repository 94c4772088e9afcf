"""The factors of a formula: a column, or an expression in columns."""

import ast
import keyword
import re
from collections.abc import Hashable, Mapping
from functools import lru_cache
from types import CodeType
from typing import Any, NamedTuple

import pandas as pd
import patsy

from penreg.checks import suggestion
from penreg.design.arithmetic import vectorized
from penreg.design.expressions import translate
from penreg.design.limits import too_deep
from penreg.design.table import Table
from penreg.design.transforms import BUILT_IN, CALLED, CONSTANTS, NUMERIC_FUNCTIONS
from penreg.errors import shortened, shown, warn

_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?L?"
_TOKEN = re.compile(
    rf"""`[^`]*`|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|{_NUMBER}(?![\w.])|[\w.]+"""
    r"|\*\*|//|&&|\|\||%(?:in|/)?%|[=<>!]=|\S"
)
_FUNCTIONS = [name for name in {**CALLED, **BUILT_IN} if not name.startswith(("_", "as_"))]
_PYTHON_ONLY = {"~", "%", "//", "@", "and", "or", "not", "lambda", "if"}
# Python's operators that have no counterpart in the comparisons of R.
_PYTHON_COMPARISONS = {"in", "is"}


class Factor(NamedTuple):
    """A column (`code` is None), or `code` in which ``_0``, ``_1``, ... stand for `columns`."""

    name: Hashable
    code: str | None
    columns: tuple[Hashable, ...]


def tokenize(text: str) -> list[str]:
    """Split a formula into quoted names, strings, words (which may hold dots) and operators."""
    return _TOKEN.findall(text)


@lru_cache(maxsize=4096)
def words_of(code: str | None) -> frozenset[str]:
    """Return the tokens of a factor's code."""
    return frozenset(tokenize(code or ""))


@lru_cache(maxsize=4096)
def compiled(code: str) -> CodeType:
    """Compile a factor's code."""
    return vectorized(code, NUMERIC_FUNCTIONS)


def column_factor(label: Hashable) -> Factor:
    """Return the factor that is one column."""
    return Factor(label, None, (label,))


def read_factor(tokens: list[str], table: Table, functions: Mapping[str, Any]) -> Factor:
    """Return the factor that `tokens` spell; `functions` holds the user's own names."""
    if len(tokens) == 1 and (tokens[0] in table or tokens[0] in CONSTANTS):
        return column_factor(table.label(tokens[0]))
    text = shown(" ".join(tokens))
    try:
        words, columns = _resolved(tokens, table, functions)
        if words == ["_0"]:
            return column_factor(columns[0])
        as_python = _is_python(words, functions)
        code = translate(words, functions, as_python=as_python)
        compiled(code)
    except (RecursionError, MemoryError):
        raise too_deep() from None
    except SyntaxError as error:
        if "too many nested" in str(error):
            raise too_deep() from None
        advice = "Join terms with +, and put a column name that has spaces or signs in backticks."
        own = error.msg if error.lineno is None else None
        raise ValueError(f"Cannot read {text} in the formula. {own or advice}") from None
    if not columns:
        raise ValueError(
            f"The term {text} uses no column of the data. Add its values to the frame, and name "
            "that column."
        )
    indexed = r"\b_\d+" if as_python else r"(?:\b_\d+|\))"
    if index := re.search(rf"{indexed} \[ ([1-9]\d*) \]", code):
        warn(
            f"In {text}, [{index[1]}] counts from 0, where R counts from 1. To say which row is "
            "meant, write x.iloc[0] for the first."
        )
    if "range" in words and {"%in%", "_cut", "ns"} & {*words}:
        warn(
            f"In {text}, range() is Python's, which counts up to its end, where R's gives the "
            "least and the largest value. Write a:b or c(a, b)."
        )
    return Factor(_display_name(tokens), code, columns)


def _resolved(
    tokens: list[str], table: Table, functions: Mapping[str, Any]
) -> tuple[list[str], tuple[Hashable, ...]]:
    """Return the tokens with each name and constant as code has it, and the columns among them."""
    columns: dict[Hashable, str] = {}

    def stand_in(name: str) -> str:
        return columns.setdefault(table.label(name), f"_{len(columns)}")

    bound = _bound_names(tokens)
    words: list[str] = []
    i = 0
    while i < len(tokens):
        token, (after, *_) = tokens[i], tokens[i + 1 : i + 2] or [""]
        if token == "Q" and after == "(" and tokens[i + 3 : i + 4] == [")"]:
            quoted = tokens[i + 2]
            token, i = stand_in(ast.literal_eval(quoted) if quoted[0] in "'\"" else quoted), i + 3
        elif token[0] == "`" and len(token) > 1:
            token = stand_in(token[1:-1])
        elif token[0] in "'\"" or (
            re.fullmatch(_NUMBER, token) and not _is_own_column(token, table)
        ):
            # One spelling, so that log(x, .5) and log(x, 0.5) are one term.
            value = ast.literal_eval(token.removesuffix("L"))
            whole = token.endswith("L") and value % 1 == 0
            token = "_Inf" if value == float("inf") else repr(int(value) if whole else value)
        elif not re.match(r"[\w.]", token) or (token[0] == "." and words[-1:] in ([")"], ["]"])):
            pass
        elif after == "=":
            token = token.replace(".", "_")
        elif (
            token in table
            or token.partition(".")[0] not in bound
            or token.partition(".")[0] in table
        ):
            column, rest = _resolve(token, after == "(", table, functions)
            token = rest if column is None else stand_in(column) + rest
        words.append(token)
        i += 1
    return words, tuple(columns)


def _is_own_column(number: str, table: Table) -> bool:
    """Return whether a token such as ``5L`` is the name of a column, and not R's integer."""
    return number.endswith("L") and number in table


def _bound_names(tokens: list[str]) -> set[str]:
    """Return the variables of lambdas and comprehensions."""
    names, binding = set(), False
    for token in tokens:
        binding = token in ("lambda", "for") or (binding and token not in (":", "in", "="))
        if binding and token.isidentifier() and not keyword.iskeyword(token):
            names.add(token)
    return names


def _is_python(words: list[str], functions: Mapping[str, Any]) -> bool:
    """Return whether an expression has what R lacks, and nothing that needs R's missing values."""
    if _PYTHON_COMPARISONS & {*words}:
        return True
    return not {"_is_na", "_NA", "_cut", "na_rm"} & {*words} and any(
        word in _PYTHON_ONLY
        or callable(functions.get(word))
        or re.match(r"(\D\w*)?\.[^\W\d]", word)
        for word in words
        if word[0] not in "'\""
    )


def _resolve(
    word: str, called: bool, table: Table, functions: Mapping[str, Any]
) -> tuple[str | None, str]:
    """Split a dotted word into the column that it starts with, if any, and the code after it."""
    if word in table and not called:
        return word, ""
    if word not in functions and word in (CALLED if called else CONSTANTS):
        return None, (CALLED if called else CONSTANTS)[word]
    head = word.partition(".")[0]
    is_module = head in ("np", "pd") or head in functions
    for end in range(len(word) - 1, 0, -1):
        is_method = word[end] == "." and hasattr(pd.Series, word[end + 1 :].partition(".")[0])
        if is_method and word[:end] in table and not is_module:
            return word[:end], word[end:]
    if is_module or (word in BUILT_IN and word[0] != "_") or keyword.iskeyword(word):
        return None, word
    if head in ("str", "float", "int", "list") or word in ("as.factor", "as.numeric"):
        return None, CALLED.get(word, word)
    if called and word == "cluster":
        raise ValueError(
            "In place of R's cluster(id) term, use res.summary(groups='id') or "
            "res.inference(groups='id') for clustered errors, and fit(cv_groups='id') for folds."
        )
    if called and word in ("frailty", "tt"):
        raise ValueError(f"R's {word}() terms are not supported. Leave the term out.")
    if called:
        usable = head.isidentifier() and not keyword.iskeyword(head) and len(head) < 50
        name = head if usable else "f"
        raise ValueError(
            f"The formula calls {shown(word)}, which is not known."
            f"{suggestion(word, [*_FUNCTIONS, *functions])} Pass your own functions as "
            f"eval_env={{{name!r}: {name}}}, and call them by that name."
        )
    raise ValueError(f"The data has no column {shown(word)}.{table.advice(word)}")


def _display_name(tokens: list[str]) -> str:
    """Space an expression as patsy does, so that names match statsmodels'."""
    foreign = re.compile(r"`|.*\.|%.*%$|!$|\d.*L$")
    kept = {f"_{i}_": token for i, token in enumerate(tokens) if foreign.match(token)}
    if not {"[", "{", "lambda"} & {*tokens}:
        # patsy would space a range as it does a dict.
        kept |= {f"_{i}_": token for i, token in enumerate(tokens) if token == ":"}
    masked = [f"_{i}_" if f"_{i}_" in kept else token for i, token in enumerate(tokens)]
    masked = [f".{mask}" if kept.get(mask, " ")[0] == "." else mask for mask in masked]
    kept |= {mask: f" {token} " for mask, token in kept.items() if token in ("%%", "%/%")}
    name = patsy.EvalFactor(" ".join(masked)).name().replace(" ^ ", "^")
    name = re.sub(r" *(_\d+_) *", lambda one: one[1] if kept.get(one[1]) == ":" else one[0], name)
    name = re.sub(r"\.?(_\d+_)", lambda found: kept.get(found[1], found[0]), name)
    return re.sub(r" +(%/?%) +", r" \1 ", name)


def describe(factor: Factor) -> str:
    """Name a factor at the start of a sentence."""
    if factor.code is None:
        return f"Column {shown(factor.name)}"
    return f"The term {shortened(str(factor.name))}"
