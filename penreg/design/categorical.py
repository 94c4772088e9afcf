"""The functions that make a factor: ``C``, ``factor``, ``ordered``, ``relevel`` and ``cut``."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from penreg.arrays import Vector
from penreg.design.levels import find_level, learn_levels, level_codes, spelled_as
from penreg.design.limits import check_basis_size
from penreg.design.text import as_text, collated
from penreg.errors import listing, shown, warn, warnings_muted


@dataclass(frozen=True)
class AsFactor:
    """Values that the formula marks as categorical, with their coding.

    Attributes
    ----------
    references : What each ``relevel`` moves to the front: a level, or a `Position`.
    """

    values: Any
    contrast: Any = None
    levels: Sequence[Any] | None = None
    references: tuple[Any, ...] = ()
    ordered: bool = False


@dataclass(frozen=True)
class Position:
    """A number that names a level by its place among `levels`, or among those that occur."""

    number: Any
    levels: Sequence[Any] | None
    of_factor: bool


class Ordered(patsy.Poly):
    """R's coding of an ordered factor: polynomials, or indicators where all levels are needed."""

    def code_with_intercept(self, levels: Any) -> Any:
        return patsy.Treatment().code_with_intercept(levels)


def _listed(values: Any) -> list[Any]:
    if isinstance(values, np.ndarray):
        return values.ravel().tolist()
    return [values] if np.isscalar(values) else list(values)


def as_factor(values: Any, contrast: Any = None, levels: Any = None) -> AsFactor:
    """Mark values as categorical: patsy's ``C``."""
    marked = values if isinstance(values, AsFactor) else AsFactor(values)
    if levels is not None:
        marked = replace(marked, levels=_listed(levels))
    return marked if contrast is None else replace(marked, contrast=contrast)


def factor(x: Any, levels: Any = None, *, ordered: bool | None = None) -> AsFactor:
    """R's ``factor`` without labels."""
    marked = as_factor(x, levels=levels)
    marked = marked if levels is None else replace(marked, references=())
    return marked if ordered is None else replace(marked, ordered=bool(ordered))


def ordered(x: Any, levels: Any = None) -> AsFactor:
    """R's ``ordered`` without labels."""
    return factor(x, levels, ordered=True)


def relevel(x: Any, ref: Any) -> AsFactor:
    """R's ``relevel``."""
    marked = as_factor(x)
    if marked.ordered:
        raise ValueError("an ordered factor has no reference level")
    if isinstance(ref, int | float | np.number):
        dtype = getattr(x, "dtype", None)
        declared = dtype.categories.to_list() if isinstance(dtype, pd.CategoricalDtype) else None
        if marked.levels is not None and not marked.references:
            declared = list(marked.levels)
        ref = Position(ref, declared, declared is not None or isinstance(x, AsFactor))
    return replace(marked, references=(*marked.references, ref))


def is_sorted_text(marked: AsFactor) -> bool:
    """Return whether a factor's levels may be text with no declared order."""
    return marked.levels is None and marked.values.dtype == object


def levels_of(marked: AsFactor, what: str, *, as_in_r: bool = False) -> list[Any]:
    """Return a factor's levels in order. With `as_in_r` text sorts as in an English locale."""
    levels = learn_levels(marked.values, what, marked.levels)
    in_r = collated(levels) if is_sorted_text(marked) else levels
    for ref in marked.references:
        first = _at(ref, in_r, what) if isinstance(ref, Position) else find_level(levels, ref, what)
        levels, in_r = ([first, *(one for one in old if one != first)] for old in (levels, in_r))
    return in_r if as_in_r or marked.ordered else levels


def _at(position: Position, levels: list[Any], what: str) -> Any:
    """Return the level at a position, or else the level that has this number as its value."""
    number, counted = position.number, position.levels or levels
    if number not in range(1, len(counted) + 1):
        return find_level(levels, number, what)
    placed = counted[int(number) - 1]
    if (position.of_factor and number is not True) or number not in levels:
        return find_level(levels, placed, what)
    named = find_level(levels, number, what)
    if named != placed and (position.of_factor or number is not True):
        warn(
            f"{what} is ambiguous: it takes the level {shown(named)}, where R takes ref as a "
            f"position, which is the level {shown(placed)}. Name the level: ref={as_text(named)!r}."
        )
    return named


class Labelled:
    """R's ``factor`` with labels, which go to the levels of the training rows."""

    is_ordered = False

    def memorize_chunk(
        self, x: Any, levels: Any = None, labels: Any = None, *, ordered: bool | None = None
    ) -> None:
        """Pair the levels with the labels."""
        marked = factor(x, levels)
        marked = replace(marked, values=pd.Series(marked.values).dropna())
        with warnings_muted():
            self.levels = levels_of(marked, "it", as_in_r=True)
        self.levels = self.levels if levels is None else spelled_as(self.levels, _listed(levels))
        self.labels = [as_text(one) for one in _listed(self.levels if labels is None else labels)]
        if len(self.labels) == 1 < len(self.levels):
            self.labels = [f"{self.labels[0]}{k + 1}" for k in range(len(self.levels))]
        if len(self.labels) != len(self.levels):
            raise ValueError(
                f"it has {len(self.labels):,} labels for {len(self.levels):,} levels "
                f"({listing(self.levels)}). Give one for each, and name the levels with levels="
            )

    def memorize_finish(self) -> None:
        """End the learning, as patsy's protocol asks."""

    def transform(
        self, x: Any, levels: Any = None, labels: Any = None, *, ordered: bool | None = None
    ) -> AsFactor:
        """Return the labels. A value that has none is marked, so that it matches no level."""
        marked = factor(x, ordered=True if self.is_ordered else ordered)
        values = pd.Series(marked.values)
        codes = level_codes(values, self.levels)
        found = np.array([*self.labels, None], dtype=object)[codes]
        unseen = (codes < 0) & values.notna().to_numpy()
        found[unseen] = [f"{value} (no label)" for value in values[unseen]]
        order = list(dict.fromkeys(self.labels))
        return AsFactor(found, levels=order, ordered=marked.ordered)


class OrderedLabelled(Labelled):
    """R's ``ordered`` with labels."""

    is_ordered = True


class Cut:
    """R's ``cut``, whose breaks are those of the training rows."""

    def memorize_chunk(self, x: Any, breaks: Any, *others: Any, **options: Any) -> None:
        """Sort the breaks, or spread a number of intervals over the range."""
        x, given = _numbers(x), np.asarray(breaks, dtype=float).ravel()
        check_basis_size(given[0] if len(given) == 1 else len(given) - 1)
        if len(given) != 1:
            self.breaks = np.sort(given[~np.isnan(given)])
        elif given[0] >= 2:
            low, high = np.nanmin(x), np.nanmax(x)
            margin = (high - low or abs(low) or 1) / 1000
            ends = (low, high) if low < high else (low - margin, high + margin)
            self.breaks = np.linspace(*ends, int(given[0]) + 1)
            self.breaks[[0, -1]] = low - margin, high + margin
        else:
            raise ValueError("breaks must be a number of intervals of at least 2, or their ends")
        if len(self.breaks) < 2 or not np.all(self.breaks[1:] > self.breaks[:-1]):
            raise ValueError("the breaks must be finite or Inf, and differ from each other")

    def memorize_finish(self) -> None:
        """End the learning, as patsy's protocol asks."""

    def transform(
        self,
        x: Any,
        breaks: Any,
        labels: Any = None,
        include_lowest: bool = False,
        right: bool = True,
        dig_lab: int = 3,
        ordered_result: bool = False,
    ) -> Any:
        """Return each value's interval, which is missing outside the breaks."""
        x, count = _numbers(x), len(self.breaks) - 1
        codes = np.searchsorted(self.breaks, x, side="left" if right else "right") - 1
        if include_lowest:
            codes[x == self.breaks[0 if right else -1]] = 0 if right else count - 1
        codes[codes >= count] = -1
        if labels is False:
            return pd.Series(codes + 1).mask(codes < 0)
        if labels is None:
            labels = _interval_names(self.breaks, bool(right), bool(include_lowest), int(dig_lab))
        names = [as_text(label) for label in _listed(labels)]
        if len(names) != count:
            raise ValueError(f"it has {len(names):,} labels for {count:,} intervals")
        places, levels = pd.factorize(np.array(names, dtype=object))
        values = pd.Series(pd.Categorical.from_codes(np.append(places, -1)[codes], levels))
        return AsFactor(values, ordered=True) if ordered_result else values


def _numbers(x: Any) -> Vector:
    if isinstance(x, AsFactor) or np.asarray(x).dtype.kind not in "fiu" or np.shape(x)[1:] > (1,):
        raise ValueError("cut() takes one column of numbers. For dates, write as.numeric(date)")
    return np.asarray(x, dtype=float).ravel()


def _interval_names(breaks: Vector, right: bool, include_lowest: bool, digits: int) -> list[str]:
    """Name intervals as R does, with as many digits as tell the breaks apart."""
    for tried in range(digits, max(digits, 12) + 1):
        ends = [f"{end + 0.0:.{tried}g}" for end in breaks]
        if len(set(ends)) == len(ends):
            break
    else:
        return [f"Range_{k}" for k in range(1, len(breaks))]
    ends = [{"inf": " Inf", "-inf": "-Inf"}.get(end, end) for end in ends]
    opening, closing = "(]" if right else "[)"
    names = [f"{opening}{ends[k]},{ends[k + 1]}{closing}" for k in range(len(ends) - 1)]
    if include_lowest:
        outer = 0 if right else -1
        names[outer] = f"[{names[outer][1:-1]}]"
    return names
