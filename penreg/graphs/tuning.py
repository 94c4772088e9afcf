"""Choosing the graphical lasso's `lam`."""

import math
from collections.abc import Callable

import numpy as np

from penreg.arrays import Matrix, Vector
from penreg.errors import NoEstimateError, shown
from penreg.graphs.estimator import GraphEstimator, moments
from penreg.graphs.problem import Graph
from penreg.solvers.problem import Control
from penreg.tuning.folds import Fold
from penreg.tuning.scores import FoldScore


def criteria(estimator: GraphEstimator, graph: Graph, ebic_gamma: float) -> dict[str, float]:
    """Return the log-likelihood and the criteria. EBIC is Foygel and Drton's (2010)."""
    n, p = estimator.n, len(estimator.factors)
    misfit, df = n * estimator.deviance(graph, estimator.covariance), graph.edges + 2 * p
    bic = misfit + df * math.log(n)
    ebic = bic + 4 * ebic_gamma * graph.edges * math.log(p)
    return {"llf": -misfit / 2, "aic": misfit + 2 * df, "bic": bic, "ebic": ebic}


def fold_score(
    estimator: GraphEstimator,
    rows: Matrix,
    weights: Vector,
    fold: Fold,
    lams: Vector,
    control: Control,
    tick: Callable[[int], None],
) -> FoldScore:
    """Return minus twice the held-out rows' mean log-density."""
    mean, covariance = moments(rows[fold.train], weights[fold.train])
    training = estimator.with_covariance(covariance)
    try:
        graphs = training.path(lams, control, tick)
    except NoEstimateError as error:
        raise NoEstimateError(f"Without fold {shown(fold.label)}: {error}") from None
    held_out = moments(rows[fold.test], weights[fold.test], mean)[1]
    scores = np.array([training.deviance(graph, held_out) for graph in graphs])
    return FoldScore(scores, None, float(weights[fold.test].sum()), len(fold.test))
