"""The estimator of sparse distance-weighted discrimination."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from penreg.errors import NoEstimateError
from penreg.estimation.estimator import Estimator
from penreg.solvers.path_solution import PathSolution
from penreg.solvers.problem import Control, Problem
from penreg.solvers.proximal import ZeroSumPenalty


@dataclass(frozen=True, eq=False)
class DWDEstimator(Estimator):
    """The lasso's estimator, with the sparse group penalty on coefficients that sum to zero."""

    l1_ratio: float = 0.0

    @cached_property
    def base(self) -> Problem:
        problem, classes = super().base, self.loss.outputs
        lasso, groups = problem.penalty, np.arange(len(problem.allowed)) // classes
        penalty = ZeroSumPenalty(
            lasso.kind, lasso.l1, lasso.l2, groups, share=self.l1_ratio, classes=classes
        )
        return replace(problem, penalty=penalty)

    def _unpenalized(self, control: Control) -> PathSolution:
        raise NoEstimateError(
            "Distance-weighted discrimination has no fit at lam=0: the penalty is what sets the "
            "scale of its margins. Use a small positive lam."
        )
