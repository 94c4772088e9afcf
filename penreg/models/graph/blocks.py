"""The default solver: block coordinate descent (Friedman, Hastie and Tibshirani 2008)."""

import math

import numpy as np

from penreg.arrays import EPS, Indices, Matrix
from penreg.errors import NoEstimateError
from penreg.kernels.precision import sweep_variables
from penreg.models.graph.problem import NO_ESTIMATE, inverted, violation
from penreg.penalties.base import STRAIGHT


def connected_blocks(sample: Matrix, levels: Matrix) -> list[Indices]:
    """Return the solution's connected components of two or more variables.

    They are those of the thresholded sample covariance (Mazumder and Hastie 2012).
    """
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    labels = connected_components(sparse.csr_array(np.abs(sample) > levels), directed=False)[1]
    return [np.flatnonzero(labels == label) for label in np.flatnonzero(np.bincount(labels) > 1)]


def _feasible(sample: Matrix, levels: Matrix, covariance: Matrix) -> Matrix:
    """Return a dual feasible, positive definite matrix between the sample and `covariance`."""
    gaps = covariance - sample
    np.fill_diagonal(gaps, 0)
    moved = gaps != 0
    share = np.clip((levels[moved] / np.abs(gaps[moved])).min(initial=1.0), 1e-6, 1)
    # The diagonal is its final one, which is at least the mixture's.
    return sample + share * gaps + np.diag(levels.diagonal())


def solve_block(
    sample: Matrix, levels: Matrix, precision: Matrix, slack: float, max_iter: int
) -> Matrix:
    """Return the precision of one block, warm-started at a solution for a larger penalty."""
    covariance = inverted(precision)[0]
    # Each variance is held to the solution's, without losing definiteness.
    shrink = np.sqrt(np.minimum((sample + levels).diagonal() / covariance.diagonal(), 1))
    fitted = _feasible(sample, levels, covariance * np.outer(shrink, shrink))
    slopes = np.eye(len(sample)) - precision / precision.diagonal()[:, None]
    aim, floor = slack, 100 * EPS * fitted.diagonal().max()
    for count in range(1, max_iter + 1):
        change = sweep_variables(sample, levels, STRAIGHT, max(aim / 100, floor), fitted, slopes)
        if math.isnan(change):
            raise NoEstimateError(NO_ESTIMATE)
        if change > max(aim, floor) and count < max_iter:
            continue
        unexplained = fitted.diagonal() - (fitted * slopes).sum(axis=1)
        halves = (np.eye(len(sample)) - slopes) / unexplained[:, None]
        try:
            trial = (halves + halves.T) / 2
            worst, precision = violation(sample, levels, trial, inverted(trial)[0]), trial
        except NoEstimateError:
            worst = 10 * slack
        if worst <= slack or change <= floor:
            break
        aim = change * slack / worst / 2
    return precision
