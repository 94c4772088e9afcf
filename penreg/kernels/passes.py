"""One pass over the columns, which updates η, the residuals and the scores of linear predictors.

There is one, or they go in fives: the fits of several folds, or the classes of a multinomial fit.

The columns are in single precision, and serve only for the *changes* in η and in the scores, whose
rounding errors are mostly far below the tolerance. They are stored as tiles of a few rows, each of
which stays in the cache from its first use to its last.
"""

from typing import Any

import numpy as np

from penreg.arrays import Indices, Matrix, Singles, Vector
from penreg.kernels.elementary import exp
from penreg.kernels.jit import inner, uintp
from penreg.kernels.lanes import float_zeros, load, plus, store, total_of
from penreg.kernels.scores import COX, LOGISTIC, MULTINOMIAL, Family, minus_scores

TILE, TOGETHER = 128, 5
# For each row of the data: what a linear predictor holds, and what the folds share.
WEIGHT, ETA, RESIDUAL = range(3)
Y, OFFSET = range(2)
# Partial sums pass into double precision after so many tiles.
_FLUSH = 32
_HALF = TILE // 2

# Four vectors of lanes, which hold half a tile of one column.
Four = tuple[Any, Any, Any, Any]
# The forest's links and parents; each term's time and event (or −1), mass and fraction; each link's
# weight; and the factors of the rows that stay at risk after a competing event.
RiskSets = tuple[Indices, Indices, Indices, Vector, Vector, Vector, Vector]
# The tiles, with the columns one after another in each; two arrays for work, the second of them
# zero between calls; the family; the rows of each predictor; the responses; room for the means.
Data = tuple[Singles, Singles, Singles, int, Matrix, Matrix, Matrix, RiskSets]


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
    for part in range(2 * (len(steps) // TOGETHER)):
        m, half = uintp(part // 2 * TOGETHER), part % 2 * _HALF
        a = b = c = d = e = none
        own, out = steps[m:], changes[m:]
        for k in range(uintp(len(moved))):
            x = _load(tiles, t, moved[k] * TILE + half)
            a, b = _plus(a, own[0, k], x), _plus(b, own[1, k], x)
            c, d, e = _plus(c, own[2, k], x), _plus(d, own[3, k], x), _plus(e, own[4, k], x)
        _store(out, 0, half, a)
        _store(out, 1, half, b)
        _store(out, 2, half, c)
        _store(out, 3, half, d)
        _store(out, 4, half, e)


@inner
def _multiply(tiles: Singles, t: int, changes: Singles, sums: Singles) -> None:
    """Add each column's products with the rows of `changes` to its sixteen partial `sums`."""
    if len(sums) == 1:
        a, b = _load(changes, 0, 0), _load(changes, 0, _HALF)
        for j in range(0, sums.shape[1], 16):
            first = _dot(load(sums, 0, j), a, _load(tiles, t, 8 * j))
            store(sums, 0, j, _dot(first, b, _load(tiles, t, 8 * j + _HALF)))
    for part in range(2 * (len(sums) // TOGETHER)):
        m, half = part // 2 * TOGETHER, part % 2 * _HALF
        a, b, c = _load(changes, m, half), _load(changes, m + 1, half), _load(changes, m + 2, half)
        d, e = _load(changes, m + 3, half), _load(changes, m + 4, half)
        for j in range(0, sums.shape[1], 16):
            x = _load(tiles, t, 8 * j + half)
            store(sums, m, j, _dot(load(sums, m, j), a, x))
            store(sums, m + 1, j, _dot(load(sums, m + 1, j), b, x))
            store(sums, m + 2, j, _dot(load(sums, m + 2, j), c, x))
            store(sums, m + 3, j, _dot(load(sums, m + 3, j), d, x))
            store(sums, m + 4, j, _dot(load(sums, m + 4, j), e, x))


@inner
def _cox_means(means: Matrix, weights: Vector, risk_sets: RiskSets) -> None:
    """Turn the rows' risks into their expected numbers of events, by Breslow's or Efron's rule."""
    links, parents, terms, masses, fractions, factors, staying = risk_sets
    sums, hazards = np.zeros((2, len(parents))), np.zeros((2, len(parents)))
    # Only with ties does each term have an event, part of whose risk has left the later terms.
    tied = terms.shape[1] * (terms[1, 0] >= 0)
    for link in range(links.shape[1]):
        i = uintp(links[0, link])
        sums[0, uintp(links[1, link])] += weights[i] * means[0, i] * factors[link]
    for term in range(tied):
        sums[1, terms[0, term]] += weights[terms[1, term]] * means[0, terms[1, term]]
    for node in range(len(parents) - 1, -1, -1):
        if parents[node] >= 0:
            sums[0, node] += sums[0, uintp(parents[node])]
    for time in range(len(staying)):
        sums[0, time] += staying[time] * sums[0, len(parents) - 1 - time]
    for term in range(len(masses)):
        time = uintp(terms[0, term])
        hazard = masses[term] / (sums[0, time] - fractions[term] * sums[1, time])
        hazards[0, time] += hazard
        hazards[1, time] += hazard * fractions[term]
    for time in range(len(staying)):
        hazards[0, len(parents) - 1 - time] = staying[time] * hazards[0, time]
    for node in range(len(parents)):
        if parents[node] >= 0:
            hazards[0, uintp(parents[node])] += hazards[0, node]
    for i in range(means.shape[1]):
        means[1, i] = 0.0
    for link in range(links.shape[1]):
        means[1, uintp(links[0, link])] += hazards[0, uintp(links[1, link])] * factors[link]
    for term in range(tied):
        means[1, terms[1, term]] -= hazards[1, terms[0, term]]
    for i in range(means.shape[1]):
        means[0, i] *= means[1, i]


@inner
def move(
    data: Data, own: Family | None, moved: Indices, steps: Singles, moving: Indices, scores: Matrix
) -> None:
    """Add `steps` to the `moved` coefficients of the `moving` predictors; add to their `scores`."""
    tiles, changes, sums, family, rows, responses, means, risk_sets = data
    total, one = uintp(len(means) - 1), uintp(1)
    # From Cox's on, the families need all of η first, and so take a second round.
    for second in range(1 + (family >= COX)):
        if second and family == COX:
            _cox_means(means, rows[0, WEIGHT], risk_sets)
        # Only a fit that has a family of its `own` compiles this.
        if own is not None:  # noqa: SIM102
            if second:
                minus_scores(family, own, rows[0, WEIGHT], rows[0, ETA], means[0])
        for t in range(len(tiles)):
            first, tile = uintp(t * TILE), range(uintp(TILE))
            at = uintp(t * TILE * (family >= COX))
            if not second:
                _combine(tiles, t, moved, steps, changes)
                for m in range(len(moving)):
                    k = uintp(moving[m])
                    for i in tile:
                        rows[k, ETA, first + i] += changes[k, i]
                    for i in tile:
                        means[k, at + i] = exp(rows[k, ETA, first + i])
                if family >= COX:
                    continue
            if family == MULTINOMIAL:
                for i in tile:
                    means[total, i] = means[0, i]
                for k in range(one, uintp(len(moving))):
                    for i in tile:
                        means[total, i] += means[k, i]
            for m in range(len(moving)):
                k, output = uintp(moving[m]), uintp(m * (family == MULTINOMIAL))
                if family == LOGISTIC:
                    for i in tile:
                        means[k, i] /= 1 + means[k, i]
                elif family == MULTINOMIAL:
                    for i in tile:
                        means[k, i] /= means[total, i]
                for i in tile:
                    fresh = rows[k, WEIGHT, first + i] * (
                        responses[output, Y, first + i] - means[k, at + i]
                    )
                    changes[k, i] = fresh - rows[k, RESIDUAL, first + i]
                    rows[k, RESIDUAL, first + i] = fresh
            _multiply(tiles, t, changes, sums)
            for k in range(len(sums) if t % _FLUSH == _FLUSH - 1 or t == len(tiles) - 1 else 0):
                for j in range(scores.shape[1]):
                    scores[k, j] += total_of(load(sums, k, 16 * j))
                    store(sums, k, 16 * j, float_zeros())
