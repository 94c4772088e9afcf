"""What the path driver returns."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from penreg.arrays import Indices, Mask, Matrix, Vector


class History(NamedTuple):
    """The objective after 0, 1, ... steps. After k, it is within ``gap/(k + 1)`` of the least."""

    objectives: Vector
    gap: float


@dataclass(frozen=True, eq=False)
class PathSolution:
    """Standardized solutions along a path, stored for the columns that are ever nonzero.

    Attributes
    ----------
    columns : Those columns.
    betas : A row for each `lam`, and a column for each of `columns`.
    violations : The largest violation of the KKT conditions, over all columns.
    stop_reason : Why the path ends before the last `lam` asked for, if it does.
    histories : By `lam`, the steps of an algorithm that records them.
    """

    lams: Vector
    columns: Indices
    betas: Matrix
    losses: Vector
    violations: Vector
    converged: Mask
    stop_reason: str | None = None
    histories: dict[float, History] = field(default_factory=dict)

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
            histories=self.histories,
        )

    def followed_by(self, *others: "PathSolution") -> "PathSolution":
        """Return this path and then others."""
        paths = [self, *others]
        columns = np.unique(np.concatenate([path.columns for path in paths]))
        betas = [np.zeros((len(path.lams), len(columns))) for path in paths]
        for path, rows in zip(paths, betas, strict=True):
            rows[:, np.searchsorted(columns, path.columns)] = path.betas
        return PathSolution(
            lams=np.concatenate([path.lams for path in paths]),
            columns=columns,
            betas=np.vstack(betas),
            losses=np.concatenate([path.losses for path in paths]),
            violations=np.concatenate([path.violations for path in paths]),
            converged=np.concatenate([path.converged for path in paths]),
            histories=self.histories,
        )


def capped(max_selected: int | None) -> str:
    """Return the `stop_reason` of a path that ends at its limit on the selected columns."""
    return f"capped: the next fit selects more than max_selected={max_selected}"
