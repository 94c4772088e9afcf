"""Selection with noise added to the score, and exact inference after it.

With the lasso at a fixed `lam`, the selection confines the noisy estimate of each coefficient to
an interval, and the plain estimate then has the pivot of Panigrahi, Fry and Taylor (2024). Any
other selection is a function of the noisy score. Conditioning on all of that shrinks the interval
to a point, which is the data fission of Rasines and Young (2023).
"""

import math
import zlib
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.errors import NoEstimateError, NotAvailableError
from penreg.estimation.estimator import Estimator
from penreg.estimation.fits import Fits
from penreg.estimation.unpenalized import with_pseudo_observations
from penreg.inference.coefficients import eta_of, metric_at
from penreg.inference.debiased import debiased
from penreg.inference.method import Tests, critical_value, two_tails
from penreg.inference.nodewise import sparse_start
from penreg.inference.noise import Assumptions
from penreg.inference.refit import Refit
from penreg.inference.selective import Selective, is_plain_lasso
from penreg.losses.base import Loss
from penreg.losses.randomized import randomized

_LANCZOS_STEPS = 40


@dataclass(frozen=True, eq=False)
class Randomization:
    """The noise that was added to a loss's residuals.

    Attributes
    ----------
    share : The share of the information that selects.
    noise, pilot : The noise's covariance is `scale` times the loss's Hessian at the pilot's η.
    sigma, df : The root of the dispersion, if there is one, and the df of its estimate.
    """

    share: float
    noise: Vector
    pilot: Vector
    scale: float
    sigma: float | None
    df: float

    @classmethod
    def draw(cls, estimator: Estimator, share: float, sigma: float | None, seed: Any) -> Self:
        """Return noise of (1 − `share`)/`share` times the variance of the residuals."""
        loss, df, pilot = estimator.loss, math.inf, estimator.offset
        if loss.outputs > 1 or loss.has_edges:
            raise ValueError(
                "randomize= is for one linear predictor, with a link such as the log or the logit "
                "that gives a valid mean everywhere."
            )
        if sigma is None and loss.estimates_scale:
            method = debiased(replace(estimator, screening=None), Assumptions(use_t=True))
            sigma, df = method.sigma, method.df
            if not sigma:
                raise ValueError("The residuals are all zero, so randomize= needs sigma=.")
        if not loss.quadratic:
            pilot = eta_of(estimator.base, sparse_start(estimator.base)[0])
        # The response joins the seed, or every study of one design would get the same noise.
        order = np.lexsort([loss.y, getattr(loss, "stop", loss.y)]).astype(np.int64)
        entropy = [int(np.random.default_rng(seed).integers(2**62)), zlib.crc32(order.tobytes())]
        normal = np.random.default_rng(entropy).normal(size=len(pilot))
        scale = (1 - share) / share * (sigma or 1.0) ** 2 / float(loss.mass.sum())
        return cls(
            share, math.sqrt(scale) * _correlated(loss, pilot, normal), pilot, scale, sigma, df
        )

    def applied(self, estimator: Estimator) -> Estimator:
        """Return the estimator that sees only the noisy score."""
        dispersion = (self.sigma or 1.0) ** 2 / self.share
        return replace(
            estimator, loss=randomized(estimator.loss, self.noise, self.pilot, dispersion)
        )


def require_unrandomized(randomization: Randomization | None, what: str) -> None:
    """Refuse what needs a fit to the data themselves."""
    if randomization is not None:
        raise NotAvailableError(f"{what} is not for a randomized fit. Fit without randomize=.")


def _correlated(loss: Loss, eta: Vector, normal: Vector) -> Vector:
    """Turn independent normal values into ones whose covariance is the loss's Hessian in η."""
    roots = np.sqrt(loss.curvature(eta))
    if not loss.coupled:
        return roots * normal
    # Lanczos's method gives the root of the Hessian, scaled by its diagonal part, times a vector.
    inverse = 1 / np.where(roots > 1e-3 * roots.max(), roots, np.inf)
    basis, images = [normal / np.linalg.norm(normal)], []
    while True:
        step = 1e-4 / max(np.abs(inverse * basis[-1]).max(), 1.0)
        change = step * inverse * basis[-1]
        images.append(
            inverse * (loss.residual(eta - change) - loss.residual(eta + change)) / (2 * step)
        )
        rest, known = images[-1], np.array(basis)
        for _ in range(2):
            rest = rest - (known @ rest) @ known
        if len(basis) == _LANCZOS_STEPS or np.linalg.norm(rest) < 1e-6:
            break
        basis.append(rest / np.linalg.norm(rest))
    sizes, axes = np.linalg.eigh(known @ np.transpose(images))
    return roots * ((axes * np.sqrt(np.maximum(sizes, 0))) @ axes.T @ (known @ normal) @ known)


class Pivot(NamedTuple):
    """The law of a unit normal X, given that X plus noise lies in an interval. X was seen at 0.

    Attributes
    ----------
    noise, spread : The noise that was drawn, and its standard deviation.
    below, above : How far the interval reaches from X plus that noise.
    """

    noise: float
    below: float
    above: float
    spread: float

    def z(self, mean: float) -> float:
        """Return the normal quantile of P(X ≤ 0), if X has this mean."""
        from scipy.special import log_ndtr, logsumexp, ndtri_exp

        total = math.hypot(1, self.spread)
        lowest, highest = self.noise - self.below, self.noise + self.above
        likeliest = min(max(mean, lowest), highest)
        first = max(lowest, min(likeliest, self.noise, 0) - 10 * total)
        last = min(highest, max(likeliest, self.noise, 0) + 10 * total)
        nodes, weights = _rule()
        sums = first + (last - first) * (nodes + 1) / 2
        logs = np.log(weights) - ((sums - mean) / total) ** 2 / 2
        # Given the sum, X is normal.
        given = -(mean + (sums - mean) / total**2) * total / self.spread
        under, over = logsumexp(logs + log_ndtr([given, -given]), axis=1) - logsumexp(logs)
        return float(ndtri_exp(under) if under < over else -ndtri_exp(over))

    def mean_at(self, z: float) -> float:
        """Return the mean at which `z` is the pivot."""
        from scipy.optimize import brentq

        # This is the answer if the interval is a point.
        start = -(self.noise / self.spread + z * math.hypot(1, self.spread)) / self.spread
        if self.below + self.above == 0:
            return start
        reach = 1.0
        while self.z(start - reach) < z or self.z(start + reach) > z:
            reach *= 2
        return float(
            brentq(lambda mean: self.z(mean) - z, start - reach, start + reach, xtol=1e-10)
        )


@cache
def _rule() -> tuple[Vector, Vector]:
    return np.polynomial.legendre.leggauss(200)


class RandomizedSelective(Selective):
    """The target is each coefficient in the model of the selected columns alone."""

    title = "selective (randomized)"
    _dispersion_advice = "fit again, with the root of that dispersion as sigma=."

    def __init__(
        self,
        estimator: Estimator,
        fits: Fits,
        position: int,
        sigma: float | None,
        fixed: bool,
        randomization: Randomization,
    ) -> None:
        self._randomization, self.df = randomization, math.inf if sigma else randomization.df
        # The noise was sized for the fit's σ, so under another it hides another share.
        growth = (sigma / (randomization.sigma or 1.0)) ** 2 if sigma else 1.0
        share = 1 / (1 + (1 / randomization.share - 1) / growth)
        self.notes = [
            f"{share:.0%} of the information selected the columns. The tests and "
            "intervals allow for that, and are for the model of those columns alone."
        ]
        self._take_refit(estimator, fits, position, sigma or randomization.sigma)
        self._polyhedral = fixed and is_plain_lasso(estimator) and bool(fits.converged[position])
        if self._polyhedral:
            self._take_polyhedron(fits, position)
        self.caution(self.overdispersion)

    def _fit_of(self, estimator: Estimator, chosen: Mask, given: Assumptions) -> Refit:
        try:
            return Refit(estimator, chosen, given)
        except NoEstimateError as error:
            if estimator.loss.coupled:
                raise
            self.caution(
                f"The selected columns have no finite estimate: {error}. The response is shrunk a "
                "little towards its mean, and the largest effects may be far larger."
            )
        self._corrects, loss = False, with_pseudo_observations(estimator.loss, int(chosen.sum()))
        return Refit(replace(estimator, loss=loss), chosen, given)

    def _pivots(self, places: Indices) -> list[tuple[float, float, Pivot | None]]:
        """Return each refit's estimate and standard error, and the law of its error."""
        if not len(places):
            return []
        drawn, directions = self._randomization, self._refit.directions(places)
        if self._polyhedral:
            estimates, errors, below, above = self._truncations(places)
        else:
            estimates, errors = self._estimates(places)
            below = above = np.zeros(len(places))
        metric = metric_at(self._estimator.loss, drawn.pilot)
        noises = directions @ drawn.noise / errors
        spreads = np.sqrt(drawn.scale * metric.squares(directions)) / errors
        rows = np.array([estimates, errors, noises, below, above, spreads]).T.tolist()
        return [
            (one, error, Pivot(*law) if math.isfinite(one) else None) for one, error, *law in rows
        ]

    def _means(self, places: Indices, z: float) -> Vector:
        """Return the true values at which the pivots are the normal quantile `z`."""
        pivots = self._pivots(places)
        return np.array(
            [one + error * law.mean_at(z) if law else np.nan for one, error, law in pivots]
        )

    def tests(self, places: Indices) -> Tests:
        pivots = self._pivots(places)
        z = np.array([law.z(-one / error) if law else np.nan for one, error, law in pivots])
        std_err = (self._means(places, -1.0) - self._means(places, 1.0)) / 2
        return Tests(self._means(places, 0.0), std_err, z, two_tails(z, self.df))

    def intervals(self, places: Indices, alpha: float) -> Matrix:
        z = float(critical_value(alpha, self.df))
        return np.array([self._means(places, z), self._means(places, -z)])
