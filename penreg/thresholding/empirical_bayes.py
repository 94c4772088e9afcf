"""The threshold of Johnstone and Silverman (2004), with the quasi-Cauchy prior."""

import math
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import exprel, gammainc

from penreg.checks import check_number
from penreg.thresholding.risks import observed


def _weight(threshold: float) -> float:
    """Return the fraction of nonzero means at which the posterior median leaves zero there."""
    half = threshold**2 / 2
    return 1 / (1 + gammainc(1.5, half) * math.exp(half) / (2 * half)) if half else 1.0


def empirical_bayes_threshold(z: Any, *, sigma: float = 1.0) -> float:
    """Return the threshold of the posterior median, with the sparsity by marginal likelihood.

    The sparser the means, the higher it is, up to the universal threshold σ·√(2 log n).

    Parameters
    ----------
    z : array or series
        The observations. Missing ones are left out.
    sigma : float, default 1
        The standard deviation of the noise.

    Returns
    -------
    float
        In the units of `z`.
    """
    sizes = np.minimum(np.abs(observed(z)) / check_number("sigma", sigma, 0), 35)
    # The likelihood ratio of z for a nonzero mean against a zero one, minus 1.
    odds, universal = exprel(sizes**2 / 2) / 2 - 1, math.sqrt(2 * math.log(len(sizes)))

    def score(threshold: float) -> float:
        return float((odds / (1 + _weight(threshold) * odds)).sum())

    if score(0) >= 0:
        return 0.0
    return sigma * (universal if score(universal) <= 0 else float(brentq(score, 0, universal)))
