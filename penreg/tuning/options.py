"""The options of `fit` that all the models share."""

from dataclasses import dataclass, replace
from typing import Any, Self

from penreg.estimation.grid import Grid
from penreg.solvers.problem import Control

CV_RULES = ("cv", "cv1se")


@dataclass(frozen=True, eq=False)
class FitOptions:
    """The options of one call, checked. They can be applied again to other rows.

    Attributes
    ----------
    lam : The strength of the penalty, or the name of the rule that chooses it.
    """

    control: Control
    grid: Grid
    lam: float | str
    measure: str
    ebic_gamma: float
    seed: Any
    n_jobs: int | None
    progress: bool | None

    @property
    def cross_validates(self) -> bool:
        """Whether the rule needs folds."""
        return self.lam in CV_RULES

    def nested(self) -> Self:
        """Return the options of a fit that is one of many, which has no threads and no bar."""
        return replace(self, n_jobs=1, progress=False)
