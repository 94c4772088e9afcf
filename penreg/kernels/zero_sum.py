"""The sparse group penalty ``a·‖β‖₁ + b·‖β‖₂`` on rows of coefficients that sum to zero."""

import math

import numpy as np

from penreg.arrays import Matrix, Vector
from penreg.kernels.jit import inner, kernel


@inner
def _soft(value: float, level: float) -> float:
    return value - min(max(value, -level), level)


@inner
def _multiplier(values: Vector, level: float) -> float:
    """Return the μ at which the soft-thresholded ``values − μ`` sum to zero.

    That sum is decreasing and piecewise linear in μ, so μ is interpolated between two knots.
    """
    low, high, at_low, at_high = -np.inf, np.inf, 0.0, 0.0
    for end in range(2 * len(values)):
        knot = values[end // 2] + (level if end % 2 else -level)
        if low < knot < high:
            total = 0.0
            for value in values:
                total += _soft(value - knot, level)
            if total >= 0:
                low, at_low = knot, total
            if total <= 0:
                high, at_high = knot, total
    if not -np.inf < low < high < np.inf:
        return low if low > -np.inf else high
    return low + (high - low) * at_low / (at_low - at_high)


@inner
def _thresholded_norm(values: Vector, shift: float, level: float) -> float:
    total = 0.0
    for value in values:
        total += _soft(value - shift, level) ** 2
    return math.sqrt(total)


@inner
def shrink(values: Vector, level: float, group_level: float) -> None:
    """Replace `values` by the penalty's proximal map: shift, soft-threshold, shrink the norm."""
    mean, kept = 0.0, 0.0
    for value in values:
        mean += value / len(values)
    # The multiplier gives the least norm, so the mean is a quick test of zero.
    if _thresholded_norm(values, mean, level) > group_level:
        mean = _multiplier(values, level) if level > 0 else mean
        norm = _thresholded_norm(values, mean, level)
        kept = 1 - group_level / norm if norm > group_level + 1e-14 * level else 0.0
    for k in range(len(values)):
        values[k] = kept * _soft(values[k] - mean, level)


@inner
def violation(beta: Vector, score: Vector, level: float, group_level: float) -> float:
    """Return how far `score` is from a subgradient, up to the constraint's multiplier."""
    norm = _thresholded_norm(beta, 0.0, 0.0)
    if norm == 0:
        return max(_thresholded_norm(score, _multiplier(score, level), level) - group_level, 0.0)
    shift, count, total = 0.0, 0, 0.0
    for k in range(len(beta)):
        if beta[k] != 0:
            shift += score[k] - math.copysign(level, beta[k]) - group_level * beta[k] / norm
            count += 1
    for k in range(len(beta)):
        gap = score[k] - shift / count - group_level * beta[k] / norm
        total += (gap - math.copysign(level, beta[k]) if beta[k] else _soft(gap, level)) ** 2
    return math.sqrt(total)


@kernel
def dual_norms(scores: Matrix, share: float) -> Vector:
    """Return, for each row, the least t at which ``a = t·share, b = t − a`` holds it at zero."""
    norms = np.zeros(len(scores))
    for j in range(len(scores)):
        score, t = scores[j], 0.0
        # The excess is convex and falls in t, so Newton's method rises to its root.
        for _ in range(50):
            shift, total = _multiplier(score, t * share), 0.0
            norm = _thresholded_norm(score, shift, t * share)
            if norm - t * (1 - share) <= 1e-13 * t:
                break
            for value in score:
                total += abs(_soft(value - shift, t * share))
            t += (norm - t * (1 - share)) / (share * total / norm + 1 - share)
        norms[j] = t
    return norms
