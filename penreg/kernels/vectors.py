"""Loops over vectors, in the form that compiles to vector instructions.

Unsigned indices avoid the check for negative ones, which would keep the loops scalar.
"""

from penreg.arrays import Matrix, Vector
from penreg.kernels.jit import in_numpy, inner, uintp


@inner
@in_numpy(lambda matrix, row, vector, start, stop: matrix[row, start:stop] @ vector[start:stop])
def row_dot(matrix: Matrix, row: int, vector: Vector, start: int, stop: int) -> float:
    """Return ``matrix[row, start:stop] @ vector[start:stop]``."""
    total = 0.0
    for j in range(uintp(start), uintp(stop)):
        total += matrix[uintp(row), j] * vector[j]
    return total


def _subtract_row(
    vector: Vector, multiple: float, matrix: Matrix, row: int, start: int, stop: int
) -> None:
    vector[start:stop] -= multiple * matrix[row, start:stop]


@inner
@in_numpy(_subtract_row)
def subtract_row(
    vector: Vector, multiple: float, matrix: Matrix, row: int, start: int, stop: int
) -> None:
    """Do ``vector[start:stop] -= multiple * matrix[row, start:stop]``."""
    for j in range(uintp(start), uintp(stop)):
        vector[j] -= multiple * matrix[uintp(row), j]


@inner
def subtract_four_rows(
    vector: Vector,
    multiples: tuple[float, float, float, float],
    matrix: Matrix,
    rows: tuple[int, int, int, int],
    start: int,
    stop: int,
) -> None:
    """Do `subtract_row` for four rows, with one pass over `vector`."""
    a, b, c, d = uintp(rows[0]), uintp(rows[1]), uintp(rows[2]), uintp(rows[3])
    for j in range(uintp(start), uintp(stop)):
        vector[j] -= (multiples[0] * matrix[a, j] + multiples[1] * matrix[b, j]) + (
            multiples[2] * matrix[c, j] + multiples[3] * matrix[d, j]
        )
