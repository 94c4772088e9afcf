"""The algebra of terms. Each sum knows its size before it is expanded, so a huge one is refused."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import NamedTuple

from penreg.design.factors import Factor

Term = tuple[Factor, ...]
# Terms in order, each under its set of factors.
Terms = dict[frozenset[Factor], Term]

# Counts saturate here, far beyond what memory could hold.
_MAX_COUNT = 10**18


class TermSum(NamedTuple):
    """At most `size` terms, of at most `order` of the `factors` each, which `expand` gives.

    Its argument asks for the order in which R forms the terms of a power, and not patsy's.
    """

    size: int
    order: int
    factors: frozenset[Factor]
    expand: Callable[[bool], Terms]


def _subsets(count: int, largest: int) -> int:
    total = 0
    for size in range(1, min(count, largest) + 1):
        if (total := total + math.comb(count, size)) >= _MAX_COUNT:
            break
    return total


def _bounded(
    size: int, order: int, parts: Sequence[TermSum], expand: Callable[[bool], Terms]
) -> TermSum:
    factors = frozenset[Factor]().union(*(part.factors for part in parts))
    # The parts are expanded too, even if their terms are then removed or merged.
    size = max([min(size, _subsets(len(factors), order)), *(part.size for part in parts)])
    return TermSum(size, order, factors, expand)


def _collect(terms: Iterable[Term]) -> Terms:
    collected: Terms = {}
    for term in terms:
        collected.setdefault(frozenset(term), term)
    return collected


def _merged(terms: Iterable[Term]) -> Term:
    return tuple(dict.fromkeys(itertools.chain.from_iterable(terms)))


def _crossed(left: Iterable[Term], right: Iterable[Term]) -> Iterable[Term]:
    return map(_merged, itertools.product(left, right))


def main_effects(factors: Sequence[Factor]) -> TermSum:
    """Return a term for each factor."""
    return TermSum(len(factors), 1, frozenset(factors), lambda _: _collect(zip(factors)))


def total(parts: Sequence[tuple[TermSum, Callable[[Terms, Terms], None]]]) -> TermSum:
    """Return the sum of parts, each with the function that adds or removes its terms."""

    def expand(as_r: bool) -> Terms:
        terms: Terms = {}
        for part, change in parts:
            change(terms, part.expand(as_r))
        return terms

    sums = [part for part, _ in parts]
    added = [part for part, change in parts if change is add]
    order = max((part.order for part in added), default=0)
    return _bounded(sum(part.size for part in added), order, sums, expand)


def add(terms: Terms, others: Terms) -> None:
    """Add the terms that are new."""
    for key, term in others.items():
        terms.setdefault(key, term)


def remove(terms: Terms, others: Terms) -> None:
    """Remove the terms that are there."""
    for key in others:
        terms.pop(key, None)


def product(parts: Sequence[TermSum], operators: Sequence[str]) -> TermSum:
    """Return parts joined, from the left, by ``:``, ``%in%``, ``*`` or ``/``."""

    def expand(as_r: bool) -> Terms:
        terms = parts[0].expand(as_r)
        for operator, part in zip(operators, parts[1:], strict=True):
            left, right = terms.values(), part.expand(as_r).values()
            if not left and right and operator in ("*", "/"):
                raise ValueError(
                    f"The formula has no term on the left of a {operator}, and R would then drop "
                    "those on its right. Leave the empty part out."
                )
            if operator == ":":
                terms = _collect(_crossed(left, right))
            elif operator == "%in%":
                terms = _collect(_crossed(left, [_merged(right)]))
            elif operator == "*":
                terms = _collect([*left, *right, *_crossed(left, right)])
            else:
                terms = _collect([*left, *_crossed([_merged(left)], right)])
        return terms

    size, order, count = parts[0].size, parts[0].order, len(parts[0].factors)
    for operator, part in zip(operators, parts[1:], strict=True):
        crossed = size * part.size
        size = {":": crossed, "%in%": size, "*": size + part.size + crossed}.get(
            operator, size + part.size
        )
        size = min(size, _MAX_COUNT)
        order = count if operator == "/" else order
        order += len(part.factors) if operator == "%in%" else part.order
        count += len(part.factors)
    return _bounded(size, order, parts, expand)


def power(base: TermSum, exponent: int) -> TermSum:
    """Return the interactions of up to `exponent` of the terms."""
    exponent = min(exponent, len(base.factors))

    def expand(as_r: bool) -> Terms:
        terms = base.expand(as_r).values()
        if as_r:
            return reduce(
                lambda done, _: _collect(_crossed(terms, done.values())),
                range(1, exponent),
                _collect(terms),
            )
        groups = (itertools.combinations(terms, k) for k in range(1, exponent + 1))
        return _collect(map(_merged, itertools.chain.from_iterable(groups)))

    # Every combination is formed, even if many give the same term.
    return TermSum(_subsets(base.size, exponent), base.order * exponent, base.factors, expand)
