"""A Cholesky factor that gains and loses one column at a time.

The factor R is the upper triangle of ``factor[:size, :size]``. Its rows are contiguous, so the
solves and the rotations all run along memory.
"""

import math

from numba import uintp

from penreg.arrays import Matrix, Vector
from penreg.solvers.kernels.jit import kernel
from penreg.solvers.kernels.vectors import row_dot, subtract_row


@kernel
def forward_solve(factor: Matrix, size: int, vector: Vector) -> None:
    """Solve R′x = vector in place."""
    for a in range(size):
        vector[a] /= factor[a, a]
        subtract_row(vector, vector[a], factor, a, a + 1, size)


@kernel
def back_solve(factor: Matrix, size: int, vector: Vector, out: Vector) -> None:
    """Solve R·out = vector."""
    for a in range(size - 1, -1, -1):
        out[a] = (vector[a] - row_dot(factor, a, out, a + 1, size)) / factor[a, a]


@kernel
def delete_column(factor: Matrix, size: int, position: int, solved: Vector) -> None:
    """Delete a column and restore the triangle by rotations, which `solved` = R′⁻¹b follows."""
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
