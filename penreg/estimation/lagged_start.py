"""ncvreg's largest `lam` for logistic and Poisson models.

ncvreg takes it from an unpenalized fit by R's ``glm``, whose working weights lag one iteration
behind its residuals. That moves every default `lam` by up to 2 parts in 10,000, which is more than
the accuracy to which users compare coefficients. So the same iteration is run here.
"""

import numpy as np

from penreg.arrays import Vector
from penreg.losses import Binomial, Poisson
from penreg.solvers.problem import Problem

_GLM_TOLERANCE, _GLM_STEPS = 1e-8, 25


def lagged_score(problem: Problem) -> Vector | None:
    """Return each column's score as ncvreg has it, or None for a model that ncvreg lacks."""
    loss, columns = problem.loss, problem.columns
    if not columns.intercept or np.ptp(problem.offset) > 0:
        return None
    if type(loss) is Binomial and loss.separable():
        eta = (2 * loss.y - 1) * np.log(3)
    elif isinstance(loss, Poisson):
        eta = np.log(loss.y + 0.1)
    else:
        return None
    free = columns.take(np.flatnonzero(problem.free)).T
    deviance = 2 * loss.sample_size * loss.value(eta)
    for _ in range(_GLM_STEPS):
        weights = loss.curvature(eta)
        roots, working = np.sqrt(weights), eta + loss.residual(eta) / weights
        eta = free @ np.linalg.lstsq(free * roots[:, None], working * roots, rcond=None)[0]
        before, deviance = deviance, 2 * loss.sample_size * loss.value(eta)
        if abs(deviance - before) < _GLM_TOLERANCE * (deviance + 0.1):
            break
    lag = weights / np.maximum(loss.curvature(eta), np.finfo(float).tiny)
    return columns.products((lag * loss.residual(eta))[None])[0]
