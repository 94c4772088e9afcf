"""Text as R has it: the spelling of numbers, and the order of an English locale."""

import unicodedata
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np

# Unicode's default collation puts these in this order, before other signs, digits and letters.
_SIGNS = "\t\n _-–—,;:!?.'\"()[]{}@*/\\&#%`^°+<=>|~≤≥$£€"
# Letters that sort with others, although they have no accent to remove.
_BASE_LETTERS = str.maketrans({"æ": "ae", "œ": "oe", "ø": "o", "ł": "l", "đ": "d", "ð": "d"})


def as_text(value: Any) -> str:
    """Write a value as R's ``as.character`` does."""
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, Integral) or not isinstance(value, Real):
        return str(value)
    number = float(f"{float(value):.15g}") + 0.0
    if not np.isfinite(number):
        return str(number).replace("inf", "Inf").replace("nan", "NaN")
    fixed = np.format_float_positional(number, trim="-")
    return min(fixed, np.format_float_scientific(number, trim="-").replace(".e", "e"), key=len)


def collation_key(text: str) -> tuple[Any, ...]:
    """Return what sorts text by its letters, then by accents, and then with lower case first."""
    folded = unicodedata.normalize("NFKD", text).casefold()
    letters = [
        (_SIGNS.index(one) if one in _SIGNS else len(_SIGNS) + one.isalnum(), one)
        for one in folded.translate(_BASE_LETTERS)
        if unicodedata.category(one) not in ("Mn", "Cf")
    ]
    return letters, folded, [one.isupper() for one in text], text


def collated(values: Iterable[Any]) -> list[Any]:
    """Sort values as R does. Any text among them makes all sort as text."""
    values = list(values)
    if any(isinstance(value, str) for value in values):
        return sorted(values, key=lambda value: collation_key(as_text(value)))
    return sorted(values)


def appearance(text: str) -> str:
    """Return text without its case, its spaces and its invisible characters, in one form."""
    folded = unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", text).casefold())
    return "".join(one for one in folded if not one.isspace() and unicodedata.category(one) != "Cf")
