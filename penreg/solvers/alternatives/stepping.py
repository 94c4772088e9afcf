"""The base of greedy pursuit and MIST, which work on all the columns without screening."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.solvers.matrix.working_set import WorkingSet
from penreg.solvers.objective import Iterate, Objective
from penreg.solvers.path_solution import History
from penreg.solvers.problem import Control, Problem
from penreg.solvers.restricted import RestrictedSolver, Solution

Start = Callable[[float], Vector]


class SteppingSolver(RestrictedSolver):
    """Solves at each `lam` from a warm start, or from the coefficients that `start` gives."""

    def __init__(
        self,
        problem: Problem,
        control: Control,
        working: WorkingSet,
        null: Vector,
        start: Start | None,
    ) -> None:
        super().__init__(problem, control, working)
        self.objective, self._beta, self._start = Objective(problem, working), null, start
        self.objective.total_curvature = self.objective.initial_curvature

    def extend(self, new: Indices) -> None:
        super().extend(new)
        self.objective.sync_members()

    def value(self, point: Iterate, lam: float) -> float:
        """Return the objective."""
        return self.objective.loss(point) + self.penalty.value(point.beta, lam)

    def is_solved(self, point: Iterate, lam: float) -> bool:
        """Return whether the KKT conditions hold."""
        objective, tol = self.objective, self.control.tol
        slack = np.maximum(tol * lam, objective.floor(point) * self.norms)
        return bool(np.all(objective.violations(point, lam) <= slack)) and objective.is_optimal(
            point, lam, tol
        )

    def is_on_edge(self, point: Iterate) -> bool:
        """Return whether a mean has reached an edge, along which these methods cannot move."""
        return self.problem.loss.has_edges and bool(self.problem.loss.on_edge(point.eta).any())

    @abstractmethod
    def descend(self, point: Iterate, lam: float) -> tuple[Iterate, Vector]:
        """Return the last point, and the objective at the start and after each step."""

    def gap_norms(self) -> Vector | None:
        """Return the penalized columns' norms in the bound on the optimality gap, if it has one."""
        return None

    def gap_constant(self, size: float) -> float:
        """Return k + 1 times the bound on the gap after k steps, for a solution of that size."""
        return 2 * size**2

    def _gap(self, point: Iterate, lam: float, solved: bool) -> float:
        gap_norms, penalized = self.gap_norms(), self.penalty.l1 > 0
        if gap_norms is None:
            return np.nan
        if solved:
            return self.gap_constant(float(gap_norms @ np.abs(point.beta[penalized])))
        # The solution's penalty is at most the objective less the loss's lower bound.
        room = self.value(point, lam) - self.problem.loss.least_value
        return self.gap_constant(room / lam * float((gap_norms / self.penalty.l1[penalized]).max()))

    def skips_screening(self, ratio: float) -> bool:
        return True

    def solve(self, lams: Vector) -> list[Solution]:
        solutions = []
        for lam in lams.tolist():
            start = self._beta if self._start is None else self._start(lam)[self.working.members]
            point, objectives = self.descend(self.objective.at(self.padded(start)), lam)
            self._beta, solved = point.beta, self.is_solved(point, lam)
            worst = float(self.objective.violations(point, lam).max(initial=0.0))
            found = self.objective.loss(point), worst, self.objective.floor(point), solved
            history = History(objectives, self._gap(point, lam, solved))
            solutions.append(Solution(lam, point.beta, *found, history=history))
        return solutions

    def residuals(self) -> Matrix:
        raise TypeError("No column lies outside the working set, so none needs a check.")

    def keep(self, count: int) -> None:
        return
