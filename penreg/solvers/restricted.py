"""The interface of a solver for the problem restricted to a working set."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from penreg.arrays import EPS, Indices, Matrix, Vector
from penreg.solvers.column_penalty import ColumnPenalty
from penreg.solvers.matrix.working_set import WorkingSet
from penreg.solvers.path_solution import History
from penreg.solvers.problem import Control, Problem
from penreg.solvers.quadratic.gram import GramQuadratic
from penreg.solvers.quadratic.group import GroupQuadratic
from penreg.solvers.quadratic.sparse_group import SparseGroupQuadratic
from penreg.solvers.sparse_group_penalty import SparseGroupPenalty

# A gradient is trusted to this fraction of the size of the terms that it sums.
ROUNDING = 32 * EPS


@dataclass(slots=True, eq=False)
class Solution:
    """The solution at one `lam`, over the working set as it then stood.

    Attributes
    ----------
    loss : The value of the loss.
    violation : The largest violation of the KKT conditions.
    floor : The rounding error of the gradient along a column of unit size.
    diverged : Whether the iterates diverge from here, so that there is no solution.
    """

    lam: float
    beta: Vector
    loss: float
    violation: float
    floor: float
    converged: bool
    diverged: bool = False
    history: History | None = None


def quadratic_for(penalty: ColumnPenalty, room: int) -> GramQuadratic:
    """Return an empty quadratic of the kind that a penalty needs."""
    if isinstance(penalty, SparseGroupPenalty):
        return SparseGroupQuadratic(room)
    return (GramQuadratic if penalty.groups is None else GroupQuadratic)(room)


class RestrictedSolver(ABC):
    """Solves the problem with every coefficient outside the working set held at zero."""

    # A loss below this marks a fit that separates the classes, and ends the path.
    least_loss = -math.inf

    def __init__(self, problem: Problem, control: Control, working: WorkingSet) -> None:
        self.problem, self.control, self.working = problem, control, working
        self._list_members()

    def skips_screening(self, ratio: float) -> bool:
        """Say whether to take every column at once, if `lam` falls to `ratio` of its largest."""
        return False

    @property
    def batch_size(self) -> int:
        """How many values of `lam` to take at once, if no column is left to check; or 0."""
        return 0

    def _list_members(self) -> None:
        members = self.working.members
        self.penalty = self.problem.penalty.on(members)
        self.norms = self.problem.norms[members]
        # Sweeps visit the intercept, and then the columns from left to right.
        self.sequence = np.argsort((members + self.working.outputs) % len(self.problem.allowed))

    def extend(self, new: Indices) -> None:
        """Add columns to the working set."""
        self.working.add(new)
        self._list_members()

    def new_quadratic(self) -> GramQuadratic:
        """Return an empty quadratic."""
        return quadratic_for(self.penalty, self.working.room)

    def grow(self, quadratic: GramQuadratic, cross: Matrix, score: Vector) -> None:
        """Add the newest members to a quadratic."""
        quadratic.extend(cross, score)
        quadratic.set_penalty(self.penalty)

    def padded(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return coefficients from a smaller working set, with zeros for the later columns."""
        return np.concatenate([values, np.zeros(len(self.norms) - len(values), values.dtype)])

    @abstractmethod
    def solve(self, lams: Vector) -> list[Solution]:
        """Solve at each `lam` in turn, perhaps stopping after one that ends the path."""

    @abstractmethod
    def residuals(self) -> Matrix:
        """Return minus the loss's gradient in η, with a row for each solution of the last call."""

    @abstractmethod
    def keep(self, count: int) -> None:
        """Go on from the first `count` solutions of the last call, and forget the others."""
