"""exp and log1p in plain arithmetic, which the compiler can turn into vector instructions."""

import numpy as np

from penreg.kernels.jit import scalar

# log 2 in two parts, of which the first times any exponent is exact.
_LOG2_HIGH, _LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10


@scalar
def exp(x: float) -> float:
    """Return exp(x) to about one unit in the last place. It is constant beyond ±708."""
    x = -708.0 if x < -708.0 else 708.0 if x > 708.0 else x
    power = np.floor(x * 1.4426950408889634 + 0.5)
    rest = (x - power * _LOG2_HIGH) - power * _LOG2_LOW
    high = 1 / 40320 + rest * (
        1 / 362880 + rest * (1 / 3628800 + rest * (1 / 39916800 + rest * (1 / 479001600)))
    )
    middle = 1 / 24 + rest * (1 / 120 + rest * (1 / 720 + rest * (1 / 5040 + rest * high)))
    series = 1 + rest * (1 + rest * (1 / 2 + rest * (1 / 6 + rest * middle)))
    # Adding 2**52 puts the biased exponent in the lowest bits.
    bits = np.float64(power + 4503599627371519.0).view(np.int64)
    return series * np.int64(bits << 52).view(np.float64)


@scalar
def log1p(x: float) -> float:
    """Return log(1 + x) for x between 0 and 1, by the series of 2·artanh."""
    halved = x > 0.41421356
    ratio = (x - 1) / (x + 3) if halved else x / (x + 2)
    square = ratio * ratio
    high = 1 / 11 + square * (1 / 13 + square * (1 / 15 + square * (1 / 17 + square * (1 / 19))))
    series = 1 / 3 + square * (1 / 5 + square * (1 / 7 + square * (1 / 9 + square * high)))
    return 2 * ratio * (1 + square * series) + (0.6931471805599453 if halved else 0.0)
