"""The grouping factors of random effects: a column, or the combinations of several."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Mask
from penreg.design.levels import learn_levels, level_codes


def is_nested(inner: Indices, outer: Indices) -> bool:
    """Say whether each level of one factor occurs with one level only of another."""
    parents = np.zeros(inner.max() + 1, dtype=np.intp)
    parents[inner] = outer
    return bool(np.array_equal(parents[inner], outer))


def outermost(codes: list[Indices]) -> int | None:
    """Return the factor that all the others are nested in, if there is one."""
    fewest = int(np.argmin([one.max() for one in codes]))
    return fewest if all(is_nested(one, codes[fewest]) for one in codes) else None


def levels_of_groups(labels: pd.Series, what: str) -> list[Any]:
    """Return the labels that occur, in order."""
    if isinstance(labels.dtype, pd.CategoricalDtype):
        labels = labels.cat.remove_unused_categories()
    return learn_levels(labels, what) if labels.dtype != bool else sorted(set(labels))


@dataclass(frozen=True, eq=False)
class GroupingFactor:
    """A factor, and its random effects.

    Attributes
    ----------
    columns, labels : The data's columns that it combines, and the labels of each.
    levels : The combinations that occur, as places among those labels, a row for each.
    effects : Which of the random effects' columns vary by it.
    """

    columns: list[Hashable]
    labels: list[list[Any]]
    levels: Indices
    effects: Indices

    @classmethod
    def learn(cls, values: dict[Hashable, pd.Series], effects: Indices) -> "GroupingFactor":
        """Return the factor of some complete columns."""
        labels = [levels_of_groups(one, f"Column {name!r}") for name, one in values.items()]
        codes = list(map(level_codes, values.values(), labels))
        firsts = np.unique(_numbered(codes), return_index=True)[1]
        return cls(list(values), labels, np.column_stack(codes)[firsts], effects)

    @property
    def name(self) -> str:
        """What lme4 calls it."""
        return ":".join(map(str, self.columns))

    @property
    def index(self) -> pd.Index:
        """The names of its levels."""
        parts = [
            pd.Index(labels, name=name, tupleize_cols=False)[codes]
            for name, labels, codes in zip(self.columns, self.labels, self.levels.T, strict=True)
        ]
        return parts[0] if len(parts) == 1 else pd.MultiIndex.from_arrays(parts)

    def codes(self, values: Sequence[pd.Series]) -> Indices:
        """Return the level of each row of its columns, or -1."""
        own = map(level_codes, values, self.labels)
        numbers = _numbered([np.append(a, b) + 1 for a, b in zip(self.levels.T, own, strict=True)])
        places = np.full(numbers.max() + 1, -1)
        places[numbers[: len(self.levels)]] = np.arange(len(self.levels))
        return places[numbers[len(self.levels) :]]


def factor_fields(
    values: dict[str, pd.Series], groups: list[tuple[str, ...]], widths: list[int], weighted: Mask
) -> dict[str, Any]:
    """Return a design's fields, given the columns of each term's `groups` and its width.

    As in lme4, the factor with the most levels comes first. The design's own groups, which folds
    keep whole, are the outermost; or if the factors are crossed, the first.
    """
    spellings = {frozenset(one): one for one in reversed(groups)}
    factors = []
    for columns in dict.fromkeys(spellings[frozenset(one)] for one in groups):
        effects = np.flatnonzero(np.repeat([set(one) == set(columns) for one in groups], widths))
        factors.append(
            GroupingFactor.learn({name: values[name][weighted] for name in columns}, effects)
        )
    factors.sort(key=lambda factor: -len(factor.levels))
    codes = [factor.codes([values[str(name)] for name in factor.columns]) for factor in factors]
    whole = outermost([one[weighted] for one in codes]) or 0
    return {
        "factors": factors,
        "factor_codes": codes,
        "groups": pd.Series(codes[whole], name=factors[whole].name),
    }


def _numbered(codes: list[Indices]) -> Indices:
    """Return a number for each combination of codes, in their order."""
    numbers = codes[0]
    for one in codes[1:]:
        numbers = np.unique(numbers * (one.max() + 1) + one, return_inverse=True)[1]
    return numbers
