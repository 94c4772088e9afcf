"""The sparse group lasso (Simon, Friedman, Hastie and Tibshirani 2013)."""

from dataclasses import dataclass
from typing import Any, ClassVar

from penreg.penalties.elastic_net import _Absolute
from penreg.penalties.group import frozen_groups


@dataclass(frozen=True)
class SparseGroupLasso(_Absolute):
    """``lam·(l1_ratio·‖β‖₁ + (1 − l1_ratio)·√d·‖β‖)`` for a group of d standardized columns.

    It selects groups, and columns within them.

    Parameters
    ----------
    l1_ratio : float in [0, 1], or a list to tune, default 0.05
        1 is the lasso, and 0 the group lasso. It is sparsegl's ``asparse``, with its default.
    groups : sequence or mapping, optional
        As for `GroupLasso`.
    """

    default_convention: ClassVar[str] = "plain"
    grouped: ClassVar[bool] = True

    l1_ratio: float = 0.05
    groups: Any = None

    def __post_init__(self) -> None:
        self._check("l1_ratio", 0, 1, "[]")
        vars(self).update(groups=frozen_groups(self.groups))

    @property
    def l1_share(self) -> float:
        return 1.0
