"""A GLM's solutions on partitions, whose degrees of freedom may take another pass."""

from dataclasses import dataclass

import numpy as np

from penreg.arrays import Indices, Vector
from penreg.estimation.fits import Fits
from penreg.inference.coefficients import beta_at
from penreg.models.glm.dask.descent import identified
from penreg.models.glm.dask.lockstep import Pass, Point, Request, Training, batches, evaluate


@dataclass(frozen=True, eq=False, kw_only=True)
class StreamedFits(Fits):
    """A ridge part or a group's norm makes the degrees of freedom depend on the Hessian."""

    training: Training
    one_pass: Pass

    def df_at(self, positions: Indices) -> Vector:
        problem, curved = self.problem, self.lams[positions] > 0
        if not curved.any() or (problem.penalty.groups is None and not problem.penalty.l2.any()):
            return super().df_at(positions)
        requests = [
            Request(self.training, beta_at(problem, self.solution, k), lam=self.lams[k])
            for k in positions[curved]
        ]
        df = np.empty(len(positions))
        df[~curved] = super().df_at(positions[~curved])
        df[curved] = [
            self._hat_trace(point, request.lam)
            for some in batches(requests)
            for point, request in zip(evaluate(some, self.one_pass), some, strict=True)
        ]
        return df

    def _hat_trace(self, point: Point, lam: float) -> float:
        """Return the trace of (H + C)⁻¹H on the selected columns, where C is the penalty's."""
        problem, penalty, beta = self.problem, self.problem.penalty, point.beta
        is_intercept = np.arange(len(beta)) >= problem.columns.p * self.loss.outputs
        active = (beta != 0) | (is_intercept & problem.allowed)
        active &= (beta != penalty.limits).all(axis=0)
        whole, kept = point.hessian, np.ix_(active, active)
        hessian, total = whole[kept], identified(self.loss, whole, active & problem.free)[kept]
        ridge = lam * penalty.l2[active] * (hessian.diagonal() if problem.rescaled else 1.0)
        total += np.diag(ridge + 1e-10 * hessian.diagonal())
        if penalty.groups is not None:
            sizes = np.where(penalty.sizes(beta) > 0, penalty.sizes(beta), 1.0)
            bend, groups = penalty.bends(beta, lam)[active], penalty.groups[active]
            radial = np.sqrt(bend) * (beta / sizes)[active]
            total += np.diag(bend) - (groups[:, None] == groups) * np.outer(radial, radial)
        return float(np.trace(np.linalg.solve(total, hessian)))
