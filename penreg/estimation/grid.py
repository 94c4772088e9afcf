"""The values of `lam` that a path reports, and the steps that lead down to them."""

import math
from collections.abc import Sized
from dataclasses import dataclass
from typing import Any

import numpy as np

from penreg.arrays import Vector
from penreg.checks import MOST_REPETITIONS, check_count, check_each, check_number

DEFAULT_COUNT = 100
# Warm starts stay good as long as lam falls by no more than this at a time.
_LONGEST_STEP = 0.7
_MOST_STEPS = 300


@dataclass(frozen=True, eq=False)
class Grid:
    """Given values of `lam` in decreasing order, or how to space the default ones."""

    lams: Vector | None = None
    count: int = DEFAULT_COUNT
    min_ratio: float | None = None
    max_selected: int | None = None

    @classmethod
    def checked(cls, lams: Any, n_lams: Any, lam_min_ratio: Any, max_selected: Any) -> "Grid":
        """Return the grid of the user's options."""
        if lam_min_ratio is not None:
            lam_min_ratio = check_number("lam_min_ratio", lam_min_ratio, 0, 1)
        if max_selected is not None:
            max_selected = check_count("max_selected", max_selected, 0)
        if lams is None:
            count = check_count("n_lams", n_lams, 1, MOST_REPETITIONS)
            return cls(None, count, lam_min_ratio, max_selected)
        if isinstance(lams, Sized) and getattr(lams, "ndim", None) != 0:
            check_count("The number of lams", len(lams), 0, MOST_REPETITIONS)
        values = check_each("lams", lams, 0)
        if not len(values):
            raise ValueError("lams is empty. Give at least one value, or None for the default.")
        return cls(np.unique(values)[::-1].copy(), len(values), None, max_selected)


def geometric(largest: float, min_ratio: float, count: int) -> Vector:
    """Return `count` values, evenly spaced on the log scale."""
    return largest * min_ratio ** (np.arange(count) / max(count - 1, 1))


def with_steps(wanted: Vector, largest: float, usual_step: float | None) -> Vector:
    """Return the positive `wanted` values with the steps that a warm start needs among them.

    A nonconvex problem's solution depends on the way to it. There the way from `largest` is the
    default path, which falls by `usual_step` at a time.
    """
    if largest <= wanted[-1]:
        return wanted
    steps = [wanted]
    if usual_step is not None and largest > wanted[0]:
        count = math.ceil(math.log(wanted[0] / largest) / math.log(usual_step) - 1e-9)
        steps.append(largest * usual_step ** np.arange(min(count, _MOST_STEPS)))
    known = np.unique(np.concatenate([*steps, [largest]]))
    for k in np.flatnonzero((known[:-1] < _LONGEST_STEP * known[1:]) & (known[1:] <= largest)):
        count = math.ceil((math.log(known[k]) - math.log(known[k + 1])) / math.log(_LONGEST_STEP))
        steps.append(np.geomspace(known[k], known[k + 1], min(count, _MOST_STEPS) + 1)[1:-1])
    return np.unique(np.concatenate(steps))[::-1].copy()
