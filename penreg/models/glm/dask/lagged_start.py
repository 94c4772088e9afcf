"""ncvreg's largest `lam`, with a pass for each step of the iteration in `estimation/`."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Mask, Vector
from penreg.losses import Binomial, Poisson
from penreg.models.glm.dask.partitions import Partitions
from penreg.models.glm.dask.passes import Derivatives
from penreg.solvers.problem import Problem

_GLM_TOLERANCE, _GLM_STEPS = 1e-8, 25


def lagged_score(problem: Problem, partitions: Partitions, task: Derivatives) -> Vector | None:
    """Return each column's score as ncvreg has it, or None for a model that ncvreg lacks."""
    loss, before, beta, deviance = problem.loss, None, None, np.inf
    known = isinstance(loss, Poisson) or (type(loss) is Binomial and loss.separable())
    if not (known and problem.columns.intercept):
        return None
    for _ in range(_GLM_STEPS + 1):
        step = partial(_glm_sums, task, problem.free, before, beta)
        mass, value, gram, working, score = partitions.reduce(step, _add)
        last, deviance = deviance, 2 * loss.sample_size * value / mass
        if abs(deviance - last) < _GLM_TOLERANCE * (deviance + 0.1):
            break
        sizes = np.sqrt(gram.diagonal())
        found = np.linalg.lstsq(gram / np.outer(sizes, sizes), working / sizes, rcond=None)[0]
        before, beta = beta, found / sizes
    return score / mass


def _add(*parts: list[Any]) -> list[Any]:
    return [sum(some) for some in zip(*parts, strict=True)]


def _glm_sums(
    task: Derivatives,
    free: Mask,
    before: Vector | None,
    beta: Vector | None,
    frame: pd.DataFrame,
    number: int,
) -> list[Any]:
    """Return the weight, the loss, the normal equations, and the scores by the last weights."""
    sums: list[Any] = [0.0] * 5
    for X, loss, _, _ in task.reader.weighted_blocks(frame, number):
        columns = ((np.column_stack([X, np.ones(len(X))]) - task.centre) / task.scale).T
        first = np.log(loss.y + 0.1) if isinstance(loss, Poisson) else (2 * loss.y - 1) * np.log(3)
        rows = columns[free]
        old, eta = (first if one is None else one @ rows for one in (before, beta))
        weights, residual = loss.curvature(eta), loss.residual(eta)
        lag = loss.curvature(old) / np.maximum(weights, np.finfo(float).tiny)
        equations = (rows * weights) @ rows.T, rows @ (weights * eta + residual)
        means = 1.0, loss.value(eta), *equations, columns @ (lag * residual)
        sums = _add(sums, [loss.mass.sum() * one for one in means])
    return sums
