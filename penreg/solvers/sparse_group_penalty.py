"""The sparse group lasso bound to coefficients, and its KKT conditions."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.solvers.column_penalty import ColumnPenalty


@dataclass(frozen=True, eq=False)
class SparseGroupPenalty(ColumnPenalty):
    """``lam·l1·(group_share·‖β‖ + Σ singlesⱼ·|βⱼ|)`` for each group. Both shares are positive."""

    singles: Vector = field(kw_only=True)
    group_share: float = field(kw_only=True)

    def on(self, columns: Indices) -> Self:
        return replace(super().on(columns), singles=self.singles[columns])

    @cached_property
    def _by_size(self) -> list[Indices]:
        """The groups' members, with a row for each group and a table for each size."""
        group, sizes = self._grouping
        order = np.argsort(group, kind="stable")
        return [order[sizes[order] == size].reshape(-1, size) for size in np.unique(sizes)]

    def dual_norms(self, values: Matrix) -> Matrix:
        """Solve ``‖soft_threshold(v, t·single)‖ = t·group_share`` for t (Ndiaye et al. 2016)."""
        norms = np.empty(values.shape)
        for members in self._by_size:
            sizes, single = -np.sort(-np.abs(values[..., members])), self.singles[members[:, :1]]
            # The norm is the largest of the roots that keep the first 1, 2, ... values.
            sums, squares = sizes.cumsum(axis=-1), (sizes**2).cumsum(axis=-1)
            bend = np.arange(1, members.shape[1] + 1) * single**2 - self.group_share**2
            with np.errstate(invalid="ignore", divide="ignore"):
                roots = squares / (single * sums + np.sqrt((single * sums) ** 2 - bend * squares))
            valid = sizes >= single * roots * (1 - 1e-12)
            norms[..., members] = np.where(valid, roots, 0.0).max(axis=-1, keepdims=True)
        return norms

    def bends(self, beta: Vector, lam: float) -> Vector:
        return self.group_share * super().bends(beta, lam)

    def value(self, beta: Vector, lam: float, rescale: float | Vector = 1.0) -> float:
        own = lam * (self.l1 * self.singles) @ np.abs(beta)
        return self.group_share * super().value(beta, lam) + float(own)

    def violations(
        self, beta: Matrix, score: Matrix, lam: float | Matrix, rescale: float | Vector = 1.0
    ) -> Matrix:
        single = lam * self.l1 * self.singles
        score = score - np.where(beta == 0, np.clip(score, -single, single), np.sign(beta) * single)
        return super().violations(beta, score, lam * self.group_share)

    def convex_form(self, cp: Any, beta: Any, level: Vector) -> Any:
        own = (level * self.singles) @ cp.abs(beta)
        return self.group_share * super().convex_form(cp, beta, level) + own
