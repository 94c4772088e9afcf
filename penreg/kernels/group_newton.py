"""A quadratic plus the norms of groups: sweeps let groups enter and leave, and Newton steps finish.

The Cholesky factor of the nonzero groups is kept while it is nearly right, and Anderson
acceleration corrects it.
"""

import math

import numpy as np

from penreg.arrays import EPS, Indices, Matrix, Vector
from penreg.kernels.active_set import SOLVED, STALLED, UNFINISHED, append_columns, update_score
from penreg.kernels.blocks import Groups, sweep_blocks
from penreg.kernels.cholesky import back_solve, forward_solve
from penreg.kernels.jit import deferred, inner, intp
from penreg.kernels.mixing import mix

# A group is factored again once its curvature has changed by this ratio.
_STALE = 3.0
# After this many steps at one lam, every step has a new factor.
_PATIENCE = 20
_MEMORY, _BORDERS = 6, 16
# The rows of the work array: what the solve needs of each coefficient.
_SOLVED, _SIZE, _CURVATURE, _RESIDUAL, _STEP, _TRIAL, _IMAGE, _ZERO, _ROWS = range(9)


@inner
def _first_stale(gram: Matrix, factored: Vector, order: Indices, size: int, work: Matrix) -> int:
    """Return the first position in the factor whose group has left, or changed its curvature."""
    for a in range(size):
        j = order[a]
        ratio = (work[_CURVATURE, j] + gram[j, j] / 20) / factored[j]
        if work[_SIZE, j] == 0 or not 1 / _STALE <= ratio <= _STALE:
            while a and work[_SIZE, order[a - 1]] == work[_SIZE, j]:
                a -= 1
            return a
    return size


@inner
def _append_groups(
    gram: Matrix,
    beta: Vector,
    level: Vector,
    starts: Indices,
    factor: Matrix,
    order: Indices,
    factored: Vector,
    size: int,
    most: int,
    work: Matrix,
) -> tuple[int, bool]:
    """Factor about `most` more nonzero coefficients; return the size, and whether any are left."""
    new, waiting = np.empty(len(starts), np.intp), np.empty(len(beta), np.intp)
    found = count = cells = used = 0
    for g in range(len(starts) - 1):
        j, place = starts[g], found
        if work[_SIZE, j] > 0 and math.isnan(factored[j]):
            # The small groups go last: their curvature changes fastest.
            while place and work[_CURVATURE, starts[new[place - 1]]] > work[_CURVATURE, j]:
                new[place], place = new[place - 1], place - 1
            new[place], found, cells = g, found + 1, cells + (starts[g + 1] - j) ** 2
    # The penalty's Hessian is added to the Gram matrix's blocks, which are then put back.
    saved, cell = np.empty(cells), 0
    while used < found and count < most:
        first, stop = starts[new[used]], starts[new[used] + 1]
        radial, used = level[first] / work[_SIZE, first], used + 1
        for j in range(first, stop):
            for k in range(first, stop):
                saved[cell], cell = gram[j, k], cell + 1
                if j == k:
                    gram[j, j] += work[_CURVATURE, j] * (1 + 1e-12) + 1e-10 * gram[j, j]
                gram[j, k] -= radial * (beta[j] / work[_SIZE, j]) * (beta[k] / work[_SIZE, j])
            if math.isnan(factored[j]):
                waiting[count], count = j, count + 1
    size = append_columns(
        size, count, gram, factor, order, factored, work[_SOLVED], waiting, work[_ZERO],
        work[_ZERO], work[_ROWS:], work[_TRIAL],
    )  # fmt: skip
    cell = 0
    for g in new[:used]:
        for j in range(starts[g], starts[g + 1]):
            for k in range(starts[g], starts[g + 1]):
                gram[j, k], cell = saved[cell], cell + 1
            factored[j] += work[_CURVATURE, j] + gram[j, j] / 20
    return size, used < found


@inner
def _shrinkage(beta: Vector, step: Vector, level: Vector, starts: Indices) -> tuple[float, int]:
    """Return the largest share of its norm that a step takes from a group, and that group."""
    most, which = 0.0, 0
    for g in range(len(starts) - 1):
        inward = square = 0.0
        for j in range(starts[g], starts[g + 1]):
            inward, square = inward - beta[j] * step[j], square + beta[j] ** 2
        if level[starts[g]] > 0 and square > 0 and inward > most * square:
            most, which = inward / square, g
    return most, which


@inner
def _try_step(
    gram: Matrix,
    beta: Vector,
    score: Vector,
    level: Vector,
    ridge: Vector,
    starts: Indices,
    step: Vector,
    image: Vector,
    tries: int,
    noise: float,
) -> bool:
    """Take a step, or else its half and so on, if that raises the objective by `noise` at most."""
    update_score(gram, score, step, image)
    share = 1.0
    for _ in range(tries):
        rise = 0.0
        for g in range(len(starts) - 1):
            old = new = 0.0
            for j in range(starts[g], starts[g + 1]):
                move = share * step[j]
                halfway = score[j] + share / 2 * (image[j] - score[j])
                rise += move * (ridge[j] * (beta[j] + move / 2) - halfway)
                old, new = old + beta[j] ** 2, new + (beta[j] + move) ** 2
            rise += level[starts[g]] * (math.sqrt(new) - math.sqrt(old))
        if rise <= noise:
            for j in range(len(beta)):
                beta[j] += share * step[j]
                score[j] += share * (image[j] - score[j])
            return True
        share /= 2
    return False


@deferred
def descend_groups(
    gram: Matrix,
    linear: Vector,
    beta: Vector,
    score: Vector,
    level: Vector,
    ridge: Vector,
    groups: Groups,
    slack: Vector,
    factor: Matrix,
    order: Indices,
    factored: Vector,
    size: int,
    count: int,
    max_steps: int,
    operations: float,
) -> tuple[int, int, int]:
    """Do what `descend` does, for groups; return the factor's size, the step count and a status.

    The steps are counted from `count` up to `max_steps`, and a call takes about so many
    `operations` at most. ``factored[j]`` is the curvature that j was factored with, or NaN.
    """
    width, starts = len(beta), groups[0]
    work, history = np.empty((_ROWS + _BORDERS, width)), np.empty((2, _MEMORY, width))
    step, trial, stored = work[_STEP], work[_TRIAL], 0
    for j in range(width):
        work[_ZERO, j] = work[_SOLVED, j] = 0.0
    least_gap = lowest = math.inf
    columns_left = operations / (1 + width) ** 2
    while count < max_steps and columns_left > 0:
        solved, worst, entering, value = True, 0.0, 0.0, 0.0
        for g in range(len(starts) - 1):
            first, norm, gap = starts[g], 0.0, 0.0
            for j in range(first, starts[g + 1]):
                norm += beta[j] ** 2
            norm = math.sqrt(norm)
            for j in range(first, starts[g + 1]):
                work[_SIZE, j] = norm
                work[_CURVATURE, j] = ridge[j] + (level[j] / norm if norm > 0 else 0.0)
                work[_RESIDUAL, j] = score[j] - work[_CURVATURE, j] * beta[j]
                gap += work[_RESIDUAL, j] ** 2
                value += beta[j] * (ridge[j] * beta[j] - linear[j] - score[j]) / 2
            gap, value = math.sqrt(gap) - level[first] * (norm == 0), value + level[first] * norm
            solved, worst = solved and gap <= 3.5 * slack[first], max(worst, gap)
            entering = max(entering, gap) if norm == 0 and gap > slack[first] else entering
        if solved:
            return size, count, SOLVED
        if count and count % _PATIENCE == 0:
            # Stop once the steps are at the level of rounding error.
            if not (worst <= least_gap / 2 or value <= lowest - 1e-12 * abs(value)):
                return size, count, STALLED
            least_gap, lowest = min(least_gap, worst), value

        stepped = False
        if entering < 0.1 * worst:
            kept = _first_stale(gram, factored, order, size, work)
            for a in range(kept, size):
                factored[order[a]] = math.nan
            stored *= kept == size
            size, more = _append_groups(
                gram, beta, level, starts, factor, order, factored, kept,
                intp(columns_left) + 1, work,
            )  # fmt: skip
            if more:
                return size, count, UNFINISHED
            stored, columns_left = stored * (kept == size), columns_left - (size - kept) / 3

            for a in range(size):
                work[_SOLVED, a] = work[_RESIDUAL, order[a]]
            forward_solve(factor, size, work, intp(1))
            back_solve(factor, size, work[_SOLVED], trial)
            for j in range(width):
                step[j] = 0.0
            for a in range(size):
                step[order[a]] = trial[a]
            last, stored = stored % _MEMORY, stored + 1
            for j in range(width):
                history[0, last, j], history[1, last, j] = beta[j] + step[j], step[j]
            mix(history[0], history[1], min(stored, _MEMORY), last, trial)
            for j in range(width):
                trial[j] -= beta[j]
            given, noise = (gram, beta, score, level, ridge, starts), 100 * EPS * abs(value)
            stepped = _shrinkage(beta, trial, level, starts)[0] < 1 and size > 0
            stepped = stepped and _try_step(*given, trial, work[_IMAGE], intp(1), noise)
            if not stepped:
                # A plain step ends where it would carry a group through zero, which may stay there.
                share, g = _shrinkage(beta, step, level, starts)
                for j in range(width):
                    step[j] /= max(share, 1.0)
                    trial[j] = -beta[j] if starts[g] <= j < starts[g + 1] else step[j]
                stepped = share > 1 and _try_step(*given, trial, work[_IMAGE], intp(1), noise)
                if not stepped:
                    _try_step(*given, step, work[_IMAGE], intp(30), noise)
        if not stepped or count >= _PATIENCE:
            sweep_blocks(gram, beta, score, level, ridge, slack, *groups)
            stored = 0
        if count >= _PATIENCE:
            for a in range(size):
                factored[order[a]] = math.nan
            size = 0
        count, columns_left = count + 1, columns_left - 4
    return size, count, UNFINISHED
