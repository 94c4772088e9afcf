"""Options that give a number for each column of the design."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Matrix, Vector
from penreg.checks import suggestion
from penreg.design.design import INTERCEPT, Design
from penreg.errors import listing, shown


class TooFewValuesError(ValueError):
    """An array is shorter than the design is wide."""


def is_by_name(given: object) -> bool:
    """Return whether an option gives its numbers by name."""
    if isinstance(given, pd.Series):
        return not isinstance(given.index, pd.RangeIndex)
    return isinstance(given, Mapping)


def per_column(option: str, given: Any, design: Design, default: float) -> Vector:
    """Return a number for each column, from None, a number, an array or a mapping by name."""
    count = len(design.names)
    if given is None:
        return np.full(count, default)
    if is_by_name(given):
        return _by_name(option, given, design, default)
    values = _floats(option, given)
    if values.ndim == 0:
        return np.full(count, values)
    if values.shape == (count + 1,) and design.ones is not None:
        return np.delete(values, design.ones)
    if values.shape != (count,):
        raise (TooFewValuesError if values.size < count else ValueError)(
            f"{option} has {values.size:,} values, but the design has {count:,} columns beside the "
            f"intercept ({listing(design.names)}). Give one for each, or a mapping by name."
        )
    return values


def _floats(option: str, given: Any) -> Vector:
    try:
        return np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{option} must hold numbers, as an array or a mapping by name.") from None


def _spelling(name: Hashable) -> tuple[str, ...]:
    """Return a term's name without its spaces, and with its factors in order."""
    return tuple(sorted(str(name).replace(" ", "").replace("`", "").replace("^", "**").split(":")))


def _by_name(option: str, given: Any, design: Design, default: float) -> Vector:
    """Apply the terms' numbers, and then those of single columns."""
    columns = {str(name): [j] for j, name in enumerate(design.names)}
    terms, loosely = defaultdict(list), defaultdict(set)
    for j, (name, term) in enumerate(zip(design.names, design.terms, strict=True)):
        terms[str(term)].append(j)
        loosely[_spelling(term)].add(str(term))
        loosely[_spelling(name)].add(str(name))
    terms.update({str(term): [] for term in design.empty if str(term) not in terms})
    values, of_columns = np.full(len(design.names), default), {}
    for key, value in given.items():
        name = str(key)
        if name not in columns and name not in terms and len(loosely[_spelling(key)]) == 1:
            (name,) = loosely[_spelling(key)]
        if name in columns:
            of_columns[columns[name][0]] = value
        elif name in terms:
            values[terms[name]] = _floats(option, value)
        elif name != INTERCEPT or value != 0:
            wrapped = [term for term in terms if f"({name})" in term or f"({name}," in term]
            advice = (
                f" Did you mean {wrapped[0]!r}?" if wrapped else suggestion(key, [*terms, *columns])
            )
            if name == INTERCEPT:
                advice = " The intercept is always free."
            raise ValueError(
                f"{option} names {shown(key)}, which is no term or column of the model."
                + (advice or f" The terms are {listing(list(terms))}.")
            )
    values[list(of_columns)] = _floats(option, list(of_columns.values()))
    return values


def penalty_factors(given: Any, design: Design) -> Vector:
    """Return the penalty factor of each column."""
    factors = per_column("penalty_factor", given, design, 1.0)
    if design.imputation is not None and is_by_name(given):
        _extend_to_indicators(factors, given, design)
    if not np.all(factors >= 0):
        j = int(np.argmin(factors >= 0))
        raise ValueError(
            f"The penalty_factor of {shown(design.names[j])} is {factors[j]:g}. It must be "
            "at least 0: 0 leaves a column unpenalized, and infinity leaves it out."
        )
    return factors


def _extend_to_indicators(factors: Vector, given: Any, design: Design) -> None:
    """Give an indicator that is not named the least factor among the terms of its column."""
    imputation, named = design.imputation, set(map(str, given.keys()))
    assert imputation is not None
    variables = getattr(getattr(design.encoder, "coding", None), "variables", {})
    places = defaultdict(list)
    uses = {factor.name: factor.columns for factor in variables}
    for j, term in enumerate(design.terms):
        for part in design.interactions.get(term, [term]):
            for label in uses.get(part, [part]):
                places[label].append(j)
    first = len(factors) - len(imputation.names)
    for k, (label, name) in enumerate(zip(imputation.indicated, imputation.names, strict=True)):
        if name not in named:
            factors[first + k] = factors[places[label]].min(initial=np.inf)


def column_bounds(given: Any, design: Design) -> Matrix | None:
    """Return the lower and the upper bound of each column as two rows, or None without any."""
    if given is None:
        return None
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise ValueError("bounds is a pair (lower, upper), such as (0, None) or ({'dose': 0}, 5).")
    bounds = np.array(
        [
            per_column("bounds", one, design, default)
            for one, default in zip(given, (-np.inf, np.inf), strict=True)
        ]
    )
    if not np.all(around_zero := (bounds[0] <= 0) & (bounds[1] >= 0)):
        j = int(around_zero.argmin())
        raise ValueError(
            f"The bounds of {shown(design.names[j])} are {bounds[0, j]:g} and {bounds[1, j]:g}. "
            "They must have zero between them, where the path starts. Move a known part into the "
            "offset."
        )
    return bounds if np.isfinite(bounds).any() else None


def column_groups(given: Any, design: Design, factors: Vector) -> Indices:
    """Return each column's group, numbered from zero. By default a term is a group."""
    terms = pd.factorize(pd.Index(design.terms, dtype=object, tupleize_cols=False))[0]
    groups = terms
    if given is not None:
        labels = list(given.values()) if isinstance(given, Mapping) else list(given)
        codes = pd.factorize(pd.Index(labels, dtype=object, tupleize_cols=False))[0]
        if (codes < 0).any():
            raise ValueError("groups has a missing label. Give such a column a label of its own.")
        numbered = dict(zip(given, codes, strict=True)) if isinstance(given, Mapping) else codes
        named = per_column("groups", numbered, design, -1.0).astype(np.intp)
        groups = pd.factorize(np.where(named < 0, -1 - terms, named))[0]
    counted = np.isfinite(factors)
    common = np.zeros(len(groups))
    common[groups[counted]] = factors[counted]
    if (odd := np.flatnonzero(counted & (factors != common[groups]))).size:
        names = [design.names[j] for j in np.flatnonzero(groups == groups[odd[0]])]
        raise ValueError(
            f"The group of {listing(names)} must have one penalty_factor for all its columns."
        )
    return groups
