"""A penalized problem on the standardized scale."""

from dataclasses import dataclass
from functools import cached_property

from penreg.arrays import Mask, Matrix, Vector
from penreg.losses import Loss
from penreg.solvers.algorithms import Algorithm
from penreg.solvers.column_penalty import ColumnPenalty
from penreg.solvers.matrix.columns import Columns


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimize ``loss(offset + columns·β) + penalty(β)``.

    With K outputs, coefficient j·K + k is column j's effect on output k.

    Attributes
    ----------
    allowed : The columns whose coefficients may leave zero.
    rescaled : Whether each column's penalty is rescaled by the loss's curvature along it.
    """

    columns: Columns
    loss: Loss
    offset: Vector
    penalty: ColumnPenalty
    allowed: Mask
    rescaled: bool = False

    @cached_property
    def norms(self) -> Vector:
        """The size of each coefficient's column."""
        return self.columns.norms.repeat(self.loss.outputs)

    @cached_property
    def reaches(self) -> Vector:
        """The largest size of each coefficient's score, or its group's, at a residual of size 1."""
        return self.penalty.dual_norms(self.norms * self.allowed)

    def scores(self, residuals: Matrix) -> Matrix:
        """Return every coefficient's score, for each of several residuals."""
        products = self.columns.products(residuals.reshape(-1, self.columns.n))
        by_output = products.reshape(len(residuals), self.loss.outputs, -1)
        return by_output.transpose(0, 2, 1).reshape(len(residuals), -1)

    @property
    def free(self) -> Mask:
        """The allowed columns that bear no penalty."""
        return self.allowed & (self.penalty.l1 == 0) & (self.penalty.l2 == 0)

    @property
    def convex(self) -> bool:
        """Whether the solution is the minimum of one convex objective."""
        return self.penalty.kind.convex and not self.rescaled


@dataclass(frozen=True)
class Control:
    """When to stop at one `lam`: at a relative violation of `tol`, or after `max_iter` steps.

    With `polish`, the steps go on to `aim`.
    """

    tol: float = 1e-6
    max_iter: int = 1000
    polish: bool = False
    solver: str = "auto"
    algorithm: Algorithm | None = None

    @property
    def stops_early(self) -> bool:
        """Whether the user set the algorithm's number of steps, and so does not ask for `tol`."""
        return self.algorithm is not None and self.algorithm.steps is not None

    @property
    def most_steps(self) -> int:
        """The limit on the algorithm's steps, of which hundreds do the work of one of Newton's."""
        return getattr(self.algorithm, "steps", None) or 200 * self.max_iter

    @property
    def aim(self) -> float:
        """The relative violation that exact solves leave: far below `tol`, at no extra cost."""
        return min(1e-3 * self.tol, 1e-9)

    def slack(self, exact: bool) -> float:
        """Return a subproblem's relative KKT tolerance, for an exact solver or for sweeps."""
        return self.aim if exact else self.aim / 4 if self.polish else self.tol / 4
