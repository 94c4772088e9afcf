"""The levels of a categorical variable: learning them, and finding them again."""

import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Indices
from penreg.design.text import appearance, as_text, collated
from penreg.errors import listing, shown, warn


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
        declared = spelled_as(present, declared)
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
    has_text = any(isinstance(one, str) for one in levels)
    if alike := _alike(levels if has_text else [], lambda level: appearance(str(level))):
        # Levels that print alike are told apart by their escapes.
        forms = {unicodedata.normalize("NFC", repr(level)) for level in alike}
        escaped = listing(alike).encode("ascii", "backslashreplace").decode()
        warn(
            f"{what} has levels that differ only in case, spaces or Unicode form: {listing(alike)}"
            f"{f' (that is, {escaped})' if len(forms) < len(alike) else ''}. They are kept apart. "
            "If they are the same, merge them with .replace(), or with "
            ".str.normalize('NFKC').str.split().str.join(' ').str.lower()."
        )
    if alike := _alike([one for one in levels if isinstance(one, float)], "{:.15g}".format):
        warn(
            f"{what} has levels that differ only by rounding: {listing(alike)}. They are kept "
            "apart, where R merges them. Round the values first."
        )
    return levels


def spelled_as(present: list[Any], declared: Sequence[Any]) -> list[Any]:
    """Return declared levels as the column has them. R matches numbers with their text."""
    if set(declared).issuperset(present):
        return list(declared)
    by_text = {as_text(level): level for level in present}
    return [by_text.get(as_text(level), level) for level in declared]


def _alike(levels: list[Any], key: Callable[[Any], str]) -> list[Any]:
    """Return the levels that share their key with another."""
    groups = defaultdict(list)
    for level in levels:
        groups[key(level)].append(level)
    return [level for group in groups.values() if len(group) > 1 for level in group]


def order_in_r(levels: list[Any]) -> list[Any]:
    """Return text levels as R sorts them in an English locale, unless some look alike."""
    if not all(isinstance(level, str) for level in levels):
        return levels
    # Those have a warning of their own.
    return levels if _alike(levels, appearance) else collated(levels)


def warn_of_event(values: pd.Series, labels: list[Any], what: str) -> None:
    """Warn if R would take the other of two labels, which have no declared order, as the event."""
    if values.dtype == object and len(labels) == 2 and order_in_r(labels) != labels:
        warn(
            f"{what} has the event {shown(labels[1])}, because text is sorted by code point, with "
            f"capitals first. In R's English locale the event is {shown(labels[0])}. Give the "
            f"order, with the event last: pd.Categorical(..., [{listing(labels[::-1])}])."
        )


def _is_blank(level: str) -> bool:
    """Return whether only its spaces kept a cell from being read as missing."""
    return level != level.strip() and level.strip().lower() in ("", "na", "n/a", "nan", "null")


def level_codes(values: pd.Series, levels: Sequence[Any]) -> Indices:
    """Return each value's place among `levels`, or -1."""
    place = {level: code for code, level in enumerate(levels)}
    codes, distinct = pd.factorize(values)
    return np.array([*(place.get(value, -1) for value in distinct), -1], dtype=np.intp)[codes]


def find_level(levels: list[Any], wanted: Any, what: str) -> Any:
    """Return the level that is given by its value or by its text."""
    for level in levels:
        if level == wanted or wanted in (str(level), as_text(level)):
            return level
    raise ValueError(f"{what} has no level {shown(wanted)}. Its levels are {listing(levels)}.")
