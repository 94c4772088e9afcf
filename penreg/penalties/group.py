"""Penalties on the norms of groups of coefficients, which select a group whole or not at all."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from penreg.arrays import Vector
from penreg.penalties.base import Penalty
from penreg.penalties.elastic_net import _Absolute
from penreg.penalties.mcp import MCP
from penreg.penalties.scad import SCAD


def frozen_groups(groups: Any) -> Any:
    """Return a copy of the user's groups that compares by value."""
    if groups is None or isinstance(groups, Mapping) or hasattr(groups, "iloc"):
        return groups if groups is None else dict(groups)
    if np.ndim(np.array(groups, dtype=object)) != 1:
        raise ValueError("groups must hold a label for each column, or map names to labels.")
    return tuple(np.array(groups, dtype=object).tolist())


@dataclass(frozen=True)
class GroupLasso(_Absolute):
    """The group lasso, ``lam·√d·‖β‖`` for a group of d standardized columns.

    Parameters
    ----------
    groups : sequence or mapping, optional
        A label for each column, or a mapping from term or column name to label. By default, and
        for what a mapping leaves out, each term of the formula is a group.
    """

    default_convention: ClassVar[str] = "plain"
    grouped: ClassVar[bool] = True

    groups: Any = None

    def __post_init__(self) -> None:
        vars(self).update(groups=frozen_groups(self.groups))


@dataclass(frozen=True)
class GroupMCP(Penalty):
    """MCP on the norm of a group of d standardized columns, at the level ``lam·√d``.

    Parameters
    ----------
    gamma : float, or a list to tune, default 3
        Greater than 1. Large values approach the group lasso.
    groups : sequence or mapping, optional
        As for `GroupLasso`.
    """

    grouped: ClassVar[bool] = True

    gamma: float = 3
    groups: Any = None

    def __post_init__(self) -> None:
        self._check("gamma", 1)
        vars(self).update(groups=frozen_groups(self.groups))

    def value(self, size: Vector, level: Vector) -> Vector:
        return MCP(self.gamma).value(size, level)

    def slope(self, size: Vector, level: Vector) -> Vector:
        return MCP(self.gamma).slope(size, level)


@dataclass(frozen=True)
class GroupSCAD(Penalty):
    """SCAD on the norm of a group of d standardized columns, at the level ``lam·√d``.

    Parameters
    ----------
    gamma : float, or a list to tune, default 4
        Greater than 2. Large values approach the group lasso. The default is grpreg's.
    groups : sequence or mapping, optional
        As for `GroupLasso`.
    """

    grouped: ClassVar[bool] = True

    gamma: float = 4
    groups: Any = None

    def __post_init__(self) -> None:
        self._check("gamma", 2)
        vars(self).update(groups=frozen_groups(self.groups))

    def value(self, size: Vector, level: Vector) -> Vector:
        return SCAD(self.gamma).value(size, level)

    def slope(self, size: Vector, level: Vector) -> Vector:
        return SCAD(self.gamma).slope(size, level)
