"""What the path driver returns."""

from dataclasses import dataclass

import numpy as np

from penreg.arrays import Indices, Mask, Matrix, Vector


@dataclass(frozen=True, eq=False)
class PathSolution:
    """Standardized solutions along a path, stored for the columns that are ever nonzero.

    Attributes
    ----------
    columns : Those columns.
    betas : A row for each `lam`, and a column for each of `columns`.
    violations : The largest violation of the optimality conditions, over all columns.
    stop_reason : Why the path ends before the last `lam` asked for, if it does.
    """

    lams: Vector
    columns: Indices
    betas: Matrix
    losses: Vector
    violations: Vector
    converged: Mask
    stop_reason: str | None = None

    def at(self, positions: Indices) -> "PathSolution":
        """Return the solutions at some of the places."""
        betas = self.betas[positions]
        used = betas.any(axis=0)
        return PathSolution(
            lams=self.lams[positions],
            columns=self.columns[used],
            betas=betas[:, used],
            losses=self.losses[positions],
            violations=self.violations[positions],
            converged=self.converged[positions],
            stop_reason=self.stop_reason,
        )

    def followed_by(self, other: "PathSolution") -> "PathSolution":
        """Return this path and then another."""
        columns = np.union1d(self.columns, other.columns)
        betas = np.zeros((len(self.lams) + len(other.lams), len(columns)))
        betas[: len(self.lams), np.searchsorted(columns, self.columns)] = self.betas
        betas[len(self.lams) :, np.searchsorted(columns, other.columns)] = other.betas
        return PathSolution(
            lams=np.append(self.lams, other.lams),
            columns=columns,
            betas=betas,
            losses=np.append(self.losses, other.losses),
            violations=np.append(self.violations, other.violations),
            converged=np.append(self.converged, other.converged),
        )
