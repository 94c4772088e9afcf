"""The graphical lasso's sweep: each variable's lasso on the others, by the exact solver."""

import math

import numpy as np

from penreg.arrays import Matrix
from penreg.kernels.active_set import descend, update_score
from penreg.kernels.jit import kernel
from penreg.kernels.vectors import row_dot


@kernel
def sweep_variables(
    sample: Matrix, levels: Matrix, pieces: Matrix, slack: float, fitted: Matrix, slopes: Matrix
) -> float:
    """Update each row of the `fitted` covariance and of `slopes`; return the largest change."""
    p = len(sample)
    factor, order, diags = np.empty((p, p)), np.zeros(p + 1, np.intp), np.empty(p)
    score, level, bounds = np.empty(p), np.empty(p), np.empty((2, p))
    ridge, rescale, slacks, largest = np.zeros(p), np.empty(p), np.empty(p), 0.0
    for k in range(p):
        bounds[0, k], bounds[1, k], rescale[k], slacks[k] = -math.inf, math.inf, 1.0, slack
    for j in range(p):
        for k in range(p):
            level[k], diags[k] = math.inf if k == j else levels[j, k], math.nan
        beta, linear = slopes[j], sample[j]
        update_score(fitted, linear, beta, score)
        terms = level, ridge, rescale, pieces, bounds
        steps = 100 + 10 * p
        work = factor, order, diags, 0
        descend(fitted, linear, beta, score, *terms, slacks, *work, steps, score[:0], p < 0)
        for k in range(p):
            if k != j:
                largest = max(largest, abs(linear[k] - score[k] - fitted[j, k]))
                fitted[j, k] = fitted[k, j] = linear[k] - score[k]
        if not fitted[j, j] > row_dot(fitted, j, beta, 0, p):
            return math.nan
    return largest
