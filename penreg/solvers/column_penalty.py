"""A penalty bound to coefficients, and its KKT conditions."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.penalties import Lasso, Penalty


class PenaltyTerms(NamedTuple):
    """The penalty at one `lam`: slope ``height·level + curvature·rescale·|β|``, and a ridge part.

    `bounds` has the lower and the upper bounds as its two rows.
    """

    level: Vector
    ridge: Vector
    rescale: Vector
    pieces: Matrix
    bounds: Matrix


@dataclass(frozen=True, eq=False)
class ColumnPenalty:
    """``P(sizeⱼ; lam·l1ⱼ) + lam·l2ⱼ·βⱼ²/2``, where the size is |βⱼ| or the norm of its group.

    With a `rescale` c, the slope is ``P′(cⱼ|βⱼ|)`` and the ridge part is multiplied by cⱼ.

    Attributes
    ----------
    groups : A label for each coefficient. A group shares its `l1` and `l2`, and adds P once.
    bounds : The lower and the upper bounds, as two rows. Zero lies between them.
    """

    kind: Penalty
    l1: Vector
    l2: Vector
    groups: Indices | None = None
    bounds: Matrix | None = None

    def on(self, columns: Indices) -> Self:
        """Return the penalty of some of the coefficients."""
        return replace(
            self,
            l1=self.l1[..., columns],
            l2=self.l2[columns],
            groups=None if self.groups is None else self.groups[columns],
            bounds=None if self.bounds is None else self.bounds.take(columns, axis=1),
        )

    def tangent(self, level: Vector, ridge: Vector) -> Self:
        """Return the convex penalty that has these slopes and this ridge part at ``lam=1``."""
        return replace(self, kind=Lasso(), l1=level, l2=ridge)

    @property
    def pieces(self) -> Matrix | None:
        """The slope's linear pieces, or None if it needs the local linear approximation."""
        return self.kind.pieces if self.groups is None or self.kind.convex else None

    @cached_property
    def limits(self) -> Matrix:
        """The bounds, which are infinite if there are none."""
        return (
            np.outer([-np.inf, np.inf], np.ones(len(self.l2)))
            if self.bounds is None
            else self.bounds
        )

    @cached_property
    def _grouping(self) -> tuple[Indices, Indices]:
        """Each coefficient's group, numbered from zero, and that group's size."""
        assert self.groups is not None
        _, group, counts = np.unique(self.groups, return_inverse=True, return_counts=True)
        return group, counts[group]

    def sizes(self, values: Matrix) -> Matrix:
        """Return the absolute value of each of `values`, or the norm of its group."""
        if self.groups is None or not len(self.groups):
            return np.abs(values)
        group, squares = self._grouping[0], (values**2).reshape(-1, len(self.groups))
        return np.array([np.sqrt(np.bincount(group, row))[group] for row in squares]).reshape(
            values.shape
        )

    def dual_norms(self, values: Matrix) -> Matrix:
        """Return the sizes of scores, to compare with their thresholds."""
        return self.sizes(values)

    def pulls(self, score: Matrix) -> Matrix:
        """Return the sizes of the scores at zero, or 0 where a bound blocks that direction."""
        return self.dual_norms(self._unblocked(score, 0.0))

    def _unblocked(self, excess: Matrix, beta: Matrix | float) -> Matrix:
        if self.bounds is None:
            return excess
        return np.where(
            np.where(excess > 0, beta >= self.bounds[1], beta <= self.bounds[0]), 0.0, excess
        )

    def slopes(self, beta: Matrix, lam: float | Matrix, rescale: float | Vector = 1.0) -> Matrix:
        """Return the slope of P at each coefficient."""
        return self.kind.slope(self.sizes(beta) * rescale, lam * self.l1)

    def bends(self, beta: Vector, lam: float) -> Vector:
        """Return the curvature of each group's penalty across its coefficients' direction."""
        sizes = self.sizes(beta)
        return self.slopes(beta, lam) / np.where(sizes > 0, sizes, 1.0)

    def convex_form(self, cp: Any, beta: Any, level: Vector) -> Any:
        """Return the norms, each times its `level`, as an expression of the module `cp`, cvxpy."""
        if self.groups is None:
            return level @ cp.abs(beta)
        sets = [np.flatnonzero(self.groups == group) for group in np.unique(self.groups)]
        return sum(level[one[0]] * cp.norm(beta[one]) for one in sets)

    def value(self, beta: Vector, lam: float, rescale: float | Vector = 1.0) -> float:
        """Return the total penalty, with `rescale` held fixed."""
        values = self.kind.value(self.sizes(beta) * rescale, lam * self.l1) / rescale
        shares = 1 if self.groups is None else self._grouping[1]
        return float((values / shares).sum() + lam / 2 * (self.l2 * rescale) @ beta**2)

    def _directions(self, beta: Matrix, sizes: Matrix) -> Matrix:
        return np.sign(beta) if self.groups is None else beta / np.where(sizes > 0, sizes, 1.0)

    def imbalance(self, beta: Vector, score: Vector, lam: float, rescale: float | Vector) -> Vector:
        """Return the score less the penalty's gradient, for the coefficients that are not zero."""
        gradient = self._directions(beta, self.sizes(beta)) * self.slopes(beta, lam, rescale)
        return self._unblocked(score - gradient - lam * rescale * self.l2 * beta, beta)

    def violations(
        self, beta: Matrix, score: Matrix, lam: float | Matrix, rescale: float | Vector = 1.0
    ) -> Matrix:
        """Return how far each `score`, minus the loss's gradient, is from a subgradient."""
        sizes = self.sizes(beta)
        slopes = self.kind.slope(sizes * rescale, lam * self.l1)
        excess = score - self._directions(beta, sizes) * slopes - (lam * rescale) * self.l2 * beta
        return np.maximum(self.sizes(self._unblocked(excess, beta)) - slopes * (sizes == 0), 0)
