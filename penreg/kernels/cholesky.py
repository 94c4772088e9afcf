"""Updates and downdates of a Cholesky factor, one column at a time.

The factor R is the upper triangle of ``factor[:size, :size]``. Its rows are contiguous, so the
solves and the rotations all run along memory.
"""

import math

import numpy as np

from penreg.arrays import Matrix, Vector
from penreg.kernels.jit import deferred, in_numpy, inner, uintp
from penreg.kernels.lanes import LANES, load, plus, store, zeros
from penreg.kernels.vectors import row_dot, subtract_four_rows


@inner
def _forward_solve_batched(factor: Matrix, size: int, vectors: Matrix, count: int) -> None:
    """Do `forward_solve` on interleaved vectors, eight to each SIMD instruction."""
    width = -(-count // LANES) * LANES
    x, minus = np.zeros((size, width)), np.zeros((LANES, width))
    for k in range(count):
        for a in range(size):
            x[a, k] = vectors[k, a]
    for first in range(0, size, LANES):
        stop, r = min(first + LANES, size), factor[first:]
        for a in range(first, stop):
            inverse = -1 / factor[a, a]
            for k in range(0, width, LANES):
                store(minus, a - first, k, plus(zeros(), inverse, load(x, a, k)))
                for b in range(a + 1, stop):
                    store(x, b, k, plus(load(x, b, k), factor[a, b], load(minus, a - first, k)))
            for k in range(count):
                vectors[k, a] = -minus[a - first, k]
        for k in range(0, width, LANES):
            s, t, u, v = load(minus, 0, k), load(minus, 1, k), load(minus, 2, k), load(minus, 3, k)
            w, y, z, q = load(minus, 4, k), load(minus, 5, k), load(minus, 6, k), load(minus, 7, k)
            for b in range(uintp(stop), uintp(size)):
                half = plus(
                    plus(plus(plus(load(x, b, k), r[0, b], s), r[1, b], t), r[2, b], u), r[3, b], v
                )
                store(
                    x,
                    b,
                    k,
                    plus(plus(plus(plus(half, r[4, b], w), r[5, b], y), r[6, b], z), r[7, b], q),
                )


def _forward_solve(factor: Matrix, size: int, vectors: Matrix, count: int) -> None:
    from scipy.linalg.lapack import dtrtrs

    if size:
        vectors[:count, :size] = dtrtrs(factor[:size, :size], vectors[:count, :size].T, trans=1)[
            0
        ].T


@deferred
@in_numpy(_forward_solve)
def forward_solve(factor: Matrix, size: int, vectors: Matrix, count: int) -> None:
    """Solve R′x = vector in place for the first `count` rows of `vectors`, reading R once."""
    if count > 2 and size > 4 * LANES:
        _forward_solve_batched(factor, size, vectors, count)
        return
    for first in range(0, size, 4):
        stop = min(first + 4, size)
        for k in range(count):
            x = vectors[k]
            for a in range(first, stop):
                x[a] /= factor[a, a]
                for b in range(a + 1, stop):
                    x[b] -= x[a] * factor[a, b]
            if stop < size:
                a, b, c, d = first, first + 1, first + 2, first + 3
                subtract_four_rows(x, (x[a], x[b], x[c], x[d]), factor, (a, b, c, d), stop, size)


def _back_solve(factor: Matrix, size: int, vector: Vector, out: Vector) -> None:
    from scipy.linalg.lapack import dtrtrs

    if size:
        out[:size] = dtrtrs(factor[:size, :size], vector[:size])[0]


@inner
@in_numpy(_back_solve)
def back_solve(factor: Matrix, size: int, vector: Vector, out: Vector) -> None:
    """Solve R·out = vector."""
    for a in range(size - 1, -1, -1):
        out[a] = (vector[a] - row_dot(factor, a, out, a + 1, size)) / factor[a, a]


@inner
def delete_column(factor: Matrix, size: int, position: int, solved: Vector) -> None:
    """Delete a column and retriangularize by Givens rotations, also applied to `solved`."""
    one, last = uintp(1), uintp(size - 1)
    for a in range(uintp(position + 1)):
        for b in range(uintp(position), last):
            factor[a, b] = factor[a, b + one]
    for a in range(uintp(position), last):
        below = a + one
        norm = math.hypot(factor[a, a], factor[below, below])
        cos, sin = factor[a, a] / norm, factor[below, below] / norm
        for b in range(a, last):
            upper, lower = factor[a, b], factor[below, b + one]
            factor[a, b] = cos * upper + sin * lower
            factor[below, b] = cos * lower - sin * upper
        upper, lower = solved[a], solved[below]
        solved[a], solved[below] = cos * upper + sin * lower, cos * lower - sin * upper
