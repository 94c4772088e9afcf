"""Block coordinate descent on a quadratic plus the sparse group lasso."""

import math

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.kernels.jit import deferred, intp
from penreg.kernels.vectors import subtract_row

_STEPS = 3


@deferred
def sweep_sparse_blocks(
    gram: Matrix,
    beta: Vector,
    score: Vector,
    levels: Vector,
    singles: Vector,
    starts: Indices,
    largest: Vector,
) -> None:
    """Take a few proximal gradient steps in each group, given its `largest` eigenvalue."""
    width = len(beta)
    own, pull, trial = np.empty(width), np.empty(width), np.empty(width)
    for g in range(len(starts) - 1):
        members, level, length = range(starts[g], starts[g + 1]), levels[starts[g]], 0.0
        for j in members:
            own[j], pull[j], at_zero = beta[j], score[j], score[j]
            for k in members:
                at_zero += gram[j, k] * beta[k]
            length += max(abs(at_zero) - singles[j], 0.0) ** 2
        for j in members:
            own[j] *= length > level**2
        for _ in range(_STEPS * (length > level**2 and largest[g] > 0)):
            norm = 0.0
            for j in members:
                point = largest[g] * own[j] + pull[j]
                trial[j] = math.copysign(max(abs(point) - singles[j], 0.0), point)
                norm += trial[j] ** 2
            share = (1 - level / math.sqrt(norm)) / largest[g] if norm > level**2 else 0.0
            for j in members:
                change, own[j] = share * trial[j] - own[j], share * trial[j]
                for k in members:
                    pull[k] -= gram[j, k] * change
        for j in members:
            if own[j] != beta[j]:
                subtract_row(score, own[j] - beta[j], gram, j, intp(0), width)
            beta[j] = own[j] + 0.0
