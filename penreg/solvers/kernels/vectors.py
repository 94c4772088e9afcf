"""Loops over vectors, in the form that compiles to vector instructions.

Unsigned indices spare the check for negative ones, which would keep the loops scalar.
"""

from numba import uintp

from penreg.arrays import Matrix, Vector
from penreg.solvers.kernels.jit import kernel


@kernel
def row_dot(matrix: Matrix, row: int, vector: Vector, start: int, stop: int) -> float:
    """Return ``matrix[row, start:stop] @ vector[start:stop]``."""
    total = 0.0
    for j in range(uintp(start), uintp(stop)):
        total += matrix[uintp(row), j] * vector[j]
    return total


@kernel
def subtract_row(
    vector: Vector, multiple: float, matrix: Matrix, row: int, start: int, stop: int
) -> None:
    """Do ``vector[start:stop] -= multiple * matrix[row, start:stop]``."""
    for j in range(uintp(start), uintp(stop)):
        vector[j] -= multiple * matrix[uintp(row), j]
