"""One step on a penalized quadratic whose Hessian is new each time, as inside an EM iteration."""

import numpy as np

from penreg.arrays import Matrix, Vector
from penreg.kernels.active_set import descend
from penreg.solvers.column_penalty import Terms


def minimized(gram: Matrix, beta: Vector, score: Vector, terms: Terms, slack: Vector) -> Vector:
    """Descend from `beta`, where minus the quadratic's gradient is `score`, to a minimum."""
    width, beta = len(beta), beta.copy()
    workspace = np.empty((width, width)), np.zeros(width + 1, np.intp), np.full(width, np.nan)
    linear, steps = score + gram @ beta, 100 + 10 * width
    descend(gram, linear, beta, score.copy(), *terms, slack, *workspace, 0, steps)
    return beta


def thresholded(
    curvature: Matrix, beta: Matrix, score: Matrix, level: Matrix, ridge: Matrix, bounds: Matrix
) -> Matrix:
    """Minimize the quadratic that has one `curvature` in every direction, by soft thresholding."""
    pull = curvature * beta + score
    return np.clip((pull - np.clip(pull, -level, level)) / (curvature + ridge), *bounds)
