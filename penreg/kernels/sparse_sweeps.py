"""Coordinate descent on sparse columns that are centred implicitly."""

import math

from penreg.arrays import Indices, Matrix, Vector
from penreg.kernels.jit import kernel, scalar, uintp
from penreg.kernels.lanes import clip, if_positive, load, plus, ratio, store, zeros

# Successive over-relaxation: a slightly longer step still descends, and saves sweeps.
_OVERRELAXATION = 0.15


@scalar
def _sparse_dot(values: Vector, rows: Indices, dense: Vector, start: int, stop: int) -> float:
    even, odd, i, one = 0.0, 0.0, uintp(start), uintp(1)
    while i + one < uintp(stop):
        even += values[i] * dense[uintp(rows[i])]
        odd += values[i + one] * dense[uintp(rows[i + one])]
        i += one + one
    return even + odd + (values[i] * dense[uintp(rows[i])] if i < uintp(stop) else 0.0)


@kernel
def sweep_sparse(
    pointers: Indices,
    rows: Indices,
    values: Vector,
    outputs: Indices,
    moments: Matrix,
    base: Vector,
    level: Vector,
    ridge: Vector,
    bounds: Matrix,
    slack: Vector,
    beta: Vector,
    fitted: Vector,
    totals: Matrix,
) -> bool:
    """Update each coefficient once; return whether none moved its score by its slack.

    Column j is its stored `values` less a shift. The values, and `fitted`, the change in η before
    shifts, are multiplied by the root of the curvature. ``moments[j]`` has the shift, the weighted
    sum of the stored column, its curvature and the total curvature. The score is `base` where
    `fitted` is zero. For each output, `totals` keeps the shifts' part of the change in η and the
    weighted sum of the rest.
    """
    converged = True
    for j in range(len(beta)):
        entries, k = range(uintp(pointers[j]), uintp(pointers[j + 1])), outputs[j]
        shift, mass, own, whole = moments[j, 0], moments[j, 1], moments[j, 2], moments[j, 3]
        along = _sparse_dot(values, rows, fitted, pointers[j], pointers[j + 1])
        along -= totals[k, 0] * mass + shift * (totals[k, 1] - totals[k, 0] * whole)
        z = base[j] - along + own * beta[j]
        if own + ridge[j] <= 0 or (beta[j] == 0 and abs(z) <= level[j] + slack[j] / 8):
            continue
        new = math.copysign(max(abs(z) - level[j], 0.0), z) / (own + ridge[j])
        converged &= (
            abs(min(max(new, bounds[0, j]), bounds[1, j]) - beta[j]) * (own + ridge[j]) <= slack[j]
        )
        relaxed = new + _OVERRELAXATION * (new - beta[j])
        new = relaxed if relaxed * new > 0 and new * beta[j] > 0 else new
        new = min(max(new, bounds[0, j]), bounds[1, j]) + 0.0
        change, beta[j] = new - beta[j], new
        for i in entries:
            fitted[uintp(rows[i])] += change * values[i]
        totals[k, 0] += change * shift
        totals[k, 1] += change * mass
    return converged


@kernel
def sweep_batched(
    pointers: Indices,
    rows: Indices,
    values: Vector,
    moments: Matrix,
    base: Vector,
    l1: Vector,
    l2: Vector,
    bounds: Matrix,
    lams: Matrix,
    betas: Matrix,
    fitted: Matrix,
    totals: Matrix,
    moves: Matrix,
) -> None:
    """Do `sweep_sparse` for one output at eight `lams`, each in a column of the matrices.

    `moves` gets the square of the most that a coefficient moved its score by.
    """
    lam, shifts, sums, zero = load(lams, 0, 0), load(totals, 0, 0), load(totals, 1, 0), zeros()
    most = zero
    for j in range(len(betas)):
        entries, old = range(uintp(pointers[j]), uintp(pointers[j + 1])), load(betas, j, 0)
        shift, mass, own, whole = moments[j, 0], moments[j, 1], moments[j, 2], moments[j, 3]
        along = zero
        for i in entries:
            along = plus(along, values[i], load(fitted, rows[i], 0))
        z = plus(plus(base[j], own, old), -1.0, along)
        z = plus(plus(z, mass - shift * whole, shifts), shift, sums)
        curvature = plus(max(own, 1e-300), l2[j], lam)
        new = ratio(z, clip(z, plus(zero, -l1[j], lam), plus(zero, l1[j], lam)), curvature)
        change = plus(clip(new, bounds[0, j], bounds[1, j]), -1.0, old)
        move = plus(zero, change, curvature)
        most = clip(plus(zero, move, move), most, math.inf)
        relaxed = plus(new, _OVERRELAXATION, change)
        relaxed = if_positive(plus(zero, relaxed, new), relaxed, new)
        new = clip(if_positive(plus(zero, new, old), relaxed, new), bounds[0, j], bounds[1, j])
        change = plus(new, -1.0, old)
        store(betas, j, 0, new)
        shifts, sums = plus(shifts, shift, change), plus(sums, mass, change)
        for i in entries:
            store(fitted, rows[i], 0, plus(load(fitted, rows[i], 0), values[i], change))
    store(totals, 0, 0, shifts)
    store(totals, 1, 0, sums)
    store(moves, 0, 0, most)
