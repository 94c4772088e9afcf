"""SQUAREM (Varadhan and Roland 2008): the acceleration of a monotone fixed-point iteration."""

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

import numpy as np

from penreg.arrays import EPS, Vector

Point = TypeVar("Point")


class Descent(ABC, Generic[Point]):
    """An EM or MM update, which never raises its objective, and coordinates to extrapolate in."""

    @abstractmethod
    def step(self, point: Point) -> Point:
        """Return the next point."""

    @abstractmethod
    def objective(self, point: Point) -> float:
        """Return the objective."""

    @abstractmethod
    def coordinates(self, point: Point) -> Vector:
        """Return the point as unconstrained numbers."""

    @abstractmethod
    def step_from(self, coordinates: Vector) -> Point | None:
        """Return the step from the point that has these coordinates, or None if there is none."""


def squarem_cycle(descent: Descent[Point], start: Point, reach: float) -> tuple[Point, float]:
    """Take two steps, extrapolate and take a third; keep that unless the objective is higher.

    `reach` limits the step length. The one returned is for the next cycle.
    """
    first = descent.step(start)
    second = descent.step(first)
    origin, middle, end = map(descent.coordinates, (start, first, second))
    change, bend = middle - origin, end - 2 * middle + origin
    length = min(float(np.sqrt(change @ change / (bend @ bend + 1e-300))), reach)
    if length <= 1:
        return second, reach
    with np.errstate(all="ignore"):
        extrapolated = descent.step_from(origin + 2 * length * change + length**2 * bend)
    safe = descent.objective(second)
    if extrapolated is not None and descent.objective(extrapolated) <= safe + 8 * EPS * abs(safe):
        return extrapolated, 4 * reach if length == reach else reach
    return second, max(length / 4, 2.0)
