"""The algebra of a formula, in time linear in its terms."""

import itertools
import math
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from penreg.design.factors import Factor, column_factor, read_factor, tokenize
from penreg.design.memory import check_design_size
from penreg.design.table import Table
from penreg.errors import warn

Term = tuple[Factor, ...]
# Terms in order, each under its set of factors. The empty term is the intercept.
Terms = dict[frozenset[Factor], Term]

_OPERATORS = {"+", "-", "*", "/", ":", "**", "^", "%in%", "~", "|", "||"}
_OPENING, _CLOSING = ("(", "[", "{"), (")", "]", "}")
_INTERCEPT: frozenset[Factor] = frozenset()


@dataclass(frozen=True)
class Formula:
    """A formula with its dot and its interactions expanded.

    Attributes
    ----------
    response : A factor for each column of the response.
    binder : What joins them: ``cbind`` or ``Surv``.
    strata : The column in ``strata()``, if any.
    by_dot : The columns that came in through the dot alone.
    """

    response: tuple[Factor, ...]
    binder: str | None
    terms: list[Term]
    offsets: list[Factor]
    strata: Hashable
    intercept: bool
    by_dot: frozenset[Hashable]


def parse(
    text: str, table: Table, functions: Mapping[str, Any], reserved: Collection[Hashable]
) -> Formula:
    """Read a formula. The dot leaves out the `reserved` columns, the response and the offsets."""
    if not isinstance(text, str):
        raise TypeError(
            f"The formula must be text such as 'y ~ x1 + x2', not {type(text).__name__}. "
            "The formula comes first, and then the data."
        )
    tokens = tokenize(text)
    sides = split_at(tokens, "~")
    if len(sides) != 2 or not all(sides):
        raise ValueError("A formula has a response, one ~ and then its terms: 'y ~ x1 + x2'.")
    left, right = sides
    binder = left[0] if left[:2] in (["cbind", "("], ["Surv", "("]) else None
    parts = split_at(left[2:-1], ",") if binder else split_at(left, "+")
    response = tuple(read_factor(part, table, functions) for part in _in_order(parts))
    offsets = [read_factor(part, table, functions) for part in _take_calls(right, "offset")]
    strata = [read_factor(part, table, functions) for part in _take_calls(right, "strata")]
    if len(strata) > 1 or any(factor.code for factor in strata):
        raise ValueError("strata() takes one column. Combine several into one in the frame.")
    used = {label for factor in (*response, *offsets, *strata) for label in factor.columns}
    reader = _Reader(right, table, functions, used | {table.label(name) for name in reserved})
    terms = reader.whole()
    intercept = terms.pop(_INTERCEPT, None) is not None
    for factor in response:
        if any(factor in key for key in terms):
            raise ValueError(f"The response {factor.name!r} is also among the terms. Remove it.")
    by_dot = frozenset(reader.dotted - reader.spelled)
    binder = binder or ("cbind" if len(response) > 1 else None)
    stratum = strata[0].name if strata else None
    return Formula(response, binder, list(terms.values()), offsets, stratum, intercept, by_dot)


def _in_order(arguments: list[list[str]]) -> list[list[str]]:
    """Return the arguments of ``Surv`` without their names, in the order of the unnamed form."""
    places = {"time": 0, "time2": 1, "event": 2}
    named = [
        (places[one[0]], one[2:]) if one[1:2] == ["="] and one[0] in places else (k, one)
        for k, one in enumerate(arguments)
    ]
    if odd := [tokens[0] for _, tokens in named if tokens[1:2] == ["="]]:
        raise ValueError(f"The response takes no argument {odd[0]}=. Leave it out.")
    return [tokens for _, tokens in sorted(named, key=lambda pair: pair[0])]


def split_at(tokens: list[str], separator: str) -> list[list[str]]:
    """Split at the separators that stand outside all brackets."""
    parts: list[list[str]] = [[]]
    depth = 0
    for token in tokens:
        depth += (token in _OPENING) - (token in _CLOSING)
        if depth < 0:
            break
        if token == separator and depth == 0:
            parts.append([])
        else:
            parts[-1].append(token)
    if depth:
        raise ValueError("The formula's brackets do not match.")
    return parts


def _take_calls(tokens: list[str], name: str) -> list[list[str]]:
    """Remove the ``name(...)`` terms from `tokens`, and return what is inside them."""
    if name not in tokens:
        return []
    found, kept = [], []
    for part in split_at(tokens, "+"):
        first, *removed = split_at(part, "-")
        if first[:2] == [name, "("] and all(len(split_at(first, op)) == 1 for op in _OPERATORS):
            found.append(first[2:-1])
            kept += part[len(first) :] if removed else []
        elif part or kept:
            kept += ["+", *part]
    tokens[:] = kept or ["1"]
    return found


def _collect(terms: Iterable[Term]) -> Terms:
    collected: Terms = {}
    for term in terms:
        collected.setdefault(frozenset(term), term)
    return collected


class _Reader:
    """Recursive descent, from the loosest operator to the tightest."""

    def __init__(
        self, tokens: list[str], table: Table, functions: Mapping[str, Any], reserved: set[Hashable]
    ) -> None:
        self._tokens, self._at = [*tokens, ""], 0
        self._table, self._functions, self._reserved = table, functions, reserved
        self.dotted: set[Hashable] = set()
        self.spelled: set[Hashable] = set()
        self._removing = self._no_intercept = False

    def _take(self, *wanted: str) -> str | None:
        token = self._tokens[self._at]
        if token not in wanted:
            return None
        self._at += 1
        return token

    def whole(self) -> Terms:
        terms = self._sum({_INTERCEPT: ()})
        if token := self._tokens[self._at]:
            raise ValueError(f"The formula has a {token!r} where + or - should be.")
        if self._no_intercept:
            terms.pop(_INTERCEPT, None)
        return terms

    def _sum(self, terms: Terms) -> Terms:
        sign: str | None = self._take("+", "-") or "+"
        while sign:
            if sign == "+" and self._take("-"):
                sign = "-"
            if self._tokens[self._at] in ("0", "1") and self._tokens[self._at + 1] in (
                "+",
                "-",
                ")",
                "",
            ):
                self._no_intercept = (self._take("0", "1") == "0") == (sign == "+")
            elif sign == "+":
                for key, term in self._product().items():
                    terms.setdefault(key, term)
            else:
                before, self._removing = self._removing, True
                for key in self._product():
                    terms.pop(key, None)
                self._removing = before
            sign = self._take("+", "-")
        return terms

    def _product(self) -> Terms:
        left = self._interaction()
        while operator := self._take("*", "/", "%in%"):
            right = self._interaction()
            if operator == "*":
                left = _collect(
                    [*left.values(), *right.values(), *self._cross(left, right).values()]
                )
            elif operator == "/":
                left = _collect([*left.values(), *self._cross(_joined(left), right).values()])
            else:
                left = self._cross(left, _joined(right))
        return left

    def _interaction(self) -> Terms:
        left = self._power()
        while self._take(":"):
            left = self._cross(left, self._power())
        return left

    def _cross(self, left: Terms, right: Terms) -> Terms:
        shared = len(left.keys() & right.keys())
        check_design_size(len(self._table), len(left) * len(right) - math.comb(shared, 2))
        return _collect(_merged(pair) for pair in itertools.product(left.values(), right.values()))

    def _power(self) -> Terms:
        base = self._atom()
        if not self._take("**", "^"):
            return base
        power = self._tokens[self._at]
        if not power.isdecimal() or int(power) < 1:
            raise ValueError(
                f"A power of terms must be a whole number, not {power!r}. For arithmetic, write "
                "I(x**0.5)."
            )
        self._at += 1
        if len(base) == 1 and int(power) > 1:
            name = ":".join(str(factor.name) for factor in next(iter(base.values())))
            warn(f"The term {name}^{power} is just {name}. For a power, write I({name}^{power}).")
        orders = range(1, min(int(power), len(base)) + 1)
        check_design_size(len(self._table), sum(math.comb(len(base), k) for k in orders))
        groups = (itertools.combinations(base.values(), k) for k in orders)
        return _collect(map(_merged, itertools.chain.from_iterable(groups)))

    def _atom(self) -> Terms:
        if self._take("("):
            terms = self._sum({})
            if not self._take(")"):
                self.whole()
            return terms
        if self._take("."):
            labels = [
                self._table.label(name) for name in self._table.labels if name not in self._reserved
            ]
            self.dotted.update(labels)
            return _collect((column_factor(label),) for label in labels)
        start, depth = self._at, 0
        while token := self._tokens[self._at]:
            if depth == 0 and (token in _OPERATORS or token in _CLOSING):
                break
            depth += (token in _OPENING) - (token in _CLOSING)
            self._at += 1
        tokens = self._tokens[start : self._at]
        if token in ("|", "||"):
            raise ValueError(
                "Random effects are terms of their own in QGaussianLMM, as in 'y ~ x + (1 | id)'. "
                "For 'or', write I(a | b)."
            )
        if not tokens:
            raise ValueError(
                f"The formula lacks a term {f'before {token!r}' if token else 'at its end'}."
            )
        if tokens[:2] in (["offset", "("], ["strata", "("]):
            raise ValueError(f"{tokens[0]}() must be a term of its own: 'y ~ x + {tokens[0]}(z)'.")
        factor = read_factor(tokens, self._table, self._functions)
        if factor.code is None and not self._removing:
            self.spelled.add(factor.name)
        return _collect([(factor,)])


def _merged(terms: Iterable[Term]) -> Term:
    return tuple(dict.fromkeys(itertools.chain.from_iterable(terms)))


def _joined(terms: Terms) -> Terms:
    """Return the one term that has all the factors of `terms`."""
    return _collect([_merged(terms.values())])
