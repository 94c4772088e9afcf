"""Column moments and standardized copies of columns, for a matrix in either memory order."""

from penreg.arrays import Indices, Matrix, Vector
from penreg.kernels.jit import deferred, in_numpy, uintp


def _add_moments(X: Matrix, weights: Vector, origin: Vector, sums: Vector, squares: Vector) -> None:
    gaps = X - origin
    sums += weights @ gaps
    squares += weights @ gaps**2


@deferred
@in_numpy(_add_moments)
def moments_by_column(
    X: Matrix, weights: Vector, origin: Vector, sums: Vector, squares: Vector
) -> None:
    """Add the weighted sums of (x − origin) and of its square."""
    for j in range(X.shape[1]):
        first, second = 0.0, 0.0
        for i in range(X.shape[0]):
            gap = X[i, j] - origin[j]
            first += weights[i] * gap
            second += weights[i] * gap * gap
        sums[j] += first
        squares[j] += second


@deferred
@in_numpy(_add_moments)
def moments_by_row(
    X: Matrix, weights: Vector, origin: Vector, sums: Vector, squares: Vector
) -> None:
    """Add the same sums, along the rows of a row-major matrix."""
    for i in range(X.shape[0]):
        weight = weights[i]
        for j in range(X.shape[1]):
            gap = X[i, j] - origin[j]
            sums[j] += weight * gap
            squares[j] += weight * gap * gap


def _gather(
    X: Matrix,
    rows: Indices,
    columns: Indices,
    centre: Vector,
    scale: Vector,
    row_factor: Vector,
    tile: int,
    out: Matrix,
) -> None:
    own = columns[is_own := columns < X.shape[1]]
    out[~is_own] = row_factor
    out[is_own] = (X[rows][:, own] - centre[own]).T * (1 / scale[own, None] * row_factor)


@deferred
@in_numpy(_gather)
def gather(
    X: Matrix,
    rows: Indices,
    columns: Indices,
    centre: Vector,
    scale: Vector,
    row_factor: Vector,
    tile: int,
    out: Matrix,
) -> None:
    """Write standardized columns to the rows of `out`, reading `tile` rows of X at a time.

    The column one past the last is the intercept's.
    """
    for start in range(0, len(rows), tile):
        block = range(uintp(start), uintp(min(start + tile, len(rows))))
        for k in range(len(columns)):
            j = columns[k]
            if j == X.shape[1]:
                for i in block:
                    out[k, i] = row_factor[i]
            else:
                shift, stretch = centre[j], 1 / scale[j]
                for i in block:
                    out[k, i] = (X[uintp(rows[i]), uintp(j)] - shift) * (stretch * row_factor[i])
