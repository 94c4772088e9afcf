"""A penalized problem on the standardized scale, and its optimality conditions."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.losses import Loss
from penreg.penalties import Penalty
from penreg.solvers.columns import Columns


@dataclass(frozen=True, eq=False)
class ColumnPenalty:
    """A penalty bound to columns: ``P(|βⱼ|; lam·l1ⱼ) + lam·l2ⱼ·βⱼ²/2``.

    With a `rescale` c, the slope is ``P′(cⱼ|βⱼ|)`` and the ridge part is multiplied by cⱼ.
    """

    kind: Penalty
    l1: Vector
    l2: Vector

    def on(self, columns: Indices) -> Self:
        """Return the penalty of some of the columns."""
        return replace(self, l1=self.l1[columns], l2=self.l2[columns])

    def slopes(self, beta: Matrix, lam: float | Matrix, rescale: float | Vector = 1.0) -> Matrix:
        """Return the slope of P at each coefficient."""
        return self.kind.slope(np.abs(beta) * rescale, lam * self.l1)

    def value(self, beta: Vector, lam: float, rescale: float | Vector = 1.0) -> float:
        """Return the total penalty, with `rescale` held fixed."""
        bent = self.kind.value(np.abs(beta) * rescale, lam * self.l1) / rescale
        return float(bent.sum() + lam / 2 * (self.l2 * rescale) @ beta**2)

    def gradient(self, beta: Vector, lam: float, rescale: float | Vector = 1.0) -> Vector:
        """Return the penalty's gradient, which is taken as zero at zero."""
        return np.sign(beta) * self.slopes(beta, lam, rescale) + lam * rescale * self.l2 * beta

    def violations(
        self, beta: Matrix, score: Matrix, lam: float | Matrix, rescale: float | Vector = 1.0
    ) -> Matrix:
        """Return how far each `score`, minus the loss's gradient, is from a subgradient."""
        slopes = self.slopes(beta, lam, rescale)
        gap = np.abs(score - np.sign(beta) * slopes - (lam * rescale) * self.l2 * beta)
        return np.maximum(gap - slopes * (beta == 0), 0)


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimize ``loss(offset + columns·β) + penalty(β)``.

    Attributes
    ----------
    allowed : The columns whose coefficients may leave zero.
    rescaled : Whether each column's penalty is rescaled by the loss's curvature along it.
    """

    columns: Columns
    loss: Loss
    offset: Vector
    penalty: ColumnPenalty
    allowed: Mask
    rescaled: bool = False

    @property
    def free(self) -> Mask:
        """The allowed columns that bear no penalty."""
        return self.allowed & (self.penalty.l1 == 0) & (self.penalty.l2 == 0)

    @property
    def convex(self) -> bool:
        """Whether the solution is the minimum of one convex objective."""
        return self.penalty.kind.convex and not self.rescaled


@dataclass(frozen=True)
class Control:
    """When to stop at one `lam`: at a relative violation of `tol`, or after `max_iter` steps.

    With `polish`, the steps go on to `aim`.
    """

    tol: float = 1e-6
    max_iter: int = 1000
    polish: bool = False

    @property
    def aim(self) -> float:
        """The relative violation that exact solves leave: far inside `tol`, since it is free."""
        return min(1e-3 * self.tol, 1e-9)
