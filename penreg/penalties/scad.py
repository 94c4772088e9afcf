"""The smoothly clipped absolute deviation penalty."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from penreg.arrays import Matrix, Vector
from penreg.penalties.base import Penalty


@dataclass(frozen=True)
class SCAD(Penalty):
    """SCAD: the lasso up to ``|β| = lam``, then a slope that falls to 0 at ``gamma·lam``.

    Parameters
    ----------
    gamma : float, or a list to tune, default 3.7
        Greater than 2. Large values approach the lasso.
    l1_ratio : float in (0, 1], or a list to tune, default 1
        The fraction of `lam` that goes to SCAD; the rest is ridge. ncvreg calls it ``alpha``.
    """

    default_convention: ClassVar[str] = "ncvreg"

    gamma: float = 3.7
    l1_ratio: float = 1

    def __post_init__(self) -> None:
        self._check("gamma", 2)
        self._check("l1_ratio", 0, 1, ends="(]")

    @property
    def pieces(self) -> Matrix:
        fall = 1 / (self.gamma - 1)
        return np.array([[0, 1, 0], [1, self.gamma * fall, -fall], [self.gamma, 0, 0]], dtype=float)

    def value(self, size: Vector, level: Vector) -> Vector:
        capped = np.minimum(size, self.gamma * level)
        return level * capped - np.maximum(capped - level, 0) ** 2 / (2 * (self.gamma - 1))

    def slope(self, size: Vector, level: Vector) -> Vector:
        return np.minimum(level, np.maximum(self.gamma * level - size, 0) / (self.gamma - 1))
