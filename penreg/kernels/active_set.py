"""An active-set method for a quadratic plus a piecewise quadratic penalty.

The objective is ``β′·gram·β/2 − linear′β + Σ penalty(βⱼ)``. While each coefficient keeps its sign
and its piece it is one quadratic, so a Newton step on the active set is exact. The step
stops where a coefficient reaches zero, a bound or the end of its piece, and the Cholesky factor is
updated.

A column that would make the factor singular or indefinite stays outside it. It is then moved
together with the active ones along a descent direction of zero or negative curvature, up to the
first blocking constraint. That handles collinearity, a full active set and concave penalties.
"""

import math

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.kernels.cholesky import back_solve, delete_column, forward_solve
from penreg.kernels.jit import deferred, in_numpy, inner, intp, marks_warm_cache, uintp
from penreg.kernels.vectors import row_dot, subtract_four_rows, subtract_row

# A column counts as collinear if 1 − R² on the others is below this.
DEPENDENT = 1e-11
SOLVED, STALLED, UNFINISHED = 0, 1, 2
_REFINEMENTS = 3
# This many columns are appended in one pass over the factor.
_GROUP = 16
_USUAL_STEPS = 100


def _update_score(gram: Matrix, linear: Vector, beta: Vector, score: Vector) -> None:
    score[:] = linear - beta @ gram[: len(beta), : len(beta)]


@deferred
@in_numpy(_update_score)
def update_score(gram: Matrix, linear: Vector, beta: Vector, score: Vector) -> None:
    """Set `score` to minus the quadratic's gradient."""
    width = len(beta)
    a = b = c = -1
    for j in range(width):
        score[j] = linear[j]
    for j in range(width):
        if beta[j] != 0 and a >= 0:
            subtract_four_rows(
                score, (beta[a], beta[b], beta[c], beta[j]), gram, (a, b, c, j), 0, width
            )
            a = b = c = -1
        elif beta[j] != 0:
            a, b, c = b, c, j
    for j in (a, b, c):
        if j >= 0:
            subtract_row(score, beta[j], gram, j, 0, width)


@deferred
def locate(
    beta: Vector,
    level: Vector,
    ridge: Vector,
    rescale: Vector,
    pieces: Matrix,
    piece: Indices,
    diagonal: Vector,
) -> None:
    """Find each coefficient's piece, and what its penalty adds to the Hessian's diagonal."""
    for j in range(len(beta)):
        m = len(pieces) - 1
        while m > 0 and abs(beta[j]) * rescale[j] < pieces[m, 0] * level[j]:
            m -= 1
        piece[j], diagonal[j] = m, ridge[j] + pieces[m, 2] * rescale[j]


@inner
def append_columns(
    size: int,
    count: int,
    gram: Matrix,
    factor: Matrix,
    order: Indices,
    factored: Vector,
    solved: Vector,
    waiting: Indices,
    diagonal: Vector,
    residual: Vector,
    borders: Matrix,
    pivots: Vector,
) -> int:
    """Append to the factor those of ``waiting[:count]`` that keep it definite; return its size.

    `solved`, the forward solve of the residuals, grows with it. A column that stays outside
    leaves its pivot in `pivots`, and its column of the factor in the next free row of `borders`.
    """
    for first in range(0, count, len(borders)):
        group, base = min(len(borders), count - first), size
        for k in range(group):
            row = gram[waiting[first + k]]
            for a in range(uintp(base)):
                borders[k, a] = row[uintp(order[a])]
        forward_solve(factor, base, borders, group)
        for k in range(group):
            j, border = waiting[first + k], borders[size - base]
            for a in range(uintp(base * (k != size - base))):
                border[a] = borders[k, a]
            for a in range(base, size):
                border[a] = (gram[j, order[a]] - row_dot(borders, a - base, border, 0, a)) / factor[
                    a, a
                ]
            pivots[j] = gram[j, j] + diagonal[j] - row_dot(borders, size - base, border, 0, size)
            if pivots[j] > DEPENDENT * gram[j, j]:
                factor[size, size] = math.sqrt(pivots[j])
                solved[size] = (
                    residual[j] - row_dot(borders, size - base, solved, 0, size)
                ) / factor[size, size]
                order[size], factored[j] = j, diagonal[j]
                size += 1
        for a in range(size - 1):
            for b in range(uintp(max(a + 1, base)), uintp(size)):
                factor[a, b] = borders[b - uintp(base), a]
    return size


@inner
def _remove(
    factor: Matrix, order: Indices, size: int, position: int, solved: Vector, factored: Vector
) -> int:
    """Take the coefficient at `position` out of the factor; return the factor's size."""
    factored[order[position]] = math.nan
    delete_column(factor, size, position, solved)
    for a in range(position, size - 1):
        order[a] = order[a + 1]
    return size - 1


@inner
def _advance(
    beta: Vector,
    order: Indices,
    count: int,
    direction: Vector,
    limit: float,
    sign: Vector,
    piece: Indices,
    level: Vector,
    ridge: Vector,
    rescale: Vector,
    pieces: Matrix,
    diagonal: Vector,
    bounds: Matrix,
) -> tuple[float, int]:
    """Move up to `limit` times `direction`; return how far, and the position that blocked or -1.

    The blocker passes into its next piece, or stops at zero or at a bound.
    """
    step, blocker, place, turn = limit, -1, 0.0, 0
    for a in range(count):
        j = order[a]
        growth = direction[a] * sign[j]
        end = piece[j] + 1 if growth > 0 else piece[j]
        if growth != 0 and level[j] > 0 and end < len(pieces):
            boundary = pieces[end, 0] * level[j] / rescale[j]
            distance = max((boundary - beta[j] * sign[j]) / growth, 0.0)
            if distance < step:
                step, blocker, place = distance, a, boundary * sign[j] + 0.0
                turn = 0 if end == 0 else 1 if growth > 0 else -1
        bound = bounds[1, j] if direction[a] > 0 else bounds[0, j]
        if direction[a] != 0 and (bound - beta[j]) / direction[a] < step:
            step, blocker, place, turn = max((bound - beta[j]) / direction[a], 0.0), a, bound, 0
    if step < math.inf:
        for a in range(count):
            j = order[a]
            beta[j] = min(max(beta[j] + step * direction[a], bounds[0, j]), bounds[1, j])
            if level[j] > 0 and beta[j] * sign[j] < 0:
                beta[j] = 0.0
    if blocker >= 0:
        j = order[blocker]
        beta[j], piece[j] = place, piece[j] + turn
        diagonal[j] = ridge[j] + pieces[piece[j], 2] * rescale[j]
    return step, blocker


@marks_warm_cache
@deferred
def descend(
    gram: Matrix,
    linear: Vector,
    beta: Vector,
    score: Vector,
    level: Vector,
    ridge: Vector,
    rescale: Vector,
    pieces: Matrix,
    bounds: Matrix,
    slack: Vector,
    factor: Matrix,
    order: Indices,
    factored: Vector,
    size: int,
    max_steps: int,
    predicted: Vector,
    trusts: bool,
) -> tuple[int, int]:
    """Solve the KKT conditions to the tolerances `slack`; return the factor's size and a status.

    ``order[:size]`` lists the factored coefficients. ``factored[j]`` is the diagonal term that j
    was factored with, or NaN if it is outside. `score` must match `beta`, and does on return.
    `predicted` is empty, or guesses the scores at the solution, and so which zeros will enter.
    A caller that checks the outcome `trusts` the factor, whose scores are then not multiplied out.
    """
    width = len(beta)
    scratch, places = np.empty((6 + _GROUP, width)), np.empty((2, width), np.intp)
    solved, sign, diagonal, residual = scratch[0], scratch[1], scratch[2], scratch[3]
    direction, pivots, borders = scratch[4], scratch[5], scratch[6:]
    piece, waiting = places[0], places[1]
    penalty = sign, piece, level, ridge, rescale, pieces, diagonal, bounds
    system = gram, factor, order, factored, solved, waiting, diagonal, residual, borders, pivots

    locate(beta, level, ridge, rescale, pieces, piece, diagonal)
    for j in range(width):
        sign[j], solved[j] = math.copysign(1.0, beta[j]), 0.0
    for a in range(size - 1, -1, -1):
        j = order[a]
        if factored[j] != diagonal[j] or (beta[j] == 0 and level[j] > 0):
            size = _remove(factor, order, size, a, solved, factored)

    # Zeros wait for the first Newton step, after which far fewer violate the KKT conditions.
    admit_zeros, refinements, steps = False, 0, 0
    while steps < max_steps:
        count, violated = 0, False
        for j in range(width):
            outside = math.isnan(factored[j])
            if outside and beta[j] == 0:
                trial_score = (
                    score[j]
                    if admit_zeros
                    else predicted[j]
                    if steps == 0 < len(predicted)
                    else 0.0
                )
                if abs(trial_score) <= level[j] + slack[j]:
                    continue
                sign[j] = math.copysign(1.0, trial_score)
            residual[j] = (
                score[j] - sign[j] * level[j] * pieces[piece[j], 1] - diagonal[j] * beta[j]
            )
            if outside and not bounds[0, j] < beta[j] < bounds[1, j]:
                bound = bounds[1, j] if residual[j] > 0 else bounds[0, j]
                if beta[j] == bound or not admit_zeros or abs(residual[j]) <= slack[j]:
                    continue
            if outside:
                waiting[count] = j
                count += 1
            elif abs(residual[j]) > slack[j]:
                violated = True
        for a in range(size):
            solved[a] = residual[order[a]] if violated else 0.0
        if violated:
            forward_solve(factor, size, scratch, intp(1))
        before = size
        size = append_columns(size, count, *system)

        if size > before or not admit_zeros:
            admit_zeros, refinements = True, 0
        elif violated and refinements < _REFINEMENTS:
            refinements += 1
        else:
            j, violation = -1, 0.0
            for k in waiting[:count]:
                if abs(residual[k]) > max(slack[k], violation):
                    j, violation = k, abs(residual[k])
            if j < 0:
                return size, STALLED if violated else SOLVED
            # The chosen column stays outside again, but now leaves its border in the first row.
            waiting[0], step_sign = j, math.copysign(1.0, residual[j])
            size = append_columns(size, intp(1), *system)
            if size > before:
                continue
            back_solve(factor, size, borders[0], direction)
            for a in range(size):
                direction[a] *= -step_sign
            order[size], direction[size] = j, step_sign
            limit = violation / pivots[j] if pivots[j] > 0 else math.inf
            step, blocker = _advance(beta, order, size + 1, direction, limit, *penalty)
            if step == math.inf:
                return size, STALLED
            if 0 <= blocker < size:
                size = _remove(factor, order, size, blocker, solved, factored)
                single = violation / (gram[j, j] + max(diagonal[j], 0.0))
                if step < 1e-9 * single:
                    # Degenerate steps can cycle. A coordinate step in j always descends.
                    direction[0] = step_sign
                    _advance(beta, waiting, intp(1), direction, single, *penalty)
            update_score(gram, linear, beta, score)
            admit_zeros, steps = False, steps + 1
            continue

        while True:
            steps += 1
            back_solve(factor, size, solved, direction)
            step, blocker = _advance(beta, order, size, direction, 1.0, *penalty)
            if blocker < 0 or steps >= max_steps:
                break
            j = waiting[0] = order[blocker]
            for a in range(size):
                solved[a] *= 1 - step
            size = _remove(factor, order, size, blocker, solved, factored)
            if beta[j] != 0 and bounds[0, j] < beta[j] < bounds[1, j]:
                residual[j] = linear[j] - row_dot(gram, j, beta, 0, width) - diagonal[j] * beta[j]
                residual[j] -= sign[j] * level[j] * pieces[piece[j], 1]
                size = append_columns(size, intp(1), *system)
        if not (trusts and blocker < 0 and 2 * size > width):
            update_score(gram, linear, beta, score)
            continue
        for j in range(width):
            if math.isnan(factored[j]):
                score[j] = linear[j] - row_dot(gram, j, beta, 0, width)
            else:
                score[j] = sign[j] * level[j] * pieces[piece[j], 1] + diagonal[j] * beta[j]
    return size, UNFINISHED


@deferred
def follow_lasso(
    gram: Matrix,
    linear: Vector,
    beta: Vector,
    score: Vector,
    levels: Matrix,
    pieces: Matrix,
    bounds: Matrix,
    slacks: Matrix,
    factor: Matrix,
    order: Indices,
    factored: Vector,
    size: int,
    betas: Matrix,
    scores: Matrix,
) -> tuple[int, int]:
    """`descend` at each row of `levels`; return the factor's size, and how many were solved."""
    width = len(beta)
    ridge, rescale, predicted = np.zeros(width), np.ones(width), np.empty(width)
    for m in range(len(levels)):
        # The scores are linear in lam while the active set is unchanged.
        for j in range(width if m > 1 else 0):
            fall = levels[m - 2, j] - levels[m - 1, j]
            ratio = (levels[m - 1, j] - levels[m, j]) / fall if fall > 0 else 0.0
            predicted[j] = score[j] + ratio * (score[j] - scores[m - 2, j])
            predicted[j] *= betas[m - 2, j] == 0
        size, status = descend(
            gram, linear, beta, score, levels[m], ridge, rescale, pieces, bounds, slacks[m],
            factor, order, factored, size, _USUAL_STEPS, predicted[: width * (m > 1)], width < 0,
        )  # fmt: skip
        if status == UNFINISHED:
            return size, m
        for j in range(width):
            betas[m, j], scores[m, j] = beta[j], score[j]
    return size, len(levels)
