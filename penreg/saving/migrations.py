"""The steps that bring the contents of an older file up to the present format."""

from collections.abc import Callable
from typing import Any

import numpy as np

Contents = dict[str, Any]


def _from_version_1(contents: Contents) -> None:
    state = contents["predictor"]
    if contents["inference"] is not None:
        contents["inference"]["facts"]["overdispersion"] = None
    if "hazard_steps" in state:
        times, strata, steps = state.pop("hazard_steps")
        with np.errstate(divide="ignore"):
            state["log_hazard_steps"] = times, strata, np.log(steps)


# Each step changes the contents of its version into those of the next.
_STEPS: dict[int, Callable[[Contents], None]] = {1: _from_version_1}
VERSION = len(_STEPS) + 1


def migrated(contents: Contents, version: int) -> Contents:
    """Return the contents of a file of some version, in the present format."""
    for older in range(version, VERSION):
        _STEPS[older](contents)
    return contents
