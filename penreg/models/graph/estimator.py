"""The graphical lasso on some rows, or on a covariance, along a path."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from penreg.arrays import EPS, Indices, Matrix, Vector
from penreg.errors import NoEstimateError, listing
from penreg.estimation.fitted_path import FitList
from penreg.estimation.grid import Grid, geometric
from penreg.estimation.subsample import Subsample
from penreg.models.graph.blocks import connected_blocks, solve_block
from penreg.models.graph.problem import Graph, inverted, violation
from penreg.models.graph.pursuit import pursue
from penreg.progress import Tick
from penreg.solvers.path_solution import History
from penreg.solvers.problem import Control
from penreg.tuning.estimator import PathEstimator
from penreg.tuning.folds import Fold
from penreg.tuning.options import FitOptions
from penreg.tuning.scores import FoldScore

_MOST_EXTENSIONS = 4


def moments(rows: Matrix, weights: Vector, mean: Vector | None = None) -> tuple[Vector, Matrix]:
    """Return the weighted mean, or the one given, and the 1/n covariance about it."""
    rows, shares = rows[weights > 0], weights[weights > 0] / weights.sum()
    mean = rows[0] + shares @ (rows - rows[0]) if mean is None else mean
    rooted = (rows - mean) * np.sqrt(shares)[:, None]
    return mean, rooted.T @ rooted


@dataclass(frozen=True, eq=False)
class GraphEstimator(PathEstimator[FitList[Graph]]):
    """A 1/n covariance in the units of the data, and each entry's penalty factor.

    Attributes
    ----------
    n : The number of observations in the likelihood.
    rows, weights : The data behind the covariance, which only cross-validation needs.
    """

    covariance: Matrix
    n: float
    factors: Matrix
    standardize: bool
    names: pd.Index
    rows: Any = None
    weights: Any = None

    @property
    def cells(self) -> int:
        return 10 * self.factors.size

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

    def criteria(self, graph: Graph, ebic_gamma: float) -> dict[str, float]:
        """Return the log-likelihood and the criteria. EBIC is Foygel and Drton's (2010)."""
        n, p = self.n, len(self.factors)
        misfit, df = n * self.deviance(graph, self.covariance), graph.edges + 2 * p
        bic = misfit + df * math.log(n)
        ebic = bic + 4 * ebic_gamma * graph.edges * math.log(p)
        return {"llf": -misfit / 2, "aic": misfit + 2 * df, "bic": bic, "ebic": ebic}

    def criterion(
        self, rule: str, fits: FitList[Graph], ebic_gamma: float
    ) -> tuple[Vector, list[str]]:
        return np.array([self.criteria(graph, ebic_gamma)[rule] for graph in fits.fits]), []

    def _moments_of(self, part: Subsample, mean: Vector | None = None) -> tuple[Vector, Matrix]:
        return moments(self.rows[part.rows], part.weights(self.weights), mean)

    def subset(self, part: Subsample) -> Self:
        covariance = self._moments_of(part)[1]
        if (flat := covariance.diagonal() <= 1e-20 * self.covariance.diagonal()).any():
            constant = listing(self.names[flat].tolist())
            raise NoEstimateError(f"{constant} is constant. Use lam='ebic'.")
        return replace(self, covariance=covariance, rows=None, weights=None)

    def score(self, training: Self, fits: FitList[Graph], fold: Fold) -> FoldScore:
        """Return minus twice the held-out rows' mean log-density."""
        weights = fold.train.weights(self.weights)
        held_out = self._moments_of(
            fold.test, weights @ self.rows[fold.train.rows] / weights.sum()
        )[1]
        scores = np.array([training.deviance(graph, held_out) for graph in fits.fits])
        return FoldScore(scores, None, float(fold.test.weights(self.weights).sum()), fold.test.size)

    def fit(self, grid: Grid, control: Control, tick: Tick) -> FitList[Graph]:
        graphs: list[Graph] = []
        for lam in self.lams(grid).tolist():
            graphs.append(self.solve(lam, graphs[-1] if graphs else None, control))
            tick(1)
        return _path_of(graphs)

    def refit(self, fits: FitList[Graph], lam: float, control: Control) -> FitList[Graph]:
        start = next((graph for graph in reversed(fits.fits) if graph.lam > lam), None)
        return _path_of([self.solve(lam, start, control)])

    def paths(self, options: FitOptions, tick: Tick) -> list[FitList[Graph]]:
        """Return the path. The default one goes on as long as BIC could yet be lower."""
        grid, control = options.grid, options.control
        path = self.fit(grid, control, tick)
        if grid.lams is not None or grid.min_ratio is not None or len(path) < 2:
            return [path]
        try:
            least_misfit = len(self.sample) + inverted(self.sample)[1]
        except NoEstimateError:
            return [path]
        graphs, lams = path.fits, path.lams
        for _ in range(_MOST_EXTENSIONS):
            bics = [self.criteria(graph, 0.0)["bic"] for graph in graphs]
            if bics[-1] - self.n * (graphs[-1].misfit(self.sample) - least_misfit) > min(bics) - 1:
                break
            for _ in range(len(lams) // 2):
                graphs.append(self.solve(graphs[-1].lam * lams[1] / lams[0], graphs[-1], control))
        return [_path_of(graphs)]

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


def _path_of(graphs: list[Graph]) -> FitList[Graph]:
    return FitList(graphs, [graph.edges for graph in graphs], None)
