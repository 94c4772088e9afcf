"""Cyclic coordinate descent on a quadratic plus a piecewise quadratic penalty."""

import math

from penreg.arrays import Indices, Matrix, Vector
from penreg.kernels.jit import deferred, inner
from penreg.kernels.vectors import subtract_row


@inner
def _piece(size: float, level: float, rescale: float, pieces: Matrix) -> int:
    m = len(pieces) - 1
    while m > 0 and size * rescale < pieces[m, 0] * level:
        m -= 1
    return m


@inner
def _threshold(
    z: float, start: float, curvature: float, level: float, rescale: float, pieces: Matrix
) -> float:
    """Return the local minimizer of ``curvature·t²/2 − z·t + P(t)`` reached from `start`."""
    m = _piece(start, level, rescale, pieces)
    rising = z - pieces[m, 1] * level > (curvature + pieces[m, 2] * rescale) * start
    while 0 <= m < len(pieces):
        total = curvature + pieces[m, 2] * rescale
        if total > 0:
            size = (z - pieces[m, 1] * level) / total
            if not rising and size * rescale >= pieces[m, 0] * level:
                return size
            if rising and (m == len(pieces) - 1 or size * rescale <= pieces[m + 1, 0] * level):
                return size
        m += 1 if rising else -1
    return start if rising else 0.0


@deferred
def sweep(
    gram: Matrix,
    beta: Vector,
    score: Vector,
    level: Vector,
    ridge: Vector,
    rescale: Vector,
    pieces: Matrix,
    bounds: Matrix,
    visits: Indices,
    stable_sweeps: int,
    max_sweeps: int,
) -> None:
    """Cycle over `visits` until `stable_sweeps` sweeps in a row change no sign or piece."""
    stable = 0
    for _ in range(max_sweeps):
        stable += 1
        for j in visits:
            z = score[j] + gram[j, j] * beta[j]
            start = abs(beta[j]) if beta[j] * z > 0 else 0.0
            size = _threshold(abs(z), start, gram[j, j] + ridge[j], level[j], rescale[j], pieces)
            new = min(max(math.copysign(size, z), bounds[0, j]), bounds[1, j]) + 0.0
            change = new - beta[j]
            if change != 0:
                was = _piece(abs(beta[j]), level[j], rescale[j], pieces)
                now = _piece(abs(new), level[j], rescale[j], pieces)
                if level[j] > 0 and (was != now or beta[j] * new <= 0):
                    stable = 0
                beta[j] = new
                subtract_row(score, change, gram, j, 0, len(beta))
        if stable >= stable_sweeps:
            return
