"""The truncated normal distribution with unit variance, accurate in the far tails.

The interval is given by its distances `below` and `above` the observed value, which stay accurate
however far the mean is.
"""

import math

_ROOT_HALF = math.sqrt(0.5)


def _log_tail_ratio(start: float, width: float) -> float:
    """Return log(Q(start + width)/Q(start)) for the upper tail Q and a `start` of at least 0."""
    from scipy.special import erfcx

    if math.isinf(width):
        return -math.inf
    if width < 1e-6 * (1 + start):
        # The ratio of two erfcx this close cancels, so use the hazard at the midpoint.
        return -width * math.sqrt(2 / math.pi) / float(erfcx((start + width / 2) * _ROOT_HALF))
    scaled = erfcx((start + width) * _ROOT_HALF) / erfcx(start * _ROOT_HALF)
    return math.log(scaled) - width * (start + width / 2)


def _share_within(start: float, width: float) -> float:
    """Return the fraction of the tail beyond `start` that lies within `width` of it."""
    return -math.expm1(_log_tail_ratio(start, width))


def _mass(start: float, width: float) -> float:
    """Return the probability of an interval that begins at a `start` of at least 0."""
    return math.erfc(start * _ROOT_HALF) / 2 * _share_within(start, width)


def tails(z: float, below: float, above: float) -> tuple[float, float]:
    """Return the probabilities below and above `z`, if the mean is zero."""
    if z < 0:
        return tails(-z, above, below)[::-1]
    if z >= below:
        under = _share_within(z - below, below)
        over = math.exp(_log_tail_ratio(z - below, below)) * _share_within(z, above)
    else:
        under, over = _mass(0, z) + _mass(0, below - z), _mass(z, above)
    total = under + over
    return (under / total, over / total) if total > 0 else (0.5, 0.5)


def lowest_mean(below: float, above: float, probability: float) -> float:
    """Return the mean, minus the observed value, that gives it this upper-tail probability."""
    from scipy.optimize import brentq

    def excess(z: float) -> float:
        return tails(z, below, above)[1] - probability

    low, high = -1.0, 1.0
    while excess(high) > 0:
        if (high := 4 * high) > 1e150:
            return -math.inf
    while excess(low) < 0:
        if (low := 4 * low) < -1e150:
            return math.inf
    return -float(brentq(excess, low, high, xtol=1e-12, rtol=1e-12, maxiter=500))
