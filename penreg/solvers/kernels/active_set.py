"""Exact descent on a quadratic plus a penalty made of quadratic pieces.

The objective is ``β′·gram·β/2 − linear′β + Σ penalty(βⱼ)``. While each coefficient keeps its sign
and its piece it is one quadratic, so a Newton step on the free coefficients is exact. The step
stops where a coefficient reaches zero or the end of its piece, and the Cholesky factor is updated.

A column that would make the factor singular or indefinite stays outside it. It is then moved
together with the free ones along the direction of no curvature, downhill, until something
blocks. That one move deals with dependent columns, a full active set and concave penalties.
"""

import math
from typing import NamedTuple

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.solvers.kernels.cholesky import back_solve, delete_column, forward_solve
from penreg.solvers.kernels.jit import kernel
from penreg.solvers.kernels.vectors import row_dot, subtract_row

# A column with less than this share of its square outside the others counts as dependent.
DEPENDENT = 1e-11
SOLVED, STALLED, UNFINISHED = 0, 1, 2
_REFINEMENTS = 3


class Terms(NamedTuple):
    """Each coefficient's penalty: slope ``height·level + bend·rescale·|β|``, and a ridge part."""

    level: Vector
    ridge: Vector
    rescale: Vector
    pieces: Matrix


@kernel
def update_score(gram: Matrix, linear: Vector, beta: Vector, score: Vector) -> None:
    """Set `score` to minus the quadratic's gradient."""
    for j in range(len(beta)):
        score[j] = linear[j]
    for j in range(len(beta)):
        if beta[j] != 0:
            subtract_row(score, beta[j], gram, j, 0, len(beta))


@kernel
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


@kernel
def _border(
    gram: Matrix, factor: Matrix, order: Indices, size: int, j: int, border: Vector
) -> float:
    """Compute the column that j would add to the factor; return the square that is left over."""
    for a in range(size):
        border[a] = gram[j, order[a]]
    forward_solve(factor, size, border)
    left = gram[j, j]
    for a in range(size):
        left -= border[a] ** 2
    return left


@kernel
def _append(
    factor: Matrix, size: int, border: Vector, pivot: float, solved: Vector, residual: float
) -> None:
    """Extend the factor, and the forward solve of the residuals, by one column."""
    for a in range(size):
        factor[a, size] = border[a]
        residual -= border[a] * solved[a]
    factor[size, size] = math.sqrt(pivot)
    solved[size] = residual / factor[size, size]


@kernel
def _release(
    factor: Matrix, order: Indices, size: int, position: int, solved: Vector, held: Vector
) -> None:
    """Take the coefficient at `position` out of the factor."""
    held[order[position]] = math.nan
    delete_column(factor, size, position, solved)
    for a in range(position, size - 1):
        order[a] = order[a + 1]


@kernel
def _advance(
    beta: Vector,
    order: Indices,
    count: int,
    direction: Vector,
    limit: float,
    sign: Vector,
    piece: Indices,
    level: Vector,
    rescale: Vector,
    pieces: Matrix,
) -> tuple[float, int]:
    """Move up to `limit` times `direction`; return how far, and the position that blocked or -1.

    The blocker passes into its next piece, or becomes zero.
    """
    step, blocker, edge = limit, -1, 0.0
    for a in range(count):
        j = order[a]
        growth = direction[a] * sign[j]
        end = piece[j] + 1 if growth > 0 else piece[j]
        if growth != 0 and level[j] > 0 and end < len(pieces):
            boundary = pieces[end, 0] * level[j] / rescale[j]
            reach = max((boundary - beta[j] * sign[j]) / growth, 0.0)
            if reach < step:
                step, blocker, edge = reach, a, boundary
    if step < math.inf:
        for a in range(count):
            j = order[a]
            beta[j] += step * direction[a]
            if level[j] > 0 and beta[j] * sign[j] < 0:
                beta[j] = 0.0
    if blocker >= 0:
        j = order[blocker]
        beta[j] = edge * sign[j] + 0.0
        if edge > 0:
            piece[j] += 1 if direction[blocker] * sign[j] > 0 else -1
    return step, blocker


@kernel
def descend(
    gram: Matrix,
    linear: Vector,
    beta: Vector,
    score: Vector,
    level: Vector,
    ridge: Vector,
    rescale: Vector,
    pieces: Matrix,
    slack: Vector,
    factor: Matrix,
    order: Indices,
    held: Vector,
    size: int,
    max_steps: int,
) -> tuple[int, int]:
    """Descend until no violation is above its `slack`; return the factor's size and a status.

    ``order[:size]`` lists the factored coefficients. ``held[j]`` is the diagonal term with which j
    was factored, or NaN if it is outside. `score` must match `beta` on entry, and does on return.
    """
    width = len(beta)
    sign, diagonal, solved = np.empty(width), np.empty(width), np.empty(width)
    border, direction = np.empty(width), np.empty(width)
    piece = np.empty(width, np.intp)
    locate(beta, level, ridge, rescale, pieces, piece, diagonal)
    for j in range(width):
        sign[j], solved[j] = math.copysign(1.0, beta[j]), 0.0
    for a in range(size - 1, -1, -1):
        j = order[a]
        if held[j] != diagonal[j] or (beta[j] == 0 and level[j] > 0):
            _release(factor, order, size, a, solved, held)
            size -= 1

    # Zeros wait for the first Newton step, after which far fewer of them want to enter.
    admit_zeros, idle, steps = False, 0, 0
    while steps < max_steps:
        unsettled = False
        for a in range(size):
            j = order[a]
            solved[a] = score[j] - sign[j] * level[j] * pieces[piece[j], 1] - held[j] * beta[j]
            unsettled |= abs(solved[a]) > slack[j]
        if unsettled:
            forward_solve(factor, size, solved)
        else:
            for a in range(size):
                solved[a] = 0.0

        before, outsider, push = size, -1, 0.0
        for j in range(width):
            if not math.isnan(held[j]):
                continue
            if beta[j] == 0:
                if not admit_zeros or abs(score[j]) <= level[j] + slack[j]:
                    continue
                sign[j] = math.copysign(1.0, score[j])
            bent = ridge[j] + pieces[piece[j], 2] * rescale[j]
            residual = score[j] - sign[j] * level[j] * pieces[piece[j], 1] - bent * beta[j]
            pivot = _border(gram, factor, order, size, j, border) + bent
            if pivot > DEPENDENT * gram[j, j]:
                _append(factor, size, border, pivot, solved, residual)
                order[size], held[j] = j, bent
                size += 1
            elif abs(residual) > max(slack[j], abs(push)):
                outsider, push = j, residual

        if size > before or not admit_zeros:
            admit_zeros, idle = True, 0
        elif unsettled and idle < _REFINEMENTS:
            idle += 1
        elif outsider < 0:
            return size, STALLED if unsettled else SOLVED
        else:
            j, way = outsider, math.copysign(1.0, push)
            bent = ridge[j] + pieces[piece[j], 2] * rescale[j]
            pivot = _border(gram, factor, order, size, j, border) + bent
            back_solve(factor, size, border, direction)
            for a in range(size):
                direction[a] *= -way
                solved[a] = 0.0
            order[size], direction[size] = j, way
            limit = abs(push) / pivot if pivot > 0 else math.inf
            step, blocker = _advance(
                beta, order, size + 1, direction, limit, sign, piece, level, rescale, pieces
            )
            if step == math.inf:
                return size, STALLED
            if 0 <= blocker < size:
                _release(factor, order, size, blocker, solved, held)
                size -= 1
                alone = abs(push) / gram[j, j]
                if step < 1e-9 * alone:
                    # Ties can block each other for ever. A step in j alone always gains.
                    order[size], direction[size] = j, way
                    moved, towards = order[size:], direction[size:]
                    alone *= gram[j, j] / (gram[j, j] + max(bent, 0.0))
                    _advance(beta, moved, 1, towards, alone, sign, piece, level, rescale, pieces)
            update_score(gram, linear, beta, score)
            admit_zeros, steps = False, steps + 1
            continue

        while True:
            steps += 1
            back_solve(factor, size, solved, direction)
            step, blocker = _advance(
                beta, order, size, direction, 1.0, sign, piece, level, rescale, pieces
            )
            if blocker < 0 or steps >= max_steps:
                break
            j = order[blocker]
            for a in range(size):
                solved[a] *= 1 - step
            _release(factor, order, size, blocker, solved, held)
            size -= 1
            if beta[j] != 0:
                bent = ridge[j] + pieces[piece[j], 2] * rescale[j]
                pivot = _border(gram, factor, order, size, j, border) + bent
                if pivot > DEPENDENT * gram[j, j]:
                    residual = linear[j] - row_dot(gram, j, beta, 0, width) - bent * beta[j]
                    residual -= sign[j] * level[j] * pieces[piece[j], 1]
                    _append(factor, size, border, pivot, solved, residual)
                    order[size], held[j] = j, bent
                    size += 1
        update_score(gram, linear, beta, score)
    return size, UNFINISHED
