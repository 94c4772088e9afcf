"""Block coordinate descent on a quadratic plus the norms of groups of coefficients."""

import math

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.kernels.jit import inner, kernel, uintp
from penreg.kernels.lanes import LANES, clip, if_positive, load, plus, ratio, sqrt, store, zeros
from penreg.kernels.vectors import subtract_four_rows, subtract_row

# Group g is ``starts[g]:starts[g + 1]``. Then come the eigenvalues of each group's block of the
# Gram matrix, and its eigenvectors, block after block and a vector to a row.
Groups = tuple[Indices, Vector, Vector]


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


@inner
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
) -> None:
    """Minimize exactly over each group in turn."""
    width, corner = len(beta), 0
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
        for j in range(first, first + size):
            beta[j] = beta[j] + change[j] if nonzero else 0.0
        for j in range(first, first + size - 3, 4):
            moves = change[j], change[j + 1], change[j + 2], change[j + 3]
            subtract_four_rows(score, moves, gram, (j, j + 1, j + 2, j + 3), 0, width)
        for j in range(first + size - size % 4, first + size):
            subtract_row(score, change[j], gram, j, 0, width)


@inner
def _subtract_eight(scores: Matrix, gram: Matrix, rows: Indices, changes: Matrix, at: int) -> None:
    """Update each lane of `scores` for the `changes` of eight coefficients, from `at` on."""
    a, b, c, d = uintp(rows[at]), uintp(rows[at + 1]), uintp(rows[at + 2]), uintp(rows[at + 3])
    e, f, g, h = uintp(rows[at + 4]), uintp(rows[at + 5]), uintp(rows[at + 6]), uintp(rows[at + 7])
    s, t, u = load(changes, at, 0), load(changes, at + 1, 0), load(changes, at + 2, 0)
    v, w, x = load(changes, at + 3, 0), load(changes, at + 4, 0), load(changes, at + 5, 0)
    y, z = load(changes, at + 6, 0), load(changes, at + 7, 0)
    for j in range(uintp(len(scores))):
        one = plus(plus(plus(load(scores, j, 0), gram[a, j], s), gram[b, j], t), gram[c, j], u)
        one = plus(plus(plus(one, gram[d, j], v), gram[e, j], w), gram[f, j], x)
        store(scores, j, 0, plus(plus(one, gram[g, j], y), gram[h, j], z))


@kernel
def sweep_batch(
    gram: Matrix,
    state: Matrix,
    momentum: float,
    levels: Matrix,
    ridges: Matrix,
    groups: Groups,
    corners: Indices,
    visits: Indices,
    work: Matrix,
) -> None:
    """Sweep the groups in `visits` at eight values of `lam`, each of which has a column.

    `state` has the coefficients, their scores, and the values of both before the last sweep. A
    sweep starts beyond the present ones, by `momentum` times that change.
    `corners` says where each group's eigenvectors start. `work` is three tables of eight columns.
    The scores take the changes eight coefficients at a time, so each row of `gram` is read once.
    """
    (starts, values, vectors), betas, scores = groups, state[0], state[1]
    for part in range(2):
        now, before = state[part], state[part + 2]
        for j in range(len(betas)):
            last = load(now, j, 0)
            store(now, j, 0, plus(last, momentum, plus(last, -1.0, load(before, j, 0))))
            store(before, j, 0, last)
    # Minus the changes, of which the scores have taken `applied`; a group's scores; and its z.
    changes, own, z = work[0], work[1], work[2]
    rows, applied, count, none = np.zeros(len(changes), np.intp), 0, 0, zeros()
    for g in visits:
        first, size = starts[g], starts[g + 1] - starts[g]
        level, ridge = load(levels, first, 0), load(ridges, first, 0)
        norm = length = none
        for i in range(size):
            score, beta = load(scores, first + i, 0), load(betas, first + i, 0)
            for a in range(applied, count):
                score = plus(score, gram[uintp(first + i), uintp(rows[a])], load(changes, a, 0))
            store(own, i, 0, score)
            norm, length = plus(norm, beta, beta), plus(length, score, score)
        store(z, 0, 0, if_positive(norm, norm, plus(length, plus(none, -1.0, level), level)))
        moves = False
        for k in range(LANES):
            moves |= z[0, k] > 0
        if not moves:
            continue
        corner, length = corners[g], none
        for i in range(size):
            score = beta = none
            for k in range(size):
                along = vectors[uintp(corner + i * size + k)]
                score = plus(score, along, load(own, k, 0))
                beta = plus(beta, along, load(betas, first + k, 0))
            score = plus(score, values[first + i], beta)
            store(z, i, 0, score)
            length = plus(length, score, score)
        least = ratio(sqrt(length), level, plus(ridge, 1.0, values[first + size - 1]))
        # From the last norm, one of `_group_norm`'s steps is nearly exact.
        norm, total, slope = clip(sqrt(norm), least, math.inf), none, none
        for i in range(size):
            curvature = plus(ridge, 1.0, values[first + i])
            inverse = ratio(1.0, none, plus(level, curvature, norm))
            part = plus(none, load(z, i, 0), inverse)
            part = plus(none, part, part)
            total, slope = plus(total, 1.0, part), plus(slope, part, plus(none, curvature, inverse))
        norm = clip(plus(norm, total, ratio(sqrt(total), 1.0, slope)), least, math.inf)
        for i in range(size):
            below = plus(level, plus(ridge, 1.0, values[first + i]), norm)
            store(
                z, i, 0, if_positive(least, ratio(plus(none, load(z, i, 0), norm), 0.0, below), 0.0)
            )
        for k in range(size):
            beta = none
            for i in range(size):
                beta = plus(beta, vectors[uintp(corner + i * size + k)], load(z, i, 0))
            store(changes, count, 0, plus(load(betas, first + k, 0), -1.0, beta))
            store(betas, first + k, 0, beta)
            rows[count], count = first + k, count + 1
        while applied + LANES <= count:
            _subtract_eight(scores, gram, rows, changes, applied)
            applied += LANES
    for a in range(count, applied + LANES):
        store(changes, a, 0, none)
    _subtract_eight(scores, gram, rows, changes, applied)
