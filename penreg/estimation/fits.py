"""Solutions along a path, in the units of the data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.estimation.degrees_of_freedom import degrees_of_freedom
from penreg.losses import Loss
from penreg.solvers.path_solution import PathSolution
from penreg.solvers.problem import Problem
from penreg.tuning.criteria import Candidates


@dataclass(frozen=True, eq=False)
class Fits:
    """A solved path.

    Attributes
    ----------
    shift : The part of the intercept that the problem took out beforehand.
    offered : The columns that the model could choose among, before any pilot narrowed them.
    """

    problem: Problem
    solution: PathSolution
    loss: Loss
    shift: float
    offered: Mask

    def __len__(self) -> int:
        return len(self.lams)

    @property
    def lams(self) -> Vector:
        """The values of `lam`, in decreasing order."""
        return self.solution.lams

    @cached_property
    def columns(self) -> Indices:
        """The columns of the design that are ever nonzero."""
        return self.solution.columns[self.solution.columns < self.problem.columns.p]

    @cached_property
    def slopes(self) -> Matrix:
        """Their coefficients, with a row for each `lam`."""
        return (
            self.solution.betas[:, : len(self.columns)] / self.problem.columns.scale[self.columns]
        )

    @cached_property
    def intercepts(self) -> Vector:
        """The intercept at each `lam`."""
        at_centre = self.solution.betas[:, len(self.columns) :].sum(axis=1)
        return self.shift + at_centre - self.slopes @ self.problem.columns.centre[self.columns]

    @property
    def nonzero(self) -> Indices:
        """The number of nonzero coefficients, without the intercept."""
        return np.count_nonzero(self.slopes, axis=1)

    @property
    def deviance(self) -> Vector:
        """The deviance at each `lam`."""
        return self.loss.deviance(self.solution.losses)

    @property
    def kkt(self) -> Vector:
        """The largest violation of the optimality conditions, over `lam` where that is positive."""
        return self.solution.violations / np.where(self.lams > 0, self.lams, 1.0)

    @cached_property
    def df(self) -> Vector:
        """The degrees of freedom at each `lam`, the intercept included."""
        return degrees_of_freedom(self.problem, self.solution, np.arange(len(self)))

    def df_at(self, position: int) -> float:
        """Return the degrees of freedom at one `lam`."""
        return float(degrees_of_freedom(self.problem, self.solution, np.array([position]))[0])

    def linear(self, X: Matrix, rows: Indices) -> Matrix:
        """Return the linear predictors of some rows, without offset, with a row for each `lam`."""
        return self.slopes @ X[np.ix_(rows, self.columns)].T + self.intercepts[:, None]

    def candidates(self) -> Candidates:
        """Return what the information criteria need."""
        penalized = self.offered & ~self.problem.free
        chosen = np.count_nonzero(self.slopes[:, penalized[self.columns]], axis=1)
        pool, most = int(penalized.sum()), int(self.offered.sum())
        return Candidates(self.loss, self.deviance, self.df, chosen, pool, most)
