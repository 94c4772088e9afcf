"""The maximum likelihood estimate of the negative binomial's θ, given the means."""

import math

import numpy as np

from penreg.arrays import Matrix, Vector
from penreg.kernels.jit import deferred, in_numpy, inner

_MOST_STEPS = 100


@inner
def _beyond_log(x: float) -> tuple[float, float]:
    """Return digamma(x) − log(x) and its derivative, which keep their digits at a large x."""
    first = second = 0.0
    start = x
    while x < 12:
        first, second, x = first - 1 / x, second + 1 / x**2, x + 1
    u = 1 / x**2
    first -= 0.5 / x + u * (1 / 12 - u * (1 / 120 - u * (1 / 252 - u * (1 / 240 - u / 132))))
    second += u / 2 + u / x * (1 / 6 - u * (1 / 30 - u * (1 / 42 - u * (1 / 30 - u * 5 / 66))))
    return first + math.log(x / start), second + (1 / x - 1 / start)


def _numpy_sums(y: Vector, weights: Vector, means: Vector, theta: float) -> tuple[float, float]:
    gaps = (y - means) / (theta + means)
    return float(weights @ (np.log1p(gaps) - gaps)), float(weights @ (gaps**2 / (theta + y)))


@inner
@in_numpy(_numpy_sums)
def _sums(y: Vector, weights: Vector, means: Vector, theta: float) -> tuple[float, float]:
    first = second = 0.0
    for i in range(len(y)):
        gap = (y[i] - means[i]) / (theta + means[i])
        first += weights[i] * (math.log1p(gap) - gap)
        second += weights[i] * gap**2 / (theta + y[i])
    return first, second


@inner
def derivatives(
    y: Vector, weights: Vector, means: Vector, counts: Matrix, theta: float
) -> tuple[float, float]:
    """Return the log-likelihood's two derivatives in θ. `counts` has each y and its weight."""
    first, second = _sums(y, weights, means, theta)
    own = _beyond_log(theta)
    for k in range(counts.shape[1]):
        other = _beyond_log(theta + counts[0, k])
        first += counts[1, k] * (other[0] - own[0])
        second += counts[1, k] * (other[1] - own[1])
    return first, second


@inner
def improve_theta(
    y: Vector, weights: Vector, means: Vector, counts: Matrix, state: Vector, tol: float
) -> None:
    """Take Newton steps in 1/θ, which is regular at the Poisson model, until one is under `tol`.

    `state` has θ, its lower and upper limits, and a typical count.
    """
    theta, least, largest, typical = state[0], state[1], state[2], state[3]
    for _ in range(_MOST_STEPS):
        first, second = derivatives(y, weights, means, counts, theta)
        bend = 2 * first + theta * second
        # This is the factor by which 1/θ changes.
        factor = max(1 + first / bend, 0.25) if bend < 0 else 4.0 if first < 0 else 0.25
        if not math.isfinite(first + second):
            break
        before, theta = theta, min(max(theta / factor, least), largest)
        near = bend < 0 and abs(1 / theta - 1 / before) <= tol * (1 / theta + 1 / typical)
        if near or theta == before:
            break
    state[0] = theta


@deferred
def estimate_thetas(
    y: Vector, weights: Vector, means: Matrix, counts: Matrix, state: Vector, found: Matrix
) -> None:
    """Estimate θ for each row of `means`, each time from the last estimate."""
    for m in range(len(means)):
        improve_theta(y, weights, means[m], counts, state, 1e-7)
        found[m, 0] = state[0]
