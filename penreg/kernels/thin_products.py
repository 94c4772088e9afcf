"""A matrix times eight vectors, with one reading of the matrix and no copy of it.

BLAS repacks the matrix first, which for so few vectors takes longer than the arithmetic.
"""

from penreg.arrays import Indices, Matrix, Vector
from penreg.kernels.jit import kernel, uintp
from penreg.kernels.lanes import load, plus, store, zeros
from penreg.kernels.vectors import subtract_four_rows


@kernel
def add_dense_products(X: Matrix, columns: Indices, table: Matrix, tile: int, out: Matrix) -> None:
    """Add ``X[:, columns].T @ table`` to `out`. The columns are a multiple of four in number."""
    for start in range(0, len(X), tile):
        block = range(uintp(start), uintp(min(start + tile, len(X))))
        for k in range(0, len(columns), 4):
            a, b = uintp(columns[k]), uintp(columns[k + 1])
            c, d = uintp(columns[k + 2]), uintp(columns[k + 3])
            s, t = load(out, k, 0), load(out, k + 1, 0)
            u, v = load(out, k + 2, 0), load(out, k + 3, 0)
            for i in block:
                row = load(table, i, 0)
                s, t = plus(s, X[i, a], row), plus(t, X[i, b], row)
                u, v = plus(u, X[i, c], row), plus(v, X[i, d], row)
            store(out, k, 0, s)
            store(out, k + 1, 0, t)
            store(out, k + 2, 0, u)
            store(out, k + 3, 0, v)


@kernel
def sparse_products(
    pointers: Indices, rows: Indices, values: Vector, table: Matrix, out: Matrix
) -> None:
    """Write each sparse column's products with the columns of `table` to a row of `out`."""
    for j in range(len(out)):
        total = zeros()
        for i in range(uintp(pointers[j]), uintp(pointers[j + 1])):
            total = plus(total, values[i], load(table, rows[i], 0))
        store(out, j, 0, total)


@kernel
def add_sparse_combinations(
    pointers: Indices, rows: Indices, values: Vector, table: Matrix, out: Matrix
) -> None:
    """Add to `out` the combinations of the sparse columns that the columns of `table` give."""
    for j in range(len(table)):
        coefficients = load(table, j, 0)
        for i in range(uintp(pointers[j]), uintp(pointers[j + 1])):
            store(out, rows[i], 0, plus(load(out, rows[i], 0), values[i], coefficients))


@kernel
def add_combinations(coefficients: Matrix, rows: Matrix, out: Matrix) -> None:
    """Add ``coefficients @ rows`` to `out`, reading the rows once for all."""
    count, n = rows.shape
    for a in range(0, count, 4):
        b, c, d = min(a + 1, count - 1), min(a + 2, count - 1), min(a + 3, count - 1)
        for k in range(len(coefficients)):
            own = coefficients[k]
            multiples = -own[a], -own[b] * (b > a), -own[c] * (c > b), -own[d] * (d > c)
            subtract_four_rows(out[k], multiples, rows, (a, b, c, d), 0, n)
