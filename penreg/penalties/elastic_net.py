"""The convex penalties: the lasso, ridge and their mixtures."""

from dataclasses import dataclass
from typing import ClassVar

from penreg.arrays import Matrix, Vector
from penreg.penalties.base import STRAIGHT, Penalty


class _Absolute(Penalty):
    """P(size; level) = level·size."""

    default_convention: ClassVar[str] = "glmnet"
    convex: ClassVar[bool] = True

    @property
    def pieces(self) -> Matrix:
        return STRAIGHT

    def value(self, size: Vector, level: Vector) -> Vector:
        return level * size

    def slope(self, size: Vector, level: Vector) -> Vector:
        return level


@dataclass(frozen=True)
class Lasso(_Absolute):
    """The lasso, ``lam·|β|``."""


@dataclass(frozen=True)
class Ridge(_Absolute):
    """The ridge penalty, ``lam·β²/2``. It shrinks every coefficient and drops none."""

    @property
    def l1_share(self) -> float:
        return 0.0


@dataclass(frozen=True)
class ElasticNet(_Absolute):
    """The elastic net, ``lam·(a·|β| + (1 − a)·β²/2)``.

    Parameters
    ----------
    l1_ratio : float in [0, 1], or a list to tune, default 0.5
        The mix a: 1 is the lasso and 0 is ridge. glmnet calls it ``alpha``.
    """

    l1_ratio: float = 0.5

    def __post_init__(self) -> None:
        self._check("l1_ratio", 0, 1, ends="[]")


@dataclass(frozen=True)
class AdaptiveLasso(_Absolute):
    """The adaptive lasso and elastic net, ``lam·(a·|β|/|b|**power + (1 − a)·β²/2)``.

    The pilot estimate b is the unpenalized fit where that exists and there are at least two rows
    for each coefficient. Otherwise it is the lasso (or elastic net) with the smallest corrected
    AIC, and the columns that it drops stay out. Each cross-validation fold learns its own pilot.

    Parameters
    ----------
    power : float, or a list to tune, default 1
        How strongly the pilot sets the weights; greater than 0.
    l1_ratio : float in (0, 1], or a list to tune, default 1
        The mix a. Below 1 this is the adaptive elastic net.
    """

    default_convention: ClassVar[str] = "plain"

    power: float = 1
    l1_ratio: float = 1

    def __post_init__(self) -> None:
        self._check("power", 0)
        self._check("l1_ratio", 0, 1, ends="(]")
