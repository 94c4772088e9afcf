"""The formula parser, whose time is linear in the number of terms."""

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import Any

from penreg.design import terms as algebra
from penreg.design.arguments import PARAMETERS, matched
from penreg.design.expressions import CLOSING, COMPARISONS, OPENING
from penreg.design.factors import Factor, column_factor, read_factor, tokenize
from penreg.design.limits import MOST_NESTED, too_deep
from penreg.design.memory import check_design_size
from penreg.design.table import Table
from penreg.design.terms import Term, Terms, TermSum
from penreg.errors import shortened, shown, warn

_OPERATORS = {"+", "-", "*", "/", ":", "**", "^", "%in%", "~", "|", "||"}
# The operators between terms, by increasing precedence, except signs and powers.
_PRODUCTS = (("*", "/"), ("%in%",), (":",))
# In R these have lower precedence than +, and are not operators between terms.
_LOGICAL = {*COMPARISONS, "&", "&&"}


@dataclass(frozen=True)
class Formula:
    """A formula with its dot and its interactions expanded.

    Attributes
    ----------
    response : A factor for each column of the response.
    binder : What joins them: ``cbind``, ``Surv`` or ``+``.
    terms_in_r : Gives the terms in the order in which R forms them.
    factors : Those on the right, in the order in which they are first written.
    strata : The column in ``strata()``, if any.
    by_dot : The columns that came in through the dot alone.
    """

    response: tuple[Factor, ...]
    binder: str | None
    terms: list[Term]
    terms_in_r: Callable[[], Terms]
    factors: list[Factor]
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
    response = tuple(read_factor(part, table, functions) for part in _in_order(binder, parts))
    offsets = [read_factor(part, table, functions) for part in _take_calls(right, "offset")]
    # Like any other term, an offset that is repeated counts once.
    offsets = list({(factor.code, factor.columns): factor for factor in offsets}.values())
    parts = [one for inside in _take_calls(right, "strata") for one in split_at(inside, ",")]
    strata = [read_factor(part, table, functions) for part in parts]
    if len(strata) > 1 or any(factor.code for factor in strata):
        raise ValueError("strata() takes one column. Combine several into one in the frame.")
    used = {label for factor in (*response, *offsets, *strata) for label in factor.columns}
    reader = _TermParser(right, table, functions, used | {table.label(name) for name in reserved})
    whole = reader.whole()
    terms = whole.expand(False)
    for factor in response:
        if any(factor in key for key in terms):
            raise ValueError(
                f"The response {shown(factor.name)} is also among the terms. Remove it."
            )
    return Formula(
        response=response,
        binder=binder or ("+" if len(response) > 1 else None),
        terms=list(terms.values()),
        terms_in_r=partial(whole.expand, True),
        factors=list(reader.factors.values()),
        offsets=offsets,
        strata=strata[0].name if strata else None,
        intercept=reader.intercept,
        by_dot=frozenset(reader.dotted - reader.spelled),
    )


def _in_order(binder: str | None, arguments: list[list[str]]) -> list[list[str]]:
    """Return the parts of the response without their names, in the order of the unnamed form."""
    given = [(one[0], one[2:]) if one[1:2] == ["="] else (None, one) for one in arguments]
    if binder != "Surv":
        return [tokens for _, tokens in given]
    parts, named = matched(PARAMETERS["Surv"], given)
    parts += [named.pop(name) for name in PARAMETERS["Surv"] if name in named]
    if named:
        raise ValueError(f"Surv() takes no argument {shortened(min(named))}=. Leave it out.")
    return parts


def split_at(tokens: list[str], separator: str) -> list[list[str]]:
    """Split at the separators that stand outside all brackets."""
    depths = list(accumulate((token in OPENING) - (token in CLOSING) for token in tokens))
    if depths and (depths[-1] or min(depths) < 0):
        raise ValueError("The formula's brackets do not match.")
    if (deepest := max(depths, default=0)) > MOST_NESTED:
        raise too_deep(deepest)
    parts: list[list[str]] = [[]]
    for token, depth in zip(tokens, depths, strict=True):
        if token == separator and depth == 0:
            parts.append([])
        else:
            parts[-1].append(token)
    return parts


def _take_calls(tokens: list[str], name: str) -> list[list[str]]:
    """Remove the ``name(...)`` terms from `tokens`, and return what is inside them."""
    if name not in tokens:
        return []
    found, kept = [], []
    for part in split_at(tokens, "+"):
        first, *removed = split_at(part, "-")
        if first[:2] == [name, "("] and all(
            len(split_at(first, operator)) == 1 for operator in _OPERATORS | _LOGICAL
        ):
            found.append(first[2:-1])
            kept += part[len(first) :] if removed else []
        elif part or kept:
            kept += ["+", *part]
    tokens[:] = kept or ["1"]
    return found


def _remove_with_warning(terms: Terms, others: Terms) -> None:
    if not terms.keys().isdisjoint(others):
        warn("A term after '+ -' is removed, where R keeps it. To remove it, write '-' alone.")
    algebra.remove(terms, others)


class _TermParser:
    """A recursive descent parser, from the lowest precedence to the highest."""

    def __init__(
        self, tokens: list[str], table: Table, functions: Mapping[str, Any], reserved: set[Hashable]
    ) -> None:
        self._tokens, self._at = [*tokens, ""], 0
        self._table, self._functions, self._reserved = table, functions, reserved
        self.dotted: set[Hashable] = set()
        self.spelled: set[Hashable] = set()
        self.intercept, self._removing = True, False
        # Spellings that have the same code are one factor.
        self.factors: dict[tuple[str | None, tuple[Hashable, ...]], Factor] = {}

    def _take(self, *wanted: str) -> str | None:
        token = self._tokens[self._at]
        if token not in wanted:
            return None
        self._at += 1
        return token

    def whole(self) -> TermSum:
        terms = self._sum("")
        check_design_size(len(self._table), terms.size)
        return terms

    def _sum(self, end: str) -> TermSum:
        parts: list[tuple[TermSum, Callable[[Terms, Terms], None]]] = []
        sign: str | None = self._take("+", "-") or "+"
        outer = self._removing
        while sign:
            change = algebra.add if sign == "+" else algebra.remove
            if sign == "+" and self._take("-"):
                sign, change = "-", _remove_with_warning
            # A 0 or a 1 refers to the intercept at any depth, and each minus above reverses it.
            self._removing = outer != (sign == "-")
            token, after = self._tokens[self._at], self._tokens[self._at + 1 : self._at + 2]
            if token in ("0", "1") and after[0] in ("+", "-", ")", ""):
                self.intercept = (self._take("0", "1") == "1") != self._removing
            else:
                parts.append((self._product(0), change))
            sign = self._take("+", "-")
        self._removing = outer
        if (token := self._tokens[self._at]) != end:
            raise ValueError(f"The formula has a {shown(token)} where + or - should be.")
        self._at += 1
        return algebra.total(parts)

    def _product(self, level: int) -> TermSum:
        parts: list[TermSum] = []
        operators, operator = [], ""
        while not parts or (operator := self._take(*_PRODUCTS[level]) or ""):
            operators.append(operator)
            is_last = level + 1 == len(_PRODUCTS)
            parts.append(self._power(self._atom()) if is_last else self._product(level + 1))
        return algebra.product(parts, operators[1:]) if len(parts) > 1 else parts[0]

    def _power(self, base: TermSum) -> TermSum:
        if not self._take("**", "^"):
            return base
        power = self._tokens[self._at].removesuffix("L")
        if not power.isdecimal() or float(power) < 1:
            raise ValueError(
                f"A power of terms must be a whole number, not {shown(power)}. For arithmetic, "
                "write I(x**0.5)."
            )
        self._at += 1
        if base.size == 1 and float(power) > 1 and (terms := base.expand(False)):
            name = shortened(":".join(str(factor.name) for factor in next(iter(terms.values()))))
            spelled = f"{name}^{shortened(power)}"
            warn(f"The term {spelled} is just {name}. For a power, write I({spelled}).")
        return algebra.power(base, int(min(float(power), 1e18)))

    def _atom(self) -> TermSum:
        if self._take("("):
            return self._sum(")")
        if self._take("."):
            labels = [
                self._table.label(name) for name in self._table.labels if name not in self._reserved
            ]
            self.dotted.update(labels)
            factors = [column_factor(label) for label in labels]
            self.factors.update({(None, factor.columns): factor for factor in factors})
            return algebra.main_effects(factors)
        start, depth, outer = self._at, 0, set()
        while token := self._tokens[self._at]:
            if depth == 0 and (token in _OPERATORS or token in CLOSING):
                break
            if depth == 0:
                outer.add(token)
            depth += (token in OPENING) - (token in CLOSING)
            self._at += 1
        tokens = self._tokens[start : self._at]
        _check_term(tokens, outer, token)
        factor = read_factor(tokens, self._table, self._functions)
        factor = self.factors.setdefault((factor.code, factor.columns), factor)
        follows = start > (self._tokens[0] == "+") and self._tokens[start - 1] != "("
        goes_on = token not in ("", ")")
        if (outer & _LOGICAL and (follows or goes_on)) or ("!" in outer and goes_on):
            name = shortened(str(factor.name))
            warn(
                f"{name} is read as a term of its own, where R takes the terms beside it into "
                f"the same expression. Put what belongs together in I(), as in I({name})."
            )
        if factor.code is None and not self._removing:
            self.spelled.add(factor.name)
        return algebra.main_effects([factor])


def _check_term(tokens: list[str], outer: set[str], after: str) -> None:
    """Refuse what cannot be a term. `outer` has those of its tokens that are in no brackets."""
    if after in ("|", "||"):
        raise ValueError(
            "Random effects are terms of their own in QGaussianLMM, as in 'y ~ x + (1 | id)'. "
            "For 'or', write I(a | b)."
        )
    if not tokens:
        raise ValueError(
            f"The formula lacks a term {f'before {after!r}' if after else 'at its end'}."
        )
    if tokens[:2] in (["offset", "("], ["strata", "("]):
        raise ValueError(f"{tokens[0]}() must be a term of its own: 'y ~ x + {tokens[0]}(z)'.")
    if outer & {"%%", "%/%"}:
        raise ValueError(f"Arithmetic goes in I(), as in I({shortened(' '.join(tokens))}).")
