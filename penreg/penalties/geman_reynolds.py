"""The Geman-Reynolds penalty."""

from dataclasses import dataclass

from penreg.arrays import Vector
from penreg.penalties.base import Penalty


@dataclass(frozen=True)
class GemanReynolds(Penalty):
    """The Geman-Reynolds penalty, ``lam·delta·|β| / (1 + delta·|β|)``, which is at most `lam`.

    Parameters
    ----------
    delta : float, or a list to tune, default 1
        Greater than 0. The penalty is half its limit at ``|β| = 1/delta``.
    """

    delta: float = 1

    def __post_init__(self) -> None:
        self._check("delta", 0)

    def value(self, size: Vector, level: Vector) -> Vector:
        return level * self.delta * size / (1 + self.delta * size)

    def slope(self, size: Vector, level: Vector) -> Vector:
        return level * self.delta / (1 + self.delta * size) ** 2
