"""A Cholesky factor whose first columns are sparse and fill in nothing, and whose rest is dense.

Column j of the sparse part has the `rows` from ``starts[j]`` to ``starts[j + 1]``, in order and
with the diagonal first. Of the `dense` part, only the upper triangle is used.
"""

import math

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.kernels.jit import deferred, uintp


@deferred
def eliminate(starts: Indices, rows: Indices, values: Vector, dense: Matrix) -> None:
    """Factor the sparse columns of a matrix above I in place, and leave the Schur complement."""
    count = len(starts) - 1
    for j in range(count):
        first, end = starts[j], starts[j + 1]
        values[first] = pivot = math.sqrt(max(values[first], 1.0))
        for a in range(first + 1, end):
            values[a] /= pivot
        for a in range(first + 1, end):
            row, value = rows[a], values[a]
            if row < count:
                place = starts[row]
                for b in range(a, end):
                    while rows[place] != rows[b]:
                        place += 1
                    values[place] -= value * values[b]
            else:
                for b in range(uintp(a), uintp(end)):
                    dense[uintp(row - count), uintp(rows[b] - count)] -= value * values[b]


@deferred
def forward(starts: Indices, rows: Indices, values: Vector, table: Matrix) -> None:
    """Apply the inverse of the sparse columns to each column of `table`."""
    for j in range(len(starts) - 1):
        for k in range(table.shape[1]):
            table[j, k] /= values[starts[j]]
        for a in range(starts[j] + 1, starts[j + 1]):
            for k in range(table.shape[1]):
                table[uintp(rows[a]), k] -= values[a] * table[j, k]


@deferred
def backward(starts: Indices, rows: Indices, values: Vector, table: Matrix) -> None:
    """Apply the transpose of `forward`."""
    for j in range(len(starts) - 2, -1, -1):
        for a in range(starts[j] + 1, starts[j + 1]):
            for k in range(table.shape[1]):
                table[j, k] -= values[a] * table[uintp(rows[a]), k]
        for k in range(table.shape[1]):
            table[j, k] /= values[starts[j]]


@deferred
def selected_inverse(
    starts: Indices, rows: Indices, values: Vector, dense: Matrix, inverse: Vector
) -> None:
    """Fill in the `inverse` where the sparse columns have entries, given its `dense` part.

    These are the equations of Takahashi, Fagan and Chin (1973).
    """
    count, sums = len(starts) - 1, np.zeros(len(values))
    for j in range(count - 1, -1, -1):
        first, end = starts[j], starts[j + 1]
        diagonal = 1 / values[first]
        for a in range(first + 1, end):
            row, value, total = rows[a], values[a], sums[a]
            place = starts[min(row, count)]
            for b in range(uintp(a), uintp(end)):
                if row < count:
                    while rows[place] != rows[b]:
                        place += 1
                    entry = inverse[place]
                else:
                    entry = dense[uintp(row - count), uintp(rows[b] - count)]
                total += entry * values[b]
                sums[b] += entry * value
            inverse[a] = -total / values[first]
            diagonal -= value * inverse[a]
        inverse[first] = diagonal / values[first]
