"""Solutions along a path, in the units of the data."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.estimation.criteria import Candidates
from penreg.estimation.degrees_of_freedom import degrees_of_freedom
from penreg.estimation.fitted_path import LinearFits
from penreg.losses import Loss
from penreg.solvers.path_solution import PathSolution
from penreg.solvers.problem import Problem


@dataclass(frozen=True, eq=False)
class Fits(LinearFits):
    """The path driver's solutions.

    Attributes
    ----------
    shift : The part of each intercept that the problem took out beforehand.
    offered : The coefficients that the model could choose among, before any pilot narrowed them.
    bounds : The bounds on each column, in the units of the data.
    blend : The share of the penalized fit, if it is blended with an unpenalized refit.
    penalized : The fits before that blend.
    latent : The path that was solved, if it has copies of columns for the sake of hierarchy.
    """

    problem: Problem
    solution: PathSolution
    loss: Loss
    shift: Vector
    offered: Mask
    bounds: Matrix | None
    blend: float = 1.0
    penalized: "Fits | None" = None
    latent: "Fits | None" = None

    @property
    def unrelaxed(self) -> "Fits":
        """The fits that made the selection."""
        return self if self.penalized is None else self.penalized

    def __post_init__(self) -> None:
        path = self.solution
        kkt = path.violations / np.where(path.lams > 0, path.lams, 1.0)
        vars(self).update(
            lams=path.lams, converged=path.converged, kkt=kkt, stop_reason=path.stop_reason
        )

    @cached_property
    def columns(self) -> Indices:  # type: ignore[override]
        """The columns of the design that are ever nonzero."""
        columns = np.unique(self.solution.columns // self.loss.outputs)
        return columns[columns < self.problem.columns.p]

    @cached_property
    def _table(self) -> Matrix:
        """The standardized coefficients by `lam`, output and column; the intercept's is last."""
        columns, outputs = np.divmod(self.solution.columns, self.loss.outputs)
        table = np.zeros((len(self), self.loss.outputs, len(self.columns) + 1))
        table[:, outputs, np.searchsorted(self.columns, columns)] = self.solution.betas
        return table

    @cached_property
    def slopes(self) -> Matrix:  # type: ignore[override]
        """The coefficients of `columns`, by `lam`, output and column."""
        slopes = self._table[..., :-1] / self.problem.columns.scale[self.columns]
        if self.loss.redundant_outputs and self.bounds is None:
            return slopes - self._common_parts(slopes)
        if self.bounds is not None:
            for bound in self.bounds[:, self.columns]:
                slopes = np.where(np.abs(slopes - bound) < 1e-14 * np.abs(slopes), bound, slopes)
        return slopes

    def _common_parts(self, slopes: Matrix) -> Matrix:
        """Return what to take from all of a column's outputs, where that changes nothing.

        Unpenalized columns are made to sum to zero. The lasso is flat between the two middle
        coefficients of an even number, and takes their midpoint.
        """
        penalty, firsts = self.problem.penalty, self.columns * self.loss.outputs
        free = self.problem.free[firsts] | (self.lams == 0)[:, None, None]
        flat = penalty.kind.convex and penalty.groups is None and not penalty.l2.any()
        same = flat and np.ptp(penalty.l1.reshape(-1, self.loss.outputs), axis=1).max() == 0
        middle = np.median(slopes, axis=1, keepdims=True) if same else 0.0
        return np.where(free, slopes.mean(axis=1, keepdims=True), middle)

    @cached_property
    def intercepts(self) -> Matrix:  # type: ignore[override]
        """The intercepts, by `lam` and output."""
        if not self.problem.columns.intercept:
            return np.zeros((len(self), self.loss.outputs))
        values = (
            self.shift
            + self._table[..., -1]
            - self.slopes @ self.problem.columns.centre[self.columns]
        )
        return (
            values - values.mean(axis=1, keepdims=True) if self.loss.redundant_outputs else values
        )

    @property
    def deviance(self) -> Vector:
        """The deviance at each `lam`."""
        return self.loss.deviance(self.solution.losses)

    @property
    def intercept_df(self) -> int:
        """The degrees of freedom of the intercepts."""
        return self.problem.columns.intercept * (self.loss.outputs - self.loss.redundant_outputs)

    @cached_property
    def df(self) -> Vector:
        """The degrees of freedom at each `lam`, the intercept included."""
        return self.df_at(np.arange(len(self)))

    def solved_at(self, position: int) -> tuple["Fits", int]:
        """Return the fits whose objective a solution minimizes, and its place among them."""
        if self.latent is None or self.lams[position] == 0:
            return self, position
        return self.latent, int(np.flatnonzero(self.latent.lams == self.lams[position])[0])

    def df_at(self, positions: Indices) -> Vector:
        """Return the degrees of freedom at some places."""
        if self.latent is None:
            df = degrees_of_freedom(self.problem, self.solution, positions)
        else:
            solved = map(self.solved_at, positions.tolist())
            each = (
                degrees_of_freedom(one.problem, one.solution, np.array([k])) for one, k in solved
            )
            df = np.concatenate([np.zeros(0), *each])
        if self.blend < 1:
            free = replace(self.solution, lams=0 * self.lams)
            df = self.blend * df + (1 - self.blend) * degrees_of_freedom(
                self.problem, free, positions
            )
        return df

    def candidates(self) -> Candidates:
        """Return what the information criteria need."""
        penalized, groups = self.offered & ~self.problem.free, self.problem.penalty.groups
        units = np.arange(len(penalized)) if groups is None else groups
        counted = penalized[self.solution.columns] & (self.solution.betas != 0)
        chosen = np.array([len(np.unique(units[self.solution.columns[row]])) for row in counted])
        pool, most = len(np.unique(units[penalized])), int(self.offered.sum())
        return Candidates(self.loss, self.deviance, self.df, chosen, pool, most)
