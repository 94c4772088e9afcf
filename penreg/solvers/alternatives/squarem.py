"""SQUAREM (Varadhan and Roland 2008): the acceleration of a monotone fixed-point iteration."""

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

import numpy as np

from penreg.arrays import EPS, Vector

T = TypeVar("T")


class MonotoneMap(ABC, Generic[T]):
    """An EM or MM update, which never raises its objective, and coordinates to extrapolate in."""

    @abstractmethod
    def step(self, point: T) -> T:
        """Return the next point."""

    @abstractmethod
    def objective(self, point: T) -> float:
        """Return the objective."""

    @abstractmethod
    def coordinates(self, point: T) -> Vector:
        """Return the point as unconstrained numbers."""

    @abstractmethod
    def step_from(self, coordinates: Vector) -> T | None:
        """Return the step from the point that has these coordinates, or None if there is none."""


def squarem_cycle(updates: MonotoneMap[T], start: T, max_step: float) -> tuple[T, float]:
    """Take two steps, extrapolate and take a third; keep that unless the objective is higher.

    `max_step` limits the step length. The one returned is for the next cycle.
    """
    first = updates.step(start)
    second = updates.step(first)
    origin, middle, end = map(updates.coordinates, (start, first, second))
    r, v = middle - origin, end - 2 * middle + origin
    length = min(float(np.sqrt(r @ r / (v @ v + 1e-300))), max_step)
    if length <= 1:
        return second, max_step
    with np.errstate(all="ignore"):
        extrapolated = updates.step_from(origin + 2 * length * r + length**2 * v)
    safe = updates.objective(second)
    if extrapolated is not None and updates.objective(extrapolated) <= safe + 8 * EPS * abs(safe):
        return extrapolated, 4 * max_step if length == max_step else max_step
    return second, max(length / 4, 2.0)
