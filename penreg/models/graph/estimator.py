"""The graphical lasso on some rows, or on a covariance, along a path."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from penreg.arrays import EPS, Indices, Matrix, Vector
from penreg.estimation.grid import Grid, geometric
from penreg.models.graph.blocks import connected_blocks, solve_block
from penreg.models.graph.problem import Graph, inverted, violation
from penreg.models.graph.pursuit import pursue
from penreg.solvers.path_solution import History
from penreg.solvers.problem import Control


def moments(rows: Matrix, weights: Vector, mean: Vector | None = None) -> tuple[Vector, Matrix]:
    """Return the weighted mean, or the one given, and the 1/n covariance about it."""
    rows, shares = rows[weights > 0], weights[weights > 0] / weights.sum()
    mean = rows[0] + shares @ (rows - rows[0]) if mean is None else mean
    rooted = (rows - mean) * np.sqrt(shares)[:, None]
    return mean, rooted.T @ rooted


@dataclass(frozen=True, eq=False)
class GraphEstimator:
    """A 1/n covariance in the units of the data, and each entry's penalty factor.

    Attributes
    ----------
    n : The number of observations in the likelihood.
    """

    covariance: Matrix
    n: float
    factors: Matrix
    standardize: bool

    @cached_property
    def scale(self) -> Vector:
        """What each variable is divided by."""
        spread = np.sqrt(self.covariance.diagonal())
        return spread if self.standardize else np.ones(len(spread))

    @cached_property
    def sample(self) -> Matrix:
        """The covariance on the scale on which the penalty acts."""
        return np.ascontiguousarray(self.covariance / np.outer(self.scale, self.scale))

    def deviance(self, graph: Graph, covariance: Matrix) -> float:
        """Return minus twice the mean log-density of rows that have this covariance."""
        constant = len(covariance) * math.log(2 * math.pi) + 2 * np.log(self.scale).sum()
        return graph.misfit(covariance / np.outer(self.scale, self.scale)) + float(constant)

    def lams(self, grid: Grid) -> Vector:
        """Return the grid's values; by default from the smallest that leaves no edge."""
        if grid.lams is not None:
            return grid.lams
        pairs = (self.factors > 0) & ~np.eye(len(self.factors), dtype=bool)
        largest = float((np.abs(self.sample[pairs]) / self.factors[pairs]).max(initial=0.0))
        ratio = grid.min_ratio or (0.01 if self.n > len(self.factors) else 0.1)
        return geometric(largest * (1 + 4 * EPS) or 1.0, ratio, grid.count)

    def path(
        self, lams: Vector, control: Control, tick: Callable[[int], None] = lambda count: None
    ) -> list[Graph]:
        """Solve at each of the decreasing `lams`, each from the one before."""
        graphs: list[Graph] = []
        for lam in lams.tolist():
            graphs.append(self.solve(lam, graphs[-1] if graphs else None, control))
            tick(1)
        return graphs

    def solve(self, lam: float, start: Graph | None, control: Control) -> Graph:
        """Solve at one `lam`, from the solution at a larger one if there is one."""
        from scipy import sparse

        sample, forbidden = self.sample, np.isinf(self.factors)
        levels = np.where(forbidden, np.inf, lam * np.where(forbidden, 0, self.factors))
        slack = control.tol * lam or 1e-4 * control.tol * float(sample.diagonal().max())
        alone, history = np.diag(1 / (sample + levels).diagonal()), None
        before = alone if start is None else start.precision.toarray()
        if not levels.any():
            precision, blocks = inverted(sample)[0], [np.arange(len(sample))]
        elif control.algorithm is not None:
            precision, objectives = pursue(sample, levels, before, slack, control.most_steps)
            blocks, history = [np.arange(len(sample))], History(objectives, np.nan)
        else:
            precision, blocks = alone.copy(), connected_blocks(sample, levels)
            for block in map(_square, blocks):
                own = sample[block], levels[block], before[block]
                precision[block] = solve_block(*own, slack, control.max_iter)
        log_det, worst = float(np.log(alone.diagonal()).sum()), 0.0
        for block in map(_square, blocks):
            covariance, own_log_det = inverted(precision[block])
            log_det += own_log_det - float(np.log(alone[block].diagonal()).sum())
            worst = max(
                worst, violation(sample[block], levels[block], precision[block], covariance)
            )
        return Graph(lam, sparse.csr_array(precision), log_det, worst, worst <= slack, history)


def _square(members: Indices) -> tuple[Indices, ...]:
    return np.ix_(members, members)
