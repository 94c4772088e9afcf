"""Denoising a vector, with the threshold and `gamma` chosen from the data."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from penreg.arrays import Vector
from penreg.checks import check_choice, check_number
from penreg.thresholding.empirical_bayes import empirical_bayes_threshold
from penreg.thresholding.risks import gcv, observed, require_continuous, sure_along
from penreg.thresholding.rules import LEAST_GAMMA, pieces_of, thresholded

_STRATEGIES = ["eb", "sure", "sure_both", "eb_sure", "eb_gcv"]
_MOST_GAMMA, _GAMMAS = 10.0, 100
# Nearer to a jump, SURE is so noisy that its minimum is only a gap in the data.
_GAMMA_MARGIN = 1.0


@dataclass(frozen=True, eq=False)
class Denoised:
    """What `denoise` returns.

    Attributes
    ----------
    estimate : array or series
        The estimated means, in the form of the input.
    lam, gamma, sigma : float
        The threshold, SCAD's or MCP's parameter (NaN for the other rules), and the noise's SD.
    rule, strategy : str
        As given.
    """

    estimate: Any
    lam: float
    gamma: float
    sigma: float
    rule: str
    strategy: str


def _thresholds(sizes: Vector, sigma: float) -> Vector:
    """Return the candidate minimizers of SURE, which increases except where a knot meets a |z|."""
    candidates = np.unique([0.0, *sizes, *sizes / 2])
    return candidates[candidates <= sigma * math.sqrt(2 * math.log(len(sizes)))]


def denoise(
    z: Any,
    rule: str = "mcp",
    strategy: str = "eb",
    *,
    gamma: float = 3.7,
    sigma: float | None = None,
) -> Denoised:
    """Estimate sparse normal means by thresholding.

    Parameters
    ----------
    z : array or series
        The means plus independent normal noise. A missing value stays missing.
    rule : {"soft", "hard", "scad", "mcp"}, default "mcp"
        The rule. The hard one takes only the strategy "eb".
    strategy : {"eb", "sure", "sure_both", "eb_sure", "eb_gcv"}, default "eb"
        The threshold by empirical Bayes or by SURE, at the given `gamma`; both by SURE; or the
        threshold by empirical Bayes and then `gamma`, up to 10, by SURE or by GCV.
    gamma : float, default 3.7
        SCAD's or MCP's parameter, unless the strategy chooses it.
    sigma : float, optional
        The standard deviation of the noise. By default it is estimated from the median of |z|,
        which is too large unless most of the means are zero.

    Returns
    -------
    Denoised

    Examples
    --------
    >>> import numpy as np
    >>> z = np.random.default_rng(0).normal(size=200) + 8 * (np.arange(200) < 3)
    >>> np.flatnonzero(abs(denoise(z).estimate) > 1)
    array([0, 1, 2])
    """
    pieces_of(rule, gamma)
    if check_choice("strategy", strategy, _STRATEGIES) != "eb":
        require_continuous(rule)
    sizes = np.sort(np.abs(observed(z)))
    if sigma is None and not (sigma := float(np.median(sizes) / ndtri(0.75))):
        raise ValueError(
            "Most of z is exactly zero, so the noise cannot be estimated. Give sigma=."
        )
    sigma, has_gamma = check_number("sigma", sigma, 0), rule in ("scad", "mcp")
    gammas = [float(gamma)]
    if has_gamma and "_" in strategy:
        # Ties go to the first: the largest gamma, and the smallest threshold.
        gammas = np.linspace(_MOST_GAMMA, LEAST_GAMMA[rule] + _GAMMA_MARGIN, _GAMMAS).tolist()
    lams = _thresholds(sizes, sigma)
    if strategy.startswith("eb"):
        lams = np.array([empirical_bayes_threshold(sizes, sigma=sigma)])

    def best_at(one: float) -> tuple[float, float, float]:
        if strategy in ("eb", "eb_gcv"):
            return gcv(sizes, lams[0], rule, gamma=one), float(lams[0]), one
        scores = sure_along(sizes, lams, pieces_of(rule, one), sigma)
        return scores.min(), float(lams[scores.argmin()]), one

    _, lam, gamma = min(map(best_at, gammas), key=lambda found: found[0])
    estimate = thresholded(z, lam, rule, gamma)
    return Denoised(estimate, lam, gamma if has_gamma else math.nan, sigma, rule, strategy)
