"""Repeated sweeps of a descent method, with Anderson acceleration."""

from collections.abc import Callable

import numpy as np

from penreg.arrays import EPS, Vector
from penreg.solvers.anderson import Anderson


def sweep_to_convergence(
    sweep: Callable[[], bool],
    state: Vector,
    width: int,
    objective: Callable[[], float],
    *,
    plain: int,
    most: int,
) -> bool:
    """Repeat `sweep` until it reports convergence; return whether it did.

    A sweep changes `state` in place. That holds `width` coefficients, and after them whatever is
    linear in the coefficients. Mixing starts after the first `plain` sweeps.
    """
    for _ in range(plain):
        if sweep():
            return True
    mixer, best, lowest = Anderson(forwards_only=False), state.copy(), np.inf
    for _ in range(most - plain):
        before = state[:width].copy()
        if sweep():
            return True
        value = objective()
        if value <= lowest + 100 * EPS * abs(lowest):
            best, lowest = state.copy(), value
            state[:] = mixer.mix(best, best[:width] - before)
        else:
            state[:], mixer, lowest = best, Anderson(forwards_only=False), np.inf
    state[:] = best
    return False
