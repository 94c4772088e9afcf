"""The graphical lasso's objective, tr(S·Θ) − log det Θ + Σ levelᵢⱼ·|Θᵢⱼ|, and its solutions."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from penreg.arrays import Matrix
from penreg.errors import NoEstimateError
from penreg.solvers.path_solution import History

NO_ESTIMATE = (
    "The precision matrix has no finite estimate: the covariance is singular where the penalty "
    "does not reach. Use a larger lam, or penalize every pair."
)


@dataclass(frozen=True, eq=False)
class Graph:
    """The solution at one `lam`.

    Attributes
    ----------
    precision : A SciPy sparse matrix, on the scale on which the penalty acts.
    violation : The largest violation of the optimality conditions.
    """

    lam: float
    precision: Any
    log_det: float
    violation: float
    converged: bool
    history: History | None = None

    @property
    def kkt(self) -> float:
        """The violation over `lam`."""
        return self.violation / (self.lam or 1)

    @property
    def edges(self) -> int:
        """The number of edges in the graph."""
        return int(self.precision.nnz - self.precision.shape[0]) // 2

    def misfit(self, sample: Matrix) -> float:
        """Return tr(S·Θ) − log det Θ."""
        return float(self.precision.multiply(sample).sum()) - self.log_det


def inverted(matrix: Matrix) -> tuple[Matrix, float]:
    """Return the inverse of a positive definite matrix, and the log of its own determinant."""
    from scipy.linalg.lapack import dpotrf, dpotri

    root, failed = dpotrf(matrix)
    if failed or not np.all(root.diagonal() ** 2 > 1e-13 * matrix.diagonal()):
        raise NoEstimateError(NO_ESTIMATE)
    upper = dpotri(root)[0]
    return np.ascontiguousarray(upper + np.triu(upper, 1).T), 2 * float(
        np.log(root.diagonal()).sum()
    )


def violation(sample: Matrix, levels: Matrix, precision: Matrix, covariance: Matrix) -> float:
    """Return the largest distance of a score from the penalty's subgradients."""
    score, used = covariance - sample, precision != 0
    gaps = np.abs(score) - levels
    gaps[used] = np.abs(score[used] - np.copysign(levels[used], precision[used]))
    return max(float(gaps.max()), 0.0)
