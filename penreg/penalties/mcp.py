"""The minimax concave penalty."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from penreg.arrays import Matrix, Vector
from penreg.penalties.base import Penalty


@dataclass(frozen=True)
class MCP(Penalty):
    """The minimax concave penalty, whose slope falls from `lam` at zero to 0 at ``gamma·lam``.

    Parameters
    ----------
    gamma : float, or a list to tune, default 3
        Greater than 1. Large values approach the lasso.
    l1_ratio : float in (0, 1], or a list to tune, default 1
        The fraction of `lam` that goes to MCP; the rest is a ridge part. ncvreg calls it ``alpha``.
    """

    default_convention: ClassVar[str] = "ncvreg"

    gamma: float = 3
    l1_ratio: float = 1

    def __post_init__(self) -> None:
        self._check("gamma", 1)
        self._check("l1_ratio", 0, 1, ends="(]")

    @property
    def pieces(self) -> Matrix:
        return np.array([[0, 1, -1 / self.gamma], [self.gamma, 0, 0]], dtype=float)

    def value(self, size: Vector, level: Vector) -> Vector:
        capped = np.minimum(size, self.gamma * level)
        return capped * (level - capped / (2 * self.gamma))

    def slope(self, size: Vector, level: Vector) -> Vector:
        return np.maximum(level - size / self.gamma, 0)
