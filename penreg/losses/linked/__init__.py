"""Any statsmodels family, with any of its links."""

from penreg.losses.linked.binomial import LinkedBinomial
from penreg.losses.linked.general import Linked

__all__ = ["Linked", "LinkedBinomial"]
