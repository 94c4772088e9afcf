"""Sums over the pairs of rows, for the loss log(1 + exp(−(zᵢ − zⱼ)·(aᵢ − aⱼ))).

Each kernel takes the rows ``first <= i < stop``, and their partners ``i < j < end``. The
exponential and the logarithm are polynomials here, because calls would not vectorize.
"""

import math

from penreg.arrays import Matrix, Vector
from penreg.kernels.jit import inner, kernel, uintp

CURVATURES, SCORES, SQUARES = 0, 1, 2

_EXP = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
_ATANH_LOW = tuple(2 / (2 * k + 1) for k in range(7, -1, -1))
_ATANH_HIGH = tuple(2 / (2 * k + 1) for k in range(15, 7, -1))


@inner
def _decay(t: float) -> float:
    """Return exp(−|t|) to 14 digits, or to 1e-17 where it is under 1e-9."""
    x, value = -min(abs(t), 48.0) / 64, 0.0
    for coefficient in _EXP:
        value = value * x + coefficient
    for _ in range(6):
        value *= value
    return value


@inner
def _probabilities(t: float) -> tuple[float, float]:
    """Return the probability p that a pair is discordant, and p·(1 − p)."""
    decay = _decay(t)
    likelier = 1 / (1 + decay)
    return (decay if t > 0 else 1.0) * likelier, decay * likelier * likelier


@inner
def _loss(t: float) -> float:
    """Return log(1 + exp(−t)), by log(1 + d) = 2·atanh(d/(2 + d))."""
    decay = _decay(t)
    ratio, low, high = decay / (2 + decay), 0.0, 0.0
    square = ratio * ratio
    # In two halves, because the compiler does not unroll a longer loop.
    for coefficient in _ATANH_LOW:
        low = low * square + coefficient
    for coefficient in _ATANH_HIGH:
        high = high * square + coefficient
    return ratio * (low + square**8 * high) + max(-t, 0.0)


@kernel
def pair_losses(z: Vector, a: Vector, w: Vector, first: int, stop: int, end: int) -> float:
    """Return the sum of the pairs' losses, each times wᵢ·wⱼ."""
    total = 0.0
    for i in range(first, stop):
        own, z_i, a_i = 0.0, z[i], a[i]
        for j in range(uintp(i + 1), uintp(end)):
            own += w[j] * _loss((z_i - z[j]) * (a_i - a[j]))
        total += w[i] * own
    return total


@kernel
def pair_slopes(
    z: Vector, a: Vector, w: Vector, first: int, stop: int, end: int, scores: Vector, diag: Vector
) -> None:
    """Add the negative gradient in a to `scores`, and the Hessian's diagonal to `diag`."""
    for i in range(first, stop):
        own_score, own_curvature, z_i, a_i, w_i = 0.0, 0.0, z[i], a[i], w[i]
        for j in range(uintp(i + 1), uintp(end)):
            gap = z_i - z[j]
            discordant, variance = _probabilities(gap * (a_i - a[j]))
            score = w_i * w[j] * gap * discordant
            curvature = w_i * w[j] * gap * gap * variance
            own_score, own_curvature = own_score + score, own_curvature + curvature
            scores[j] -= score
            diag[j] += curvature
        scores[i] += own_score
        diag[i] += own_curvature


@kernel
def pair_tile(
    z: Vector, a: Vector, w: Vector, first: int, left: int, kind: int, tile: Matrix
) -> None:
    """Fill a tile, whose corner is the pair (`first`, `left`), with one `kind` of number."""
    for k in range(len(tile)):
        i, row = first + k, tile[k]
        z_i, a_i, w_i, offset = z[i], a[i], w[i], uintp(left)
        for m in range(uintp(len(row))):
            gap, weight = z_i - z[offset + m], w_i * w[offset + m]
            discordant, variance = _probabilities(gap * (a_i - a[offset + m]))
            score = weight * gap * discordant
            row[m] = (
                weight * gap * gap * variance
                if kind == CURVATURES
                else score
                if kind == SCORES
                else score * score
            )
        for j in range(min(i + 1 - left, len(row))):
            row[j] = 0.0
