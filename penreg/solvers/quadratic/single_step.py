"""One step on a penalized quadratic whose Hessian is new each time, as inside an EM iteration."""

import numpy as np

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.kernels.active_set import descend
from penreg.kernels.grams import weighted_grams
from penreg.solvers.column_penalty import ColumnPenalty, PenaltyTerms

# A column joins the working set when its score reaches this fraction of its threshold.
_NEAR = 0.8
_FEW_ROWS = 48
# A convex step on so few columns costs less than finding out which of them it needs.
_FEW_COLUMNS = 128


def grams_of(rows: Matrix, weights: Matrix) -> Matrix:
    """Return the rows' cross-products under each row of `weights`, which are not negative."""
    if len(rows) <= _FEW_ROWS:
        return weighted_grams(rows, np.ascontiguousarray(weights))
    rooted = (rows * roots for roots in np.sqrt(weights))
    return np.array([one @ one.T for one in rooted])


def minimized(
    gram: Matrix, beta: Vector, score: Vector, terms: PenaltyTerms, slack: Vector
) -> Vector:
    """Descend from `beta`, where minus the quadratic's gradient is `score`, to a minimum."""
    width, beta = len(beta), beta.copy()
    workspace = np.empty((width, width)), np.zeros(width + 1, np.intp), np.full(width, np.nan)
    linear, steps = score + gram @ beta, 100 + 10 * width
    descend(gram, linear, beta, score.copy(), *terms, slack, *workspace, 0, steps, beta[:0], False)
    return beta


def thresholded(
    curvature: Matrix, beta: Matrix, score: Matrix, level: Matrix, ridge: Matrix, bounds: Matrix
) -> Matrix:
    """Minimize the quadratic that has one `curvature` in every direction, by soft thresholding."""
    z = curvature * beta + score
    return np.clip((z - np.clip(z, -level, level)) / (curvature + ridge), *bounds)


def next_members(
    penalty: ColumnPenalty, allowed: Mask, betas: Matrix, scores: Matrix, lam: float
) -> Indices:
    """Return the working set for rows of coefficients: the active columns and the nearly active."""
    if penalty.kind.convex and allowed.sum() <= _FEW_COLUMNS:
        return np.flatnonzero(allowed | betas.any(axis=0))
    thresholds = np.broadcast_to(penalty.slopes(0 * betas, lam), betas.shape)
    wanted = betas.any(axis=0) | (allowed & (thresholds == 0).any(axis=0))
    ratios = (penalty.pulls(scores) / (thresholds + 1e-100)).max(axis=0) * ~wanted
    near = np.flatnonzero(ratios > _NEAR)
    room = max(10 * len(betas), int(wanted.sum()))
    wanted[near[np.argsort(-ratios[near], kind="stable")[:room]]] = True
    return np.flatnonzero(wanted)


def hat_trace(gram: Matrix, ridge: Vector) -> float:
    """Return the degrees of freedom of a quadratic that has a ridge part."""
    return float(
        np.trace(np.linalg.solve(gram + np.diag(ridge + 1e-12 * gram.diagonal() + 1e-300), gram))
    )
