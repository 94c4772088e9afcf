"""Coordinate descent on sparse columns that are centred without being filled in."""

import math

from numba import uintp

from penreg.arrays import Indices, Matrix, Vector
from penreg.kernels.jit import kernel


@kernel
def sweep_sparse(
    pointers: Indices,
    rows: Indices,
    values: Vector,
    weighted: Vector,
    outputs: Indices,
    facts: Matrix,
    base: Vector,
    level: Vector,
    ridge: Vector,
    bounds: Matrix,
    slack: Vector,
    beta: Vector,
    fitted: Vector,
    totals: Matrix,
) -> bool:
    """Update each coefficient once; say whether none moved its score by its slack.

    Column j is its stored `values` less a shift. `weighted` holds those values times the curvature,
    and ``facts[j]`` the shift, the sum of `weighted`, the column's curvature and the total
    curvature. The score is `base` where `fitted`, the change in η before shifts, is zero. For each
    output, `totals` keeps the shifts' part of that change and the weighted sum of `fitted`.
    """
    settled = True
    for j in range(len(beta)):
        span, k = range(uintp(pointers[j]), uintp(pointers[j + 1])), outputs[j]
        shift, mass, own, whole = facts[j, 0], facts[j, 1], facts[j, 2], facts[j, 3]
        along = 0.0
        for i in span:
            along += weighted[i] * fitted[uintp(rows[i])]
        along -= totals[k, 0] * mass + shift * (totals[k, 1] - totals[k, 0] * whole)
        pull = base[j] - along + own * beta[j]
        if own + ridge[j] <= 0 or (beta[j] == 0 and abs(pull) <= level[j] + slack[j] / 8):
            continue
        new = math.copysign(max(abs(pull) - level[j], 0.0), pull) / (own + ridge[j])
        new = min(max(new, bounds[0, j]), bounds[1, j]) + 0.0
        change, beta[j] = new - beta[j], new
        settled &= abs(change) * (own + ridge[j]) <= slack[j]
        for i in span:
            fitted[uintp(rows[i])] += change * values[i]
        totals[k, 0] += change * shift
        totals[k, 1] += change * mass
    return settled
