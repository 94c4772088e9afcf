"""The inner products of the rows of two matrices, in blocks of five by five.

They stay in 25 registers, so this needs AVX-512. There it is up to twice as fast as NumPy's BLAS,
which repacks its arguments, and on some processors keeps to narrower instructions.
"""

from typing import Any

from penreg.arrays import Matrix
from penreg.kernels.jit import inner, kernel
from penreg.kernels.lanes import load, plus, total_of, zeros_for

BLOCK = 5
Five = tuple[Any, Any, Any, Any, Any]


@inner
def _plus(sums: Five, x: Any, ys: Five) -> Five:
    a, b, c = plus(sums[0], x, ys[0]), plus(sums[1], x, ys[1]), plus(sums[2], x, ys[2])
    return a, b, c, plus(sums[3], x, ys[3]), plus(sums[4], x, ys[4])


@inner
def _add(out: Matrix, i: int, j: int, sums: Five) -> None:
    row = out[i, j:]
    row[0], row[1] = row[0] + total_of(sums[0]), row[1] + total_of(sums[1])
    row[2], row[3] = row[2] + total_of(sums[2]), row[3] + total_of(sums[3])
    row[4] += total_of(sums[4])


@kernel
def add_cross(
    A: Matrix, B: Matrix, first: int, stop: int, low: int, high: int, lower: bool, out: Matrix
) -> None:
    """Add ``A[low:high, first:stop] @ B[:, first:stop].T`` to those rows of `out`.

    `out` has room for whole blocks. With `lower`, the blocks above the diagonal are left out.
    """
    none, lanes, top, end = zeros_for(A), 64 // A.itemsize, len(A) - 1, len(B) - 1
    zeros = none, none, none, none, none
    whole = stop - (stop - first) % lanes
    for i in range(low, min(high, len(A)) if whole < stop else 0):
        for j in range(i + 1 if lower else len(B)):
            for t in range(whole, stop):
                out[i, j] += A[i, t] * B[j, t]
    # Five rows of A stay in the first cache, and a panel of B in the second.
    for start in range(first, whole, 64 * lanes):
        for panel in range(0, len(B), 20 * BLOCK):
            for i in range(low, high, BLOCK):
                for j in range(panel, min(panel + 20 * BLOCK, i + 1 if lower else end + 1), BLOCK):
                    a = b = c = d = e = zeros
                    for t in range(start, min(start + 64 * lanes, whole), lanes):
                        ys = (
                            load(B, j, t), load(B, min(j + 1, end), t), load(B, min(j + 2, end), t),
                            load(B, min(j + 3, end), t), load(B, min(j + 4, end), t),
                        )  # fmt: skip
                        a = _plus(a, load(A, i, t), ys)
                        b = _plus(b, load(A, min(i + 1, top), t), ys)
                        c = _plus(c, load(A, min(i + 2, top), t), ys)
                        d = _plus(d, load(A, min(i + 3, top), t), ys)
                        e = _plus(e, load(A, min(i + 4, top), t), ys)
                    _add(out, i, j, a)
                    _add(out, i + 1, j, b)
                    _add(out, i + 2, j, c)
                    _add(out, i + 3, j, d)
                    _add(out, i + 4, j, e)


@kernel
def mirror(square: Matrix) -> None:
    """Copy the lower triangle to the upper, a strip of columns at a time."""
    for first in range(0, len(square), 16):
        for j in range(len(square)):
            for i in range(max(first, j + 1), min(first + 16, len(square))):
                square[j, i] = square[i, j]
