"""Information criteria along a path."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from penreg.arrays import EPS, Indices, Vector
from penreg.losses import Loss

CRITERIA = ("aic", "bic", "ebic")
# A fit with less than this share of the first fit's deviance is near to separating the classes.
_SEPARATING = 0.2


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
        return self.most > 0.75 * self.loss.cells

    @property
    def misfit(self) -> Vector:
        """Minus twice the log-likelihood. Deviances within rounding of zero count as equal."""
        floor = 1e3 * EPS * self.deviance.max() + np.finfo(float).tiny
        return -2 * self.loss.log_likelihood(np.maximum(self.deviance, floor))


def criterion(name: str, fits: Candidates, ebic_gamma: float) -> tuple[Vector, str | None]:
    """Return each fit's criterion, and a note if it departs from the textbook's form."""
    n = fits.loss.cells
    penalty = (fits.df + fits.loss.nuisance_df) * (
        2 if name == "aic" else math.log(fits.loss.bic_size)
    )
    ebic_gamma = ebic_gamma if name == "ebic" else 0.0
    penalty = penalty + 2 * ebic_gamma * log_choose(fits.pool, fits.chosen)
    if not fits.crowded:
        return fits.misfit + penalty, None

    # Near saturation the likelihood outgrows any penalty, so the fits there are not compared.
    barred = np.where(fits.df > max(n / 2, fits.df.min()), np.inf, 0.0)
    note = f"With this many columns, {name.upper()} compares only fits with at most n/2 df"
    if fits.loss.estimates_scale and fits.loss.has_likelihood:
        strict = int((_strict(fits) + barred).argmin())
        variance = fits.deviance[strict] / max(n - fits.df[strict], 1) + np.finfo(float).tiny
        with np.errstate(over="ignore"):
            values = fits.deviance / variance + penalty + barred
        return values, f"{note}, and holds the error variance at {variance:.4g}."
    values = fits.misfit + penalty + barred
    # Among many columns a few always separate the classes, at less than BIC's penalty.
    separating = fits.loss.separable() & (fits.deviance < _SEPARATING * fits.deviance[0])
    if name == "aic" or not separating[values.argmin()]:
        return values, f"{note}."
    note = (
        f"With this many columns, {name.upper()} prefers a fit that is nearly saturated. "
        f"The choice is made before those fits, by EBIC with gamma = {max(ebic_gamma, 0.5):g}."
    )
    extra = 2 * max(0.5 - ebic_gamma, 0) * log_choose(fits.pool, fits.chosen)
    return np.where(separating, np.inf, values + extra), note


def _strict(fits: Candidates) -> Vector:
    """Return a criterion whose penalty is above what the best of many noise columns gains."""
    n = fits.loss.cells
    penalty = fits.df * (math.log(n) + 2 * math.log(max(fits.pool, 1)))
    return fits.misfit + penalty * n / np.maximum(n - fits.df - 1, 1)


class StrictCriterion:
    """A criterion of a model whose variances are free, which is stricter where it is `crowded`."""

    def __init__(self, rule: str, n: float, ebic_gamma: float, crowded: bool) -> None:
        self._penalty, self._n, self._crowded = 2 if rule == "aic" else math.log(n), n, crowded
        self._gamma = max(ebic_gamma * (rule == "ebic"), 0.5 * (crowded and rule != "aic"))
        added = f", and EBIC's with gamma = {self._gamma:g} is added" * (
            0 < self._gamma != ebic_gamma * (rule == "ebic")
        )
        self.notes = crowded * [
            f"With this many coefficients, plain {rule.upper()} would fit noise. Its penalty for "
            f"each is multiplied by n/(n - df - 1){added}."
        ]

    def __call__(self, llf: float, df: float, pool: int, chosen: int) -> float:
        """Return the value of a fit that has `chosen` of the `pool` of penalized coefficients."""
        penalty = (
            df * self._penalty * (self._n / max(self._n - df - 1, 1e-3) if self._crowded else 1)
        )
        return penalty - 2 * llf + 2 * self._gamma * float(log_choose(pool, np.array([chosen]))[0])


def corrected_aic(fits: Candidates) -> Vector:
    """Return AIC with the small-sample correction, which grows without bound near saturation."""
    n, df = fits.loss.cells, fits.df + fits.loss.estimates_scale
    room = n - df - 1
    return np.where(room > 0, fits.misfit + 2 * df * n / np.where(room > 0, room, 1), np.inf)


def log_choose(pool: int, chosen: Indices) -> Vector:
    """Return the log of the number of ways to choose so many from the pool."""
    return np.array(
        [math.lgamma(pool + 1) - math.lgamma(k + 1) - math.lgamma(pool - k + 1) for k in chosen]
    )


def plain_criteria(llf: Any, df: Any, n: float) -> dict[str, Any]:
    """Return the log-likelihood with AIC and BIC by the textbook's formulas."""
    return {"llf": llf, "aic": 2 * df - 2 * llf, "bic": math.log(n) * df - 2 * llf}
