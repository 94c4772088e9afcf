"""The penalties, one file a kind."""

from penreg.checks import check_choice
from penreg.penalties.base import BY_NAME, Penalty
from penreg.penalties.elastic_net import AdaptiveLasso, ElasticNet, Lasso, Ridge
from penreg.penalties.geman_reynolds import GemanReynolds
from penreg.penalties.group import GroupLasso, GroupMCP, GroupSCAD
from penreg.penalties.log import LogPenalty
from penreg.penalties.mcp import MCP
from penreg.penalties.scad import SCAD
from penreg.penalties.sparse_group import SparseGroupLasso

__all__ = [
    "BUILT_IN",
    "BY_NAME",
    "MCP",
    "SCAD",
    "AdaptiveLasso",
    "ElasticNet",
    "GemanReynolds",
    "GroupLasso",
    "GroupMCP",
    "GroupSCAD",
    "Lasso",
    "LogPenalty",
    "Penalty",
    "Ridge",
    "SparseGroupLasso",
    "as_penalty",
]
# The names of those above, to which a user may add others.
BUILT_IN = tuple(BY_NAME)


def as_penalty(penalty: object) -> Penalty | None:
    """Return the penalty object that a name, an object or None stands for."""
    if penalty is None or isinstance(penalty, Penalty):
        return penalty
    if isinstance(penalty, type) and issubclass(penalty, Penalty):
        return penalty()
    name = penalty.lower() if isinstance(penalty, str) else penalty
    return BY_NAME[check_choice("penalty", name, BY_NAME)]()
