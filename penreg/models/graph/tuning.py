"""Choosing the graphical lasso's `lam`."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from penreg.arrays import Matrix, Vector
from penreg.errors import NoEstimateError, listing, shown
from penreg.estimation.grid import Grid
from penreg.models.graph.estimator import GraphEstimator, moments
from penreg.models.graph.problem import Graph, inverted
from penreg.solvers.problem import Control
from penreg.tuning.sample_folds import WeightedFold
from penreg.tuning.scores import FoldScore

_MOST_EXTENSIONS = 4


def criteria(estimator: GraphEstimator, graph: Graph, ebic_gamma: float) -> dict[str, float]:
    """Return the log-likelihood and the criteria. EBIC is Foygel and Drton's (2010)."""
    n, p = estimator.n, len(estimator.factors)
    misfit, df = n * estimator.deviance(graph, estimator.covariance), graph.edges + 2 * p
    bic = misfit + df * math.log(n)
    ebic = bic + 4 * ebic_gamma * graph.edges * math.log(p)
    return {"llf": -misfit / 2, "aic": misfit + 2 * df, "bic": bic, "ebic": ebic}


def tuning_path(
    estimator: GraphEstimator, grid: Grid, control: Control, tick: Callable[[int], None]
) -> list[Graph]:
    """Return the path. The default one goes on as long as BIC could yet be lower."""
    lams, n = estimator.lams(grid), estimator.n
    graphs = estimator.path(lams, control, tick)
    if grid.lams is not None or grid.min_ratio is not None or len(lams) < 2:
        return graphs
    try:
        least_misfit = len(estimator.sample) + inverted(estimator.sample)[1]
    except NoEstimateError:
        return graphs
    for _ in range(_MOST_EXTENSIONS):
        bics = [criteria(estimator, graph, 0.0)["bic"] for graph in graphs]
        if bics[-1] - n * (graphs[-1].misfit(estimator.sample) - least_misfit) > min(bics) - 1:
            break
        for _ in range(len(lams) // 2):
            graphs.append(estimator.solve(graphs[-1].lam * lams[1] / lams[0], graphs[-1], control))
    return graphs


def fold_score(
    estimator: GraphEstimator,
    rows: Matrix,
    names: pd.Index,
    split: WeightedFold,
    lams: Vector,
    control: Control,
    tick: Callable[[int], None],
) -> FoldScore:
    """Return minus twice the held-out rows' mean log-density."""
    mean, covariance = moments(rows, split.train)
    training = replace(estimator, covariance=covariance)
    try:
        if (flat := covariance.diagonal() <= 1e-20 * estimator.covariance.diagonal()).any():
            raise NoEstimateError(f"{listing(names[flat].tolist())} is constant. Use lam='ebic'.")
        graphs = training.path(lams, control, tick)
    except NoEstimateError as error:
        raise NoEstimateError(f"Without fold {shown(split.fold.label)}: {error}") from None
    held_out = moments(rows, split.test, mean)[1]
    scores = np.array([training.deviance(graph, held_out) for graph in graphs])
    return FoldScore(scores, None, float(split.test.sum()), split.fold.test.size)
