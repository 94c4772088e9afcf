"""The solutions along a path: all at once if the problem is convex, and else one after another."""

from dataclasses import dataclass

import numpy as np

from penreg.arrays import Matrix, Vector
from penreg.models.glm.dask.descent import Descent
from penreg.models.glm.dask.lockstep import Point, Request, Steps, together
from penreg.progress import Tick
from penreg.solvers.path_solution import PathSolution, capped
from penreg.solvers.problem import Control, Problem
from penreg.solvers.restricted import Solution


@dataclass(frozen=True, eq=False)
class Path:
    """The way down from `null`, the fit of the unpenalized columns. It ends as in memory."""

    problem: Problem
    control: Control
    null: Point
    stops_when_saturated: bool
    max_selected: int | None
    tick: Tick

    def at_once(self, lams: Vector, starts: Matrix | None) -> Steps[PathSolution]:
        """Solve a convex problem at every `lam` in the same passes."""
        each = [
            self._convex(lam, None if starts is None else starts[k])
            for k, lam in enumerate(lams.tolist())
        ]
        solutions = yield from together(each)
        for k, solution in enumerate(solutions):
            if reason := self._stop_reason(solution):
                return collected(solutions[:k], reason)
        return collected(solutions, None)

    def _convex(self, lam: float, start: Vector | None) -> Steps[Solution]:
        problem, point, solution = self.problem, self.null, self._null_at(lam)
        if solution is None and start is not None:
            start = np.clip(start * problem.allowed, *problem.penalty.limits)
            (trial,) = yield [Request(point.training, start, False, lam, 2 * point.value)]
            point = trial if trial.feasible and trial.shared is not None else point
        if solution is None:
            _, solution = yield from Descent(problem, lam, self.control, self.null).solve(point)
        self.tick(1)
        return solution

    def in_turn(self, lams: Vector) -> Steps[PathSolution]:
        """Start each `lam` at the solution before it, which decides among local solutions."""
        problem, point, ever_active = self.problem, self.null, self.null.beta != 0
        least_loss = self._least_loss if problem.loss.separable() else -np.inf
        solutions: list[Solution] = []
        for lam in lams.tolist():
            if point is not self.null or (solution := self._null_at(lam)) is None:
                descent = Descent(problem, lam, self.control, self.null, ever_active, least_loss)
                point, solution = yield from descent.solve(point)
            if reason := self._stop_reason(solution):
                return collected(solutions, reason)
            solutions.append(solution)
            ever_active = ever_active | (point.beta != 0)
            self.tick(1)
        return collected(solutions, None)

    def _null_at(self, lam: float) -> Solution | None:
        """Return the null fit if it solves `lam`, so that rounding lets no column in."""
        problem, null = self.problem, self.null
        violations = problem.penalty.violations(null.beta, null.score * problem.allowed, lam)
        if np.any(violations[~problem.free] > self.control.aim * lam):
            return None
        return Solution(lam, null.beta, null.value, float(violations.max()), 0.0, True)

    @property
    def _least_loss(self) -> float:
        # A concave penalty is flat for large coefficients, so its fits diverge sooner.
        unexplained = 1e-3 if self.problem.penalty.kind.convex else 1e-2
        return unexplained * self.null.value if self.stops_when_saturated else -np.inf

    def _stop_reason(self, solution: Solution) -> str | None:
        """Return the reason to end the path before this solution, if there is one."""
        problem, loss = self.problem, self.problem.loss
        if solution.diverged:
            return f"no finite solution: {loss.divergence}"
        selected = solution.beta.reshape(-1, loss.outputs)[:-1].any(axis=1).sum()
        if self.max_selected is not None and selected > self.max_selected:
            return capped(self.max_selected)
        full = np.count_nonzero(solution.beta) >= loss.cells - 1 and not problem.penalty.l2.any()
        if solution.loss < self._least_loss and (loss.separable() or full):
            return "saturated: the fit all but reproduces the response"
        return None


def collected(solutions: list[Solution], stop_reason: str | None) -> PathSolution:
    """Return solutions, each with all the coefficients, as a path."""
    width = len(solutions[0].beta) if solutions else 0
    return PathSolution(
        lams=np.array([one.lam for one in solutions]),
        columns=np.arange(width),
        betas=np.array([one.beta for one in solutions]).reshape(len(solutions), width),
        losses=np.array([one.loss for one in solutions]),
        violations=np.array([one.violation for one in solutions]),
        converged=np.array([one.converged for one in solutions], dtype=bool),
        stop_reason=stop_reason,
    ).at(np.arange(len(solutions)))
