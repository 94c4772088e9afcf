"""One pass over the columns, which updates η, the residuals and the scores of one fit or of five.

The columns are in single precision, and serve only for the *changes* in η and in the scores, whose
rounding errors are mostly far below the tolerance. They are stored as tiles of a few rows, each of
which stays in the cache from its first use to its last.
"""

from typing import Any

import numpy as np

from penreg.arrays import Indices, Matrix, Singles, Vector
from penreg.kernels.elementary import exp
from penreg.kernels.jit import inner, uintp
from penreg.kernels.lanes import float_zeros, load, plus, store

TILE, TOGETHER = 128, 5
LOGISTIC, POISSON, COX = 0, 1, 2
# What a fit holds for each row of the data. The last two are for work.
Y, WEIGHT, ETA, RESIDUAL, OFFSET, _RISK, _FRESH = range(7)
PER_ROW = 7
# Partial sums pass into double precision after so many tiles.
_FLUSH = 32
_HALF = TILE // 2

# Four vectors of lanes, which hold half a tile of one column.
Four = tuple[Any, Any, Any, Any]


@inner
def _load(matrix: Singles, row: int, j: int) -> Four:
    a, b = load(matrix, row, j), load(matrix, row, j + 16)
    return a, b, load(matrix, row, j + 32), load(matrix, row, j + 48)


@inner
def _store(matrix: Singles, row: int, j: int, x: Four) -> None:
    store(matrix, row, j, x[0])
    store(matrix, row, j + 16, x[1])
    store(matrix, row, j + 32, x[2])
    store(matrix, row, j + 48, x[3])


@inner
def _plus(total: Four, step: float, x: Four) -> Four:
    a, b = plus(total[0], step, x[0]), plus(total[1], step, x[1])
    return a, b, plus(total[2], step, x[2]), plus(total[3], step, x[3])


@inner
def _dot(total: Any, a: Four, b: Four) -> Any:
    return plus(plus(plus(plus(total, a[0], b[0]), a[1], b[1]), a[2], b[2]), a[3], b[3])


@inner
def _combine(tiles: Singles, t: int, moved: Indices, steps: Singles, changes: Singles) -> None:
    """Set each row of `changes` to a tile's combination of the `moved` columns."""
    none = float_zeros(), float_zeros(), float_zeros(), float_zeros()
    if len(steps) == 1:
        a = b = none
        for k in range(uintp(len(moved))):
            j, step = moved[k] * TILE, steps[0, k]
            a, b = _plus(a, step, _load(tiles, t, j)), _plus(b, step, _load(tiles, t, j + _HALF))
        _store(changes, 0, 0, a)
        _store(changes, 0, _HALF, b)
        return
    for half in range(0, TILE, _HALF):
        a = b = c = d = e = none
        for k in range(uintp(len(moved))):
            x = _load(tiles, t, moved[k] * TILE + half)
            a, b = _plus(a, steps[0, k], x), _plus(b, steps[1, k], x)
            c, d, e = _plus(c, steps[2, k], x), _plus(d, steps[3, k], x), _plus(e, steps[4, k], x)
        _store(changes, 0, half, a)
        _store(changes, 1, half, b)
        _store(changes, 2, half, c)
        _store(changes, 3, half, d)
        _store(changes, 4, half, e)


@inner
def _multiply(tiles: Singles, t: int, changes: Singles, sums: Singles) -> None:
    """Add each column's products with the rows of `changes` to its sixteen partial `sums`."""
    if len(sums) == 1:
        a, b = _load(changes, 0, 0), _load(changes, 0, _HALF)
        for j in range(0, sums.shape[1], 16):
            first = _dot(load(sums, 0, j), a, _load(tiles, t, 8 * j))
            store(sums, 0, j, _dot(first, b, _load(tiles, t, 8 * j + _HALF)))
        return
    for half in range(0, TILE, _HALF):
        a, b, c = _load(changes, 0, half), _load(changes, 1, half), _load(changes, 2, half)
        d, e = _load(changes, 3, half), _load(changes, 4, half)
        for j in range(0, sums.shape[1], 16):
            x = _load(tiles, t, 8 * j + half)
            store(sums, 0, j, _dot(load(sums, 0, j), a, x))
            store(sums, 1, j, _dot(load(sums, 1, j), b, x))
            store(sums, 2, j, _dot(load(sums, 2, j), c, x))
            store(sums, 3, j, _dot(load(sums, 3, j), d, x))
            store(sums, 4, j, _dot(load(sums, 4, j), e, x))


@inner
def _cox_residuals(rows: Matrix, forest: Indices, parents: Indices, masses: Vector) -> None:
    """Set one fit's fresh residuals by Breslow's rule, from its weighted risks."""
    sums = np.zeros(len(parents))
    for link in range(forest.shape[1]):
        sums[uintp(forest[1, link])] += rows[0, _RISK, uintp(forest[0, link])]
    for node in range(len(parents) - 1, -1, -1):
        if parents[node] >= 0:
            sums[node] += sums[uintp(parents[node])]
    for node in range(len(parents)):
        sums[node] = masses[node] / sums[node] if node < len(masses) else 0.0
    for node in range(len(parents)):
        if parents[node] >= 0:
            sums[uintp(parents[node])] += sums[node]
    for i in range(rows.shape[2]):
        rows[0, _FRESH, i] = rows[0, Y, i] * rows[0, WEIGHT, i]
    for link in range(forest.shape[1]):
        i = uintp(forest[0, link])
        rows[0, _FRESH, i] -= rows[0, _RISK, i] * sums[uintp(forest[1, link])]


@inner
def move(
    tiles: Singles,
    changes: Singles,
    sums: Singles,
    family: int,
    rows: Matrix,
    forest: Indices,
    parents: Indices,
    masses: Vector,
    moved: Indices,
    steps: Singles,
    moving: Indices,
    scores: Matrix,
) -> None:
    """Add `steps` to the `moved` coefficients of the `moving` fits; add to their `scores`.

    `tiles` has a row for each tile, in which the columns follow one another. `changes` and `sums`
    are for work, and the second is zero between calls. A Cox model has one fit.
    """
    # A Cox model's residuals need all of η first, and so take a second round.
    for second in range(1 + (family == COX)):
        if second:
            _cox_residuals(rows, forest, parents, masses)
        for t in range(len(tiles)):
            first = uintp(t * TILE)
            own = range(first, first + uintp(TILE))
            if not second:
                _combine(tiles, t, moved, steps, changes)
            for m in range(len(moving)):
                k = uintp(moving[m])
                if not second:
                    for i in own:
                        rows[k, ETA, i] += changes[k, i - first]
                    for i in own:
                        rows[k, _RISK, i] = exp(rows[k, ETA, i])
                if family == LOGISTIC:
                    for i in own:
                        mean = rows[k, _RISK, i] / (1 + rows[k, _RISK, i])
                        rows[k, _FRESH, i] = rows[k, WEIGHT, i] * (rows[k, Y, i] - mean)
                elif family == POISSON:
                    for i in own:
                        rows[k, _FRESH, i] = rows[k, WEIGHT, i] * (
                            rows[k, Y, i] - rows[k, _RISK, i]
                        )
                elif not second:
                    for i in own:
                        rows[k, _RISK, i] *= rows[k, WEIGHT, i]
                    continue
                for i in own:
                    changes[k, i - first] = rows[k, _FRESH, i] - rows[k, RESIDUAL, i]
                    rows[k, RESIDUAL, i] = rows[k, _FRESH, i]
            if family == COX and not second:
                continue
            _multiply(tiles, t, changes, sums)
            for k in range(len(sums) if t % _FLUSH == _FLUSH - 1 or t == len(tiles) - 1 else 0):
                for j in range(scores.shape[1]):
                    total = np.float32(0)
                    for i in range(uintp(16 * j), uintp(16 * j + 16)):
                        total += sums[k, i]
                    scores[k, j] += total
                    store(sums, k, 16 * j, float_zeros())
