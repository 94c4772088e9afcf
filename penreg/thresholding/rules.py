"""The thresholding rules. Each is odd and piecewise linear."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from penreg.arrays import Matrix, Vector
from penreg.checks import check_choice, check_number

LEAST_GAMMA = {"soft": -np.inf, "hard": -np.inf, "scad": 2.0, "mcp": 1.0}


class Pieces(NamedTuple):
    """Beyond ``|z| = start·lam``, a rule takes ``shrink·|z| + shift·lam`` off |z|."""

    start: Vector
    shrink: Vector
    shift: Vector


def pieces_of(rule: str, gamma: float) -> Pieces:
    """Return the pieces of a rule."""
    gamma = check_number("gamma", gamma, LEAST_GAMMA[check_choice("rule", rule, LEAST_GAMMA)])
    rows = [(0.0, 1.0, 0.0), (1.0, 0.0, float(rule != "hard"))]
    if rule == "scad":
        rows += [(2.0, -1 / (gamma - 2), gamma / (gamma - 2)), (gamma, 0.0, 0.0)]
    elif rule == "mcp":
        rows[1:] = [(1.0, -1 / (gamma - 1), gamma / (gamma - 1)), (gamma, 0.0, 0.0)]
    return Pieces(*np.array(rows).T)


def numbers(name: str, values: Any) -> Matrix:
    """Return an array of floats, with NaN where a value is missing."""
    if isinstance(values, pd.Series | pd.DataFrame):
        values = values.to_numpy(na_value=np.nan) if np.any(values.isna()) else values.to_numpy()
    try:
        array = np.ma.filled(np.ma.asarray(values).astype(float, casting="unsafe"), np.nan)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold numbers. Convert it with pd.to_numeric.") from None
    if np.isinf(array).any():
        raise ValueError(f"{name} has an infinite value. Replace it with a number or NaN.")
    return array


def like(given: Any, values: Matrix) -> Any:
    """Return `values` with the labels of `given`, or as a number if that is one."""
    if isinstance(given, pd.Series):
        return pd.Series(values, given.index, name=given.name)
    if isinstance(given, pd.DataFrame):
        return pd.DataFrame(values, given.index, given.columns)
    return values if values.ndim else float(values)


def thresholded(z: Any, lam: float, rule: str, gamma: float) -> Any:
    """Apply a rule."""
    (start, shrink, shift), values = pieces_of(rule, gamma), numbers("z", z)
    lam, sizes = check_number("lam", lam, 0, ends="[)"), np.abs(values)
    piece = np.searchsorted(start[1:] * lam, sizes)
    return like(z, np.sign(values) * (sizes - shrink[piece] * sizes - shift[piece] * lam) + 0.0)


def soft(z: Any, lam: float) -> Any:
    """Move each value `lam` towards zero, and no further: the lasso's rule.

    Parameters
    ----------
    z : number, array, series or data frame
        The values. A missing one stays missing.
    lam : float
        The threshold: values of at most this size become zero.

    Returns
    -------
    The estimates, in the form of `z`.

    Examples
    --------
    >>> soft([-3, 0.5, 2], 1)
    array([-2.,  0.,  1.])
    """
    return thresholded(z, lam, "soft", 0)


def hard(z: Any, lam: float) -> Any:
    """Keep the values beyond `lam`, and set the rest to zero. The arguments are those of `soft`."""
    return thresholded(z, lam, "hard", 0)


def scad(z: Any, lam: float, gamma: float = 3.7) -> Any:
    """Apply SCAD's rule: `soft` up to 2·`lam`, and no change beyond `gamma`·`lam`; `gamma` > 2."""
    return thresholded(z, lam, "scad", gamma)


def mcp(z: Any, lam: float, gamma: float = 3.7) -> Any:
    """Apply MCP's rule: zero up to `lam`, and no change beyond `gamma`·`lam`; `gamma` > 1."""
    return thresholded(z, lam, "mcp", gamma)


def hierarchical(z: Any, lam: float, gamma: float = 3.7) -> tuple[Any, Any]:
    """Estimate each mean θ together with a lasso strength λ ≥ 0 of its own.

    They minimize (z − θ)²/2 + λ·|θ| + `gamma`·(λ − `lam`)²/2: the posterior mode when λ has a
    normal prior about `lam` with precision `gamma`. That θ is `mcp`'s.

    Parameters
    ----------
    z, lam, gamma
        As in `mcp`. In chapter 6 of Schifano (2010), β = `lam` and α = `gamma`/2.

    Returns
    -------
    theta, strength
        Each in the form of `z`.
    """
    theta = mcp(z, lam, gamma)
    return theta, like(z, np.asarray(np.maximum(lam - np.abs(np.asarray(theta)) / gamma, 0)))
