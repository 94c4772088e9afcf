"""The logarithmic penalty."""

from dataclasses import dataclass

import numpy as np

from penreg.arrays import Vector
from penreg.penalties.base import Penalty


@dataclass(frozen=True)
class LogPenalty(Penalty):
    """The logarithmic penalty, ``lam·log(1 + delta·|β|)``.

    Parameters
    ----------
    delta : float, or a list to tune, default 1
        Greater than 0. The penalty bends at about ``|β| = 1/delta``.
    """

    delta: float = 1

    def __post_init__(self) -> None:
        self._check("delta", 0)

    def value(self, size: Vector, level: Vector) -> Vector:
        return level * np.log1p(self.delta * size)

    def slope(self, size: Vector, level: Vector) -> Vector:
        return level * self.delta / (1 + self.delta * size)
