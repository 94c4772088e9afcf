"""Information criteria along a path."""

import math
from dataclasses import dataclass

import numpy as np

from penreg.arrays import EPS, Indices, Vector
from penreg.losses import Loss

CRITERIA = ("aic", "bic", "ebic")


@dataclass(frozen=True, eq=False)
class Candidates:
    """Fits to choose among.

    Attributes
    ----------
    df : Each fit's degrees of freedom, the intercept included.
    chosen : How many of the `pool` of penalized columns each fit selects.
    most : The degrees of freedom of the fit that has every column.
    """

    loss: Loss
    deviance: Vector
    df: Vector
    chosen: Indices
    pool: int
    most: int

    @property
    def crowded(self) -> bool:
        """Whether the columns are so many that a fit can nearly reproduce any response."""
        return self.most > 0.75 * self.loss.sample_size

    @property
    def misfit(self) -> Vector:
        """Minus twice the log-likelihood. Deviances within rounding of zero count as equal."""
        floor = 1e3 * EPS * self.deviance.max() + np.finfo(float).tiny
        return -2 * self.loss.log_likelihood(np.maximum(self.deviance, floor))


def criterion(name: str, fits: Candidates, ebic_gamma: float) -> tuple[Vector, str | None]:
    """Return each fit's criterion, and a note if it departs from the textbook's form."""
    n = fits.loss.sample_size
    charge = fits.df * (2 if name == "aic" else math.log(n))
    if name == "ebic":
        charge = charge + 2 * ebic_gamma * _log_choose(fits.pool, fits.chosen)
    if not fits.crowded:
        return fits.misfit + charge, None

    # Near saturation the likelihood outgrows any charge, so the fits there are not compared.
    barred = np.where(fits.df > max(n / 2, fits.df.min()), np.inf, 0.0)
    note = f"With this many columns, {name.upper()} compares only fits with at most n/2 df"
    if name == "ebic" or not fits.loss.estimates_scale:
        return fits.misfit + charge + barred, f"{note}."
    sparse = int(criterion("ebic", fits, 1.0)[0].argmin())
    variance = fits.deviance[sparse] / max(n - fits.df[sparse], 1) + np.finfo(float).tiny
    note += f", and holds the error variance at {variance:.4g}, that of the fit that EBIC chooses."
    with np.errstate(over="ignore"):
        return fits.deviance / variance + charge + barred, note


def corrected_aic(fits: Candidates) -> Vector:
    """Return AIC with the small-sample correction, which grows without bound near saturation."""
    n, df = fits.loss.sample_size, fits.df + fits.loss.estimates_scale
    room = n - df - 1
    return np.where(room > 0, fits.misfit + 2 * df * n / np.where(room > 0, room, 1), np.inf)


def _log_choose(pool: int, chosen: Indices) -> Vector:
    return np.array(
        [math.lgamma(pool + 1) - math.lgamma(k + 1) - math.lgamma(pool - k + 1) for k in chosen]
    )
