"""The multivariate t density as a function of τ = 1/ν, which is smooth at the Gaussian's τ = 0."""

import math

import numpy as np
from numpy.polynomial import polynomial

from penreg.arrays import Matrix, Vector

# The heaviest tails that are estimated: ν = 0.1.
MOST_TAU = 10.0

_LOG_SERIES = (-1.0) ** np.arange(9) / np.arange(1, 10)
_HALF_SERIES = np.array([0, -1 / 4, 0, 1 / 24, 0, -1 / 20, 0, 17 / 112, 0, -31 / 36])


def tau_of(q: float) -> float:
    """Return 1/ν for the index q of one observation."""
    return (q - 1) / (3 - q)


def q_of(tau: float) -> float:
    """Return the index of one observation."""
    return (1 + 3 * tau) / (1 + tau)


def _series(coefficients: Vector, x: Vector | float) -> Matrix:
    return np.array([polynomial.polyval(x, polynomial.polyder(coefficients, k)) for k in range(3)])


def log_ratio(x: Vector) -> Vector:
    """Return log(1 + x)/x."""
    x = np.maximum(x, 1e-300)
    return np.log1p(x) / x


def log_ratio_slopes(x: Vector) -> Matrix:
    """Return the first two derivatives of `log_ratio`."""
    small, large = x < 0.01, np.maximum(x, 0.01)
    first = (1 / (1 + large) - log_ratio(large)) / large
    slopes = np.array([first, -(1 / (1 + large) ** 2 + 2 * first) / large])
    slopes[:, small] = _series(_LOG_SERIES, x[small])[1:]
    return slopes


def _half_step(tau: float) -> Vector:
    """Return log(Γ(a + ½)/(Γ(a)·√a)) at a = ν/2, and its two derivatives in τ."""
    if tau < 0.03:
        return _series(_HALF_SERIES, tau)
    from scipy.special import digamma, zeta

    a = 1 / (2 * tau)
    first = digamma(a + 0.5) - digamma(a) - 1 / (2 * a)
    second = zeta(2, a + 0.5) - zeta(2, a) + 1 / (2 * a**2)
    value = math.lgamma(a + 0.5) - math.lgamma(a) - math.log(a) / 2
    return np.array([value, -2 * a**2 * first, 4 * a**4 * second + 8 * a**3 * first])


class Normalizer:
    """Σᵢ log(Γ((ν + nᵢ)/2) / (Γ(ν/2)·(ν/2)^(nᵢ/2))), as a finite sum of log(1 + j·τ)."""

    def __init__(self, sizes: Vector, counts: Vector) -> None:
        by_size = np.bincount(np.rint(sizes).astype(np.intp), counts, minlength=2)
        self._odd, at_least = float(by_size[1::2].sum()), np.zeros(len(by_size))
        for parity in (0, 1):
            at_least[parity::2] = by_size[parity::2][::-1].cumsum()[::-1]
        self._terms, self._steps = at_least[2:], np.arange(len(by_size) - 2)

    def __call__(self, tau: float) -> Vector:
        """Return the sum and its two derivatives in τ."""
        rates = self._steps / (1 + self._steps * tau)
        sums = np.array([np.log1p(self._steps * tau), rates, -(rates**2)]) @ self._terms
        return sums + self._odd * _half_step(tau)
