"""The levels of a categorical variable: learning them, and finding them again."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Indices
from penreg.errors import listing, warn


def learn_levels(values: pd.Series, what: str, declared: Sequence[Any] | None = None) -> list[Any]:
    """Return the levels that occur: in the declared order if there is one, or else sorted."""
    if values.dtype == bool and declared is None:
        return [False, True]
    present = values.drop_duplicates().to_list()
    if declared is None and isinstance(values.dtype, pd.CategoricalDtype):
        declared = values.cat.categories.to_list()
    if declared is None:
        try:
            levels = sorted(present)
        except TypeError:
            levels = sorted(present, key=str)
    else:
        occurs, allowed = set(present), set(declared)
        if strays := [level for level in present if level not in allowed]:
            raise ValueError(f"{what} has {listing(strays)}, which levels= lacks. List them all.")
        levels = [level for level in declared if level in occurs]
        if unused := [level for level in declared if level not in occurs]:
            warn(f"{what} has unused levels, which are left out: {listing(unused)}.")
    if blank := [one for one in levels if isinstance(one, str) and _is_blank(one)]:
        warn(
            f"{what} has the level {listing(blank)}, which may stand for a missing value. If so, "
            "set it to NaN, or read the file with skipinitialspace=True."
        )
    spellings = defaultdict(list)
    for level in levels:
        spellings[str(level).strip().casefold()].append(level)
    if alike := [level for group in spellings.values() if len(group) > 1 for level in group]:
        warn(
            f"{what} has levels that differ only in case or outer spaces: {listing(alike)}. They "
            "are kept apart; merge them with .str.strip().str.lower() if they are the same."
        )
    return levels


def _is_blank(level: str) -> bool:
    """Say whether only its spaces kept a cell from being read as missing."""
    return level != level.strip() and level.strip().lower() in ("", "na", "n/a", "nan", "null")


def level_codes(values: pd.Series, levels: Sequence[Any]) -> Indices:
    """Return each value's place among `levels`, or -1."""
    place = {level: code for code, level in enumerate(levels)}
    codes, distinct = pd.factorize(values)
    return np.array([*(place.get(value, -1) for value in distinct), -1], dtype=np.intp)[codes]


def with_first(levels: list[Any], first: Any, what: str) -> list[Any]:
    """Return the levels with one of them, given by value or by text, moved to the front."""
    for level in levels:
        if level == first or str(level) == first:
            return [level, *(other for other in levels if other is not level)]
    raise ValueError(f"{what} has no level {first!r}. Its levels are {listing(levels)}.")
