"""The violations of the KKT conditions, for a piecewise quadratic penalty."""

import numpy as np

from penreg.arrays import Matrix, Vector
from penreg.kernels.jit import deferred


@deferred
def violations(
    beta: Vector,
    score: Vector,
    lam: float,
    l1: Vector,
    l2: Vector,
    rescale: Vector,
    pieces: Matrix,
    bounds: Matrix,
) -> Vector:
    """Return `ColumnPenalty.violations` for one set of coefficients. `rescale` may be empty."""
    out = np.empty(len(beta))
    for j in range(len(beta)):
        stretch, level, m = rescale[j] if len(rescale) else 1.0, lam * l1[j], len(pieces) - 1
        while m > 0 and abs(beta[j]) * stretch < pieces[m, 0] * level:
            m -= 1
        slope = pieces[m, 1] * level + pieces[m, 2] * abs(beta[j]) * stretch
        excess = score[j] - np.sign(beta[j]) * slope - lam * stretch * l2[j] * beta[j]
        if beta[j] >= bounds[1, j] if excess > 0 else beta[j] <= bounds[0, j]:
            excess = 0.0
        gap = abs(excess) - (slope if beta[j] == 0 else 0.0)
        out[j] = 0.0 if gap < 0 else gap
    return out
