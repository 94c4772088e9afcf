"""Sparse least squares at eight values of `lam` at once.

A sweep of sparse columns spends its time fetching rows. Eight residuals side by side fill one
cache line, so they cost little more than one.
"""

import math

import numpy as np

from penreg.arrays import Matrix, Vector
from penreg.kernels.lanes import LANES
from penreg.solvers.newton import NewtonSolver
from penreg.solvers.objective import Iterate
from penreg.solvers.problem import Problem
from penreg.solvers.quadratic.sweep import SweepQuadratic
from penreg.solvers.restricted import Solution


class BatchedSolver(NewtonSolver):
    """Sweeps in batches while they converge quickly, and then takes one `lam` at a time."""

    _quadratic: SweepQuadratic
    _converges = True

    @staticmethod
    def suits(problem: Problem, quadratic: object) -> bool:
        """Return whether the problem is convex least squares of one response, solved by sweeps."""
        plain = problem.convex and problem.loss.quadratic and problem.loss.outputs == 1
        return plain and isinstance(quadratic, SweepQuadratic)

    def solve(self, lams: Vector) -> list[Solution]:
        if not self._converges or not 2 < len(lams) <= LANES or self.control.polish:
            return super().solve(lams)
        last, objective, tol = self._past[-1][1], self._objective, self.control.tol
        if self._quadratic_width < len(self.norms):
            self._refresh_hessian(last)
        self._quadratic.anchor(last.beta, last.score)
        # As in Newton's steps, the coefficients too must be within tol.
        bounds = tol * np.minimum(lams, self._unit * self.norms.min())
        betas = self._quadratic.solve_batched(self.penalty, lams, self._starts(lams), 2 * bounds)
        etas = self.problem.offset + self.working.times(betas)
        residuals = self.problem.loss.residual(etas)
        points = list(map(Iterate, betas, etas, residuals, self.working.products(residuals)))
        solutions, self._batch = [], []
        for lam, bound, point in zip(lams.tolist(), bounds, points, strict=True):
            worst = float(objective.violations(point, lam).max())
            if worst <= bound:
                floor = objective.floor(point)
                solution = Solution(lam, point.beta, objective.loss(point), worst, floor, True)
            else:
                self._converges &= worst < 10 * bound
                point, solution = self._solve_one(lam, [(lam, point)], self._ever_active)
            self._batch.append((lam, point))
            solutions.append(solution)
        return solutions

    def _starts(self, lams: Vector) -> Matrix:
        """Return warm starts, extrapolated from the last two solutions without sign changes."""
        (earlier, before), (latest, last) = self._past[-2:][0], self._past[-1]
        ratios = np.zeros(len(lams))
        if latest < earlier < math.inf:
            ratios = np.minimum((latest - lams) / (earlier - latest), 2 * LANES)
        starts = last.beta + np.outer(ratios, last.beta - before.beta)
        return np.clip(starts * (starts * last.beta > 0), *self.penalty.limits)
