"""The degrees of freedom of a fit: the trace of its hat matrix on the selected columns."""

from collections.abc import Iterator

import numpy as np

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.solvers.matrix.working_set import WorkingSet, curvature_root, rooted
from penreg.solvers.path_solution import PathSolution
from penreg.solvers.problem import Problem

# Beyond this many sparse columns, each is counted as if it were orthogonal to the others.
_MOST_SPARSE = 3000


class PathCurvature:
    """The loss's Hessian in the coefficients that a path ever uses, and in its intercepts."""

    def __init__(self, problem: Problem, path: PathSolution) -> None:
        self._problem, self._path = problem, path
        self.is_intercept = (
            np.arange(len(problem.allowed)) >= problem.columns.p * problem.loss.outputs
        )
        self.members = np.union1d(path.columns, np.flatnonzero(problem.allowed & self.is_intercept))
        self.is_intercept = self.is_intercept[self.members]
        self.penalty = problem.penalty.on(self.members)
        self._whole: Matrix | None = None
        self._all = self.working_set(np.ones(len(self.members), dtype=bool))

    def betas(self, positions: Indices) -> Iterator[tuple[float, Vector]]:
        """Yield `lam` and the members' coefficients, at some places on the path."""
        places = np.searchsorted(self.members, self._path.columns)
        for i in positions:
            beta = np.zeros(len(self.members))
            beta[places] = self._path.betas[i]
            yield float(self._path.lams[i]), beta

    def working_set(self, active: Mask) -> WorkingSet:
        """Return some of the members as a linear map."""
        working = WorkingSet(self._problem.columns, self._problem.loss.outputs)
        working.add(self.members[active])
        return working

    def eta(self, beta: Vector) -> Vector:
        """Return the linear predictor."""
        return self._problem.offset + self._all.times(beta)

    def diagonal(self, beta: Vector) -> Vector:
        """Return the curvature along each member."""
        return self._all.squares(self._problem.loss.own_curvature(self.eta(beta)))

    def hessian(self, beta: Vector, active: Mask) -> Matrix:
        """Return the Hessian in some of the members."""
        loss, offset = self._problem.loss, self._problem.offset
        if loss.quadratic and len(active) <= min(offset.size, _MOST_SPARSE):
            if self._whole is None:
                self._whole = self._all.hessian(loss.curvature(offset), None)
            return self._whole[np.ix_(active, active)]
        eta = self.eta(beta)
        return self.working_set(active).hessian(loss.information(eta), loss.coupling(eta))


def degrees_of_freedom(problem: Problem, path: PathSolution, positions: Indices) -> Vector:
    """Return the degrees of freedom, the intercept included, at some places on a path.

    Where the penalty is not curved, that is the number of coefficients free to move. A ridge part
    or a group's norm adds curvature C to the loss's H, and then it is the trace of (H + C)⁻¹H.
    """
    loss, curved = problem.loss, PathCurvature(problem, path)
    penalty, counts = curved.penalty, []
    last, spectrum = np.zeros(0, dtype=bool), np.zeros(0)
    for lam, beta in curved.betas(positions):
        active = ((beta != 0) | curved.is_intercept) & (beta != penalty.limits).all(axis=0)
        flat = (lam * penalty.l2 == 0) & active
        # Where every output of a column is free, one of them is redundant.
        full = np.bincount(curved.members[flat] // loss.outputs) == loss.outputs
        free_df = flat.sum() - loss.redundant_outputs * full.sum()
        if penalty.groups is not None and lam > 0:
            counts.append(_with_groups(curved, lam, beta, active))
            continue
        if (active & ~flat).any() and not (loss.quadratic and np.array_equal(active, last)):
            last, spectrum = active, np.maximum(_spectrum(problem, curved, beta, active), 0)
        shrunk = (spectrum / (spectrum + lam)).sum() if (active & ~flat).any() else 0.0
        counts.append(free_df + shrunk)
    return np.array(counts, dtype=float)


def _with_groups(curved: PathCurvature, lam: float, beta: Vector, active: Mask) -> float:
    penalty = curved.penalty
    assert penalty.groups is not None
    sizes = np.where(penalty.sizes(beta) > 0, penalty.sizes(beta), 1.0)
    bend, groups = penalty.bends(beta, lam)[active], penalty.groups[active]
    radial, hessian = np.sqrt(bend) * (beta / sizes)[active], curved.hessian(beta, active)
    total = hessian - (groups[:, None] == groups) * np.outer(radial, radial)
    total.flat[:: len(total) + 1] += bend + lam * penalty.l2[active] + 1e-10 * hessian.diagonal()
    return float(np.trace(np.linalg.solve(total, hessian)))


def _spectrum(problem: Problem, curved: PathCurvature, beta: Vector, active: Mask) -> Vector:
    """Return the curvatures of the ridge columns per unit of ridge, net of the other columns."""
    ridge = (curved.penalty.l2 * (curved.diagonal(beta) if problem.rescaled else 1.0))[active]
    free, roots = ridge == 0, np.sqrt(ridge[ridge > 0])
    if problem.columns.sparse and len(ridge) > _MOST_SPARSE:
        return curved.diagonal(beta)[active][~free] / roots**2
    if len(ridge) <= problem.offset.size:
        hessian = curved.hessian(beta, active)
        cross = hessian[np.ix_(free, ~free)]
        rest = hessian[np.ix_(~free, ~free)]
        rest -= cross.T @ np.linalg.lstsq(hessian[np.ix_(free, free)], cross, rcond=1e-12)[0]
        return np.asarray(np.linalg.eigvalsh(rest / np.outer(roots, roots)), dtype=float)
    eta = curved.eta(beta)
    root = curvature_root(problem.loss.information(eta), problem.loss.coupling(eta))
    rows = rooted(curved.working_set(active).dense(), root)
    rest = rows[~free] / roots[:, None]
    rest -= np.linalg.lstsq(rows[free].T, rest.T, rcond=1e-6)[0].T @ rows[free]
    return np.asarray(np.linalg.eigvalsh(rest.T @ rest), dtype=float)
