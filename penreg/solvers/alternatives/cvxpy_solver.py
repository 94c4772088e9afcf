"""The problem restated in cvxpy, as a solver and as an independent check."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from penreg.arrays import Vector
from penreg.errors import missing_extra
from penreg.solvers.edges import Edges
from penreg.solvers.matrix.working_set import WorkingSet
from penreg.solvers.path_solution import PathSolution
from penreg.solvers.problem import Control, Problem
from penreg.solvers.sparse_group_penalty import SparseGroupPenalty

# An interior-point method is quick and a first-order one more accurate, on exponential cones.
_ATTEMPTS: list[dict[str, Any]] = [
    {"solver": "CLARABEL", "tol_gap_abs": 1e-13, "tol_gap_rel": 1e-13, "tol_feas": 1e-13},
    {"solver": "SCS", "eps": 1e-11, "max_iters": 20_000},
]
# The means stay this many units of η within their edges, which cvxpy's tolerance would cross.
_MARGIN = 1e-10


def _import_cvxpy() -> Any:
    try:
        import cvxpy
    except ImportError:
        raise missing_extra("This", "cvxpy") from None
    return cvxpy


class ConvexProblem:
    """The loss, a weighted sum of norms and a ridge part, over the allowed coefficients."""

    def __init__(self, problem: Problem) -> None:
        self._cp, self._problem = _import_cvxpy(), problem
        self.members = np.flatnonzero(problem.allowed)
        self.penalty = problem.penalty.on(self.members)
        self._working = WorkingSet(problem.columns, problem.loss.outputs)
        self._working.add(self.members)

    def loss_and_score(self, beta: Vector) -> tuple[float, Vector]:
        """Return the loss and minus its gradient."""
        loss, eta = self._problem.loss, self._problem.offset + self._working.times(beta)
        return loss.value(eta), self._working.products(loss.residual(eta))

    def _eta(self, beta: Any) -> Any:
        cp, columns, count = self._cp, self._problem.columns, self._problem.loss.outputs
        parts = []
        for k in range(count):
            own = np.flatnonzero(self.members % count == k)
            stored, shift = columns.rows_of(self.members[own] // count)
            parts.append(stored.T @ beta[own] - shift @ beta[own])
        return self._problem.offset + (parts[0] if count == 1 else cp.vstack(parts))

    def solve(self, level: Vector, ridge: Vector, accurate: Vector) -> tuple[Vector, Vector]:
        """Return cvxpy's solution and its violations, trying harder if one is above `accurate`."""
        cp = self._cp
        if not len(self.members):
            return np.zeros(0), np.zeros(0)
        # In these units the problem is well scaled, whatever the units of the data.
        loss = self._problem.loss
        beta = cp.multiply(
            (loss.unit or 1.0) / self._problem.norms[self.members], cp.Variable(len(self.members))
        )
        eta = self._eta(beta)
        ridge_part = cp.sum_squares(cp.multiply(np.sqrt(ridge / 2), beta))
        cost = loss.convex_form(cp, eta) + self.penalty.convex_form(cp, beta, level) + ridge_part
        lower, upper = self.penalty.limits
        limited = [
            (np.flatnonzero(np.isfinite(lower)), -1, lower),
            (np.flatnonzero(np.isfinite(upper)), 1, upper),
        ]
        constraints = [
            sign * beta[some] <= sign * bound[some] for some, sign, bound in limited if len(some)
        ]
        edges = [
            (inwards, inwards * (eta - edge) / loss.unit >= _MARGIN)
            for inwards, edge in zip((1, -1), loss.edges, strict=True)
            if np.isfinite(edge)
        ]
        constraints += [constraint for _, constraint in edges]
        program = cp.Problem(cp.Minimize(cost / (loss.unit * loss.magnitude or 1.0)), constraints)
        found: list[tuple[Vector, Vector]] = []
        for options in _ATTEMPTS:
            try:
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Solution may be inaccurate")
                    program.solve(**options)
            except cp.SolverError:
                continue
            if beta.value is not None:
                duals = np.zeros(self._problem.columns.n)
                for inwards, constraint in edges:
                    duals += inwards * np.maximum(constraint.dual_value, 0)
                found.append(self._cleaned(beta.value, level, ridge, loss.magnitude * duals))
                if np.all(found[-1][1] <= accurate):
                    break
        if not found:
            raise RuntimeError(f"cvxpy found no solution ({program.status}). Use solver='auto'.")
        return min(found, key=lambda pair: pair[1].max())

    def _cleaned(
        self, beta: Vector, level: Vector, ridge: Vector, multipliers: Vector
    ) -> tuple[Vector, Vector]:
        """Round the coefficients that are within tolerance of zero or of a bound."""
        tangent = self.penalty.tangent(level, ridge)
        near = 1e-6 * self._problem.loss.unit / self._problem.norms[self.members]
        for bound in tangent.limits:
            beta = np.where(np.abs(beta - bound) < near, bound, beta)
        sizes = np.abs(beta) if isinstance(tangent, SparseGroupPenalty) else tangent.sizes(beta)
        beta = np.where((sizes < near) & (level > 0), 0.0, beta)
        loss, offset = self._problem.loss, self._problem.offset
        if not loss.has_edges:
            return beta, tangent.violations(beta, self.loss_and_score(beta)[1], 1.0)
        beta = beta * Edges(self._problem, self._working).share_inside(beta)
        active = multipliers * loss.on_edge(offset + self._working.times(beta))
        score = self.loss_and_score(beta)[1] + self._working.products(active)
        return beta, tangent.violations(beta, score, 1.0)

    def bounds(self, lam: float, tol: float) -> Vector:
        """Return the violations that `tol` allows. At ``lam=0`` they go by each column's size."""
        norms = self._problem.norms[self.members]
        return tol * (np.full(len(norms), lam) if lam else self._problem.loss.magnitude * norms)


def cvxpy_path(
    problem: Problem, lams: Vector, control: Control, tick: Callable[[int], None]
) -> PathSolution:
    """Solve a convex problem at each `lam`, in cvxpy."""
    convex, betas, worst, converged = ConvexProblem(problem), [], [], []
    for lam in lams.tolist():
        bounds = convex.bounds(lam, control.tol)
        beta, violations = convex.solve(lam * convex.penalty.l1, lam * convex.penalty.l2, bounds)
        betas.append(beta)
        worst.append(violations.max(initial=0.0))
        converged.append(np.all(violations <= bounds))
        tick(1)
    losses = np.array([convex.loss_and_score(beta)[0] for beta in betas])
    return PathSolution(
        lams, convex.members, np.array(betas), losses, np.array(worst), np.array(converged)
    )
