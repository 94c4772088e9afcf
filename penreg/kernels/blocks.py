"""Block coordinate descent on a quadratic plus the norms of groups of coefficients."""

import math

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.kernels.jit import inner, kernel
from penreg.kernels.vectors import subtract_four_rows, subtract_row


@inner
def _group_norm(z: Vector, values: Vector, ridge: float, level: float) -> float:
    """Solve ``Σ (zᵢ / ((valuesᵢ + ridge)·t + level))² = 1`` for t, by Newton's method."""
    t = 0.0
    for _ in range(100):
        total, slope = 0.0, 0.0
        for i in range(len(values)):
            below = (values[i] + ridge) * t + level
            share = (z[i] / below) ** 2
            total += share
            slope += share * (values[i] + ridge) / below
        step = total * (math.sqrt(total) - 1) / slope
        if not 1e-15 * t < step < math.inf:
            break
        t += step
    return t


@kernel
def sweep_blocks(
    gram: Matrix,
    beta: Vector,
    score: Vector,
    level: Vector,
    ridge: Vector,
    slack: Vector,
    starts: Indices,
    values: Vector,
    vectors: Vector,
) -> bool:
    """Minimize exactly over each group in turn; return whether no score moved by its slack.

    Group g is ``starts[g]:starts[g + 1]``. `values` holds the eigenvalues of each group's block of
    `gram`, and `vectors` its eigenvectors, block after block and a vector to a row.
    """
    width, converged, corner = len(beta), True, 0
    z, change = np.empty(width), np.empty(width)
    for g in range(len(starts) - 1):
        first, size = starts[g], starts[g + 1] - starts[g]
        basis, corner = corner, corner + size * size
        score_square, is_zero = 0.0, True
        for j in range(first, first + size):
            score_square += score[j] ** 2
            is_zero &= beta[j] == 0
        if is_zero and math.sqrt(score_square) <= level[first] + slack[first]:
            continue
        own, length = values[first : first + size], 0.0
        for i in range(size):
            z[i], change[first + i] = 0.0, -beta[first + i]
            for k in range(size):
                z[i] += vectors[basis + i * size + k] * (
                    score[first + k] + own[i] * beta[first + k]
                )
            length += z[i] ** 2
        nonzero = math.sqrt(length) > level[first]
        if nonzero:
            shrink = ridge[first]
            if level[first] > 0:
                shrink += level[first] / _group_norm(z, own, ridge[first], level[first])
            for i in range(size):
                if own[i] + shrink > 1e-13 * own[size - 1]:
                    for k in range(size):
                        change[first + k] += (
                            vectors[basis + i * size + k] * z[i] / (own[i] + shrink)
                        )
        moved = 0.0
        for j in range(first, first + size):
            beta[j] = beta[j] + change[j] if nonzero else 0.0
            moved += (change[j] * (gram[j, j] + ridge[j])) ** 2
        converged &= math.sqrt(moved) <= slack[first]
        for j in range(first, first + size - 3, 4):
            moves = change[j], change[j + 1], change[j + 2], change[j + 3]
            subtract_four_rows(score, moves, gram, (j, j + 1, j + 2, j + 3), 0, width)
        for j in range(first + size - size % 4, first + size):
            subtract_row(score, change[j], gram, j, 0, width)
    return converged
