"""Interactions whose lower-order terms are absent, for which R may build a smaller model.

R drops one column of a factor in a term if the rest of the term is *part of* an earlier term.
In ``x:z + x:g`` it thus acts as if ``x`` were in the model, and fixes the first level's slope at 0.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations

from penreg.design.factors import Factor
from penreg.design.formula import Formula
from penreg.design.terms import Term
from penreg.errors import shortened, warn, warnings_muted

Effect = frozenset[Factor]


def is_hierarchical(terms: list[Term], categorical: set[Factor]) -> bool:
    """Return whether each term without any one of its categorical variables is a term too."""
    present = set(map(frozenset, terms))
    return all(term - {factor} in present for term in present for factor in term & categorical)


def warn_of_margins(formula: Formula, categorical: set[Factor]) -> None:
    """Warn if R's columns for the terms would span less than ours."""
    if is_hierarchical([(), *formula.terms], categorical):
        return
    with warnings_muted():
        terms = sorted(formula.terms_in_r(), key=len)
    # The places of the terms that each factor is in.
    places: dict[Factor, set[int]] = defaultdict(set)
    in_r = {frozenset[Factor]()} if formula.intercept else set()
    needs_constant = not formula.intercept
    for place, term in enumerate(terms):
        full = [one for one in term & categorical if not _is_covered(term - {one}, places)]
        if needs_constant and term & categorical:
            # Without an intercept, the first factor of all gets a column for every level.
            first = min(term & categorical, key=formula.factors.index)
            full, needs_constant = list({*full, first}), False
        in_r.update(_margins(term, full))
        for factor in term:
            places[factor].add(place)
    for written in formula.terms:
        term = frozenset(written)
        for margin in _margins(term, [one for one in written if one in categorical]):
            if margin not in in_r:
                name = ":".join(str(factor.name) for factor in written)
                lacking = ":".join(str(factor.name) for factor in written if factor in margin)
                warn(
                    f"The term {shortened(name)} has columns for all levels, so the model includes "
                    f"{shortened(lacking or 'an intercept')}. R leaves that out here, and fits a "
                    "smaller model. Add it to the formula to get the same fit in both."
                )
                return


def _is_covered(rest: Effect, places: dict[Factor, set[int]]) -> bool:
    """Return whether some earlier term has all these factors."""
    earlier = sorted((places[factor] for factor in rest), key=len)
    return not earlier or any(all(place in one for one in earlier) for place in earlier[0])


def _margins(term: Effect, factors: list[Factor]) -> Iterator[Effect]:
    """Yield the effects that a term spans if these `factors` have a column for every level."""
    for count in range(len(factors) + 1):
        for left_out in combinations(factors, count):
            yield term.difference(left_out)
