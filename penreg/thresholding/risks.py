"""The risk of a rule for z ~ N(θ, σ²): exact, averaged over a prior, or estimated from the data."""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import quad
from scipy.special import erfcx, ndtr

from penreg.arrays import Matrix, Vector
from penreg.checks import check_choice, check_number
from penreg.thresholding.rules import Pieces, like, numbers, pieces_of, thresholded

# This many σ from a rule's last knot, its risk is constant.
_FAR = 12


def _density(x: Any) -> Any:
    return np.exp(-(x**2) / 2) / math.sqrt(2 * math.pi)


def _risk(theta: Matrix, lam: float, pieces: Pieces, sigma: float) -> Matrix:
    """Add up the truncated normal moments of the error, which on each piece is a·e + b."""
    total = np.zeros(theta.shape)
    ends = np.append(pieces.start[1:] * lam, np.inf)
    for mean in (theta, -theta):
        for (start, shrink, shift), end in zip(zip(*pieces, strict=True), ends, strict=True):
            low, high = (np.clip((edge - mean) / sigma, -40, 40) for edge in (start * lam, end))
            a, b = (1 - shrink) * sigma, -shrink * mean - shift * lam
            mass = np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))
            first = _density(low) - _density(high)
            second = mass + low * _density(low) - high * _density(high)
            total += a * a * second + 2 * a * b * first + b * b * mass
    return total


def risk(
    theta: Any, lam: float, rule: str = "mcp", *, gamma: float = 3.7, sigma: float = 1.0
) -> Any:
    """Return the exact mean squared error of a rule at each true mean.

    Parameters
    ----------
    theta : number, array or series
        The true means.
    lam : float
        The threshold, in the units of the data.
    rule : {"soft", "hard", "scad", "mcp"}, default "mcp"
        The rule.
    gamma : float, default 3.7
        SCAD's or MCP's parameter.
    sigma : float, default 1
        The standard deviation of the noise.

    Returns
    -------
    The risks, in the form of `theta`.
    """
    lam, sigma = check_number("lam", lam, 0, ends="[)"), check_number("sigma", sigma, 0)
    return like(theta, _risk(numbers("theta", theta), lam, pieces_of(rule, gamma), sigma))


def _hierarchical_density(theta: float, rate: float, precision: float) -> float:
    """Return Laplace's density, averaged over a normal rate that is cut off at zero."""
    spread = precision**-0.5
    top, x = rate / spread, rate / spread - abs(theta) * spread
    if x < 0:
        tail = _density(top) * x * math.sqrt(math.pi / 2) * erfcx(-x / math.sqrt(2))
    else:
        tail = x * ndtr(x) * math.exp((x * x - top * top) / 2)
    return float(spread * (_density(top) + tail) / (2 * ndtr(top)))


def bayes_risk(
    lam: float, rule: str = "mcp", *, gamma: float = 3.7, sigma: float = 1.0, prior: Any = "laplace"
) -> float:
    """Return the `risk` averaged over a prior on θ, by quadrature.

    Parameters
    ----------
    lam, rule, gamma, sigma
        As in `risk`.
    prior : {"laplace", "hierarchical"} or a frozen continuous SciPy distribution
        The default is Laplace's with the rate `lam`/σ², under which `soft` is the posterior mode.
        In the hierarchical one that rate is normal, with precision `gamma`·σ², and positive.

    Returns
    -------
    float
    """
    lam, sigma = check_number("lam", lam, 0), check_number("sigma", sigma, 0)
    pieces, rate = pieces_of(rule, gamma), lam / sigma**2
    far, limit = pieces.start[-1] * lam + _FAR * sigma, sigma**2 + (pieces.shift[-1] * lam) ** 2
    marks = np.append(pieces.start * lam, 10.0 ** np.arange(-1, 3) / rate)
    pdf: Callable[[float], float]
    if hasattr(prior, "pdf") and hasattr(prior, "ppf"):
        tails = np.array([0, 1e-12, 1e-6, 1e-3, 0.1, 0.5])
        pdf, marks = prior.pdf, np.append(marks, prior.ppf(np.append(tails, 1 - tails)))
    elif not isinstance(prior, str):
        raise ValueError(
            "A prior from SciPy must be frozen and continuous, as stats.norm(0, 3) is."
        )
    elif check_choice("prior", prior, ["laplace", "hierarchical"]) == "laplace":
        pdf = lambda theta: rate / 2 * math.exp(-rate * abs(theta))  # noqa: E731
    else:
        precision = check_number("gamma", gamma, 0) * sigma**2
        pdf = partial(_hierarchical_density, rate=rate, precision=precision)

    def excess(theta: float) -> float:
        return (float(_risk(np.array(theta), lam, pieces, sigma)) - limit) * pdf(theta)

    edges = np.unique(np.clip([-far, far, *marks, *-marks], -far, far))
    accuracy = {"epsabs": 1e-12 * limit, "epsrel": 1e-11, "limit": 200}
    return float(limit + sum(quad(excess, *ends, **accuracy)[0] for ends in pairwise(edges)))


def observed(z: Any) -> Vector:
    """Return the values that are not missing."""
    values = numbers("z", z).ravel()
    if np.isnan(values).all():
        raise ValueError("z has no values that are not missing.")
    return values[~np.isnan(values)]


def require_continuous(rule: str) -> None:
    """Refuse the rule that has no SURE."""
    if rule == "hard":
        raise ValueError("The hard rule jumps, so it has no SURE. Use 'mcp' with gamma near 1.")


def sure_along(sizes: Vector, lams: Vector, pieces: Pieces, sigma: float) -> Vector:
    """Return SURE at each of `lams`, from running sums of the sorted `sizes`."""
    start, shrink, shift = pieces
    sums = np.pad(np.cumsum(sizes ** np.arange(3)[:, None], axis=1), ((0, 0), (1, 0)))
    inner = np.searchsorted(sizes, np.outer(lams, start[1:]), side="right")
    edges = np.pad(inner, ((0, 0), (1, 1)), constant_values=(0, len(sizes)))
    (counts, first, second), shifts = np.diff(sums[:, edges]), np.outer(lams, shift)
    squares = shrink**2 * second + 2 * shrink * shifts * first + shifts**2 * counts
    return (squares + sigma**2 * (1 - 2 * shrink) * counts).sum(axis=1)


def sure(z: Any, lam: float, rule: str = "mcp", *, gamma: float = 3.7, sigma: float = 1.0) -> float:
    """Return Stein's unbiased estimate of the total `risk` of a rule that is fixed in advance.

    Parameters
    ----------
    z : array or series
        The observations. Missing ones are left out.
    lam, rule, gamma, sigma
        As in `risk`. The hard rule has no SURE.

    Returns
    -------
    float
    """
    require_continuous(rule)
    lam, sigma = check_number("lam", lam, 0, ends="[)"), check_number("sigma", sigma, 0)
    sizes = np.sort(np.abs(observed(z)))
    return float(sure_along(sizes, np.array([lam]), pieces_of(rule, gamma), sigma)[0])


def gcv(z: Any, lam: float, rule: str = "mcp", *, gamma: float = 3.7) -> float:
    """Return the generalized cross-validation score, with each estimate over its z as leverage.

    It is 0 if no value is changed, so it can choose `gamma` but not `lam`.

    Parameters
    ----------
    z, lam, rule, gamma
        As in `sure`.

    Returns
    -------
    float
    """
    values = observed(z)
    change = values - thresholded(values, lam, rule, gamma)
    share = np.divide(change, values, out=np.ones(len(values)), where=values != 0).mean()
    return float((change**2).mean() / share**2) if share else 0.0
