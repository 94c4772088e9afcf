"""Inference conditional on the lasso's selection and signs.

Given them, each coefficient of the fit on the selected columns is a truncated normal variable (Lee,
Sun, Sun and Taylor 2016). For other losses the same holds in large samples (Taylor and Tibshirani
2018). Their one Newton step from the lasso underestimates a strong effect, so the estimate here is
the unpenalized fit itself, less its first-order bias.
"""

import numpy as np

from penreg.arrays import Indices, Mask, Matrix
from penreg.errors import NoEstimateError, NotAvailableError
from penreg.estimation.estimator import Estimator
from penreg.estimation.fits import Fits
from penreg.inference.basis import OrthonormalBasis
from penreg.inference.coefficients import (
    beta_at,
    contrasts,
    eta_of,
    members_of,
    metric_at,
    require_one_output,
)
from penreg.inference.debiased import debiased
from penreg.inference.method import Method, Tests
from penreg.inference.noise import UNEQUAL_VARIANCES, Assumptions
from penreg.inference.refit import Refit
from penreg.inference.truncated_normal import lowest_mean, tails
from penreg.penalties import ElasticNet, Lasso


class Selective(Method):
    """The target is each coefficient in the model of the selected columns alone."""

    title = "selective"
    _dispersion_advice = "give the root of that dispersion as sigma=."

    def __init__(
        self, estimator: Estimator, fits: Fits, position: int, sigma: float | None, tuned: bool
    ) -> None:
        _require_lasso(estimator, fits.lams[position])
        origin = "given as"
        if sigma is None and estimator.loss.estimates_scale:
            sigma, origin = debiased(estimator, Assumptions()).sigma, "estimated as"
            if not sigma:
                raise NotAvailableError("The residuals are all zero. Give sigma=.")
        self._take_refit(estimator, fits, position, sigma)
        self._take_polyhedron(fits, position)
        self.notes = [
            "Selective inference is conditional on the selected columns and their signs, and is "
            "for the model of those columns alone. It assumes "
            + ("normal errors and " if estimator.loss.quadratic else "a large sample and ")
            + "a lam fixed in advance"
            + (", but this lam was chosen from the data." if tuned else ".")
        ]
        if sigma:
            self.notes.append(f"Sigma is {origin} {sigma:.4g}, and treated as known.")
        self.caution(self.overdispersion)

    def _take_refit(
        self, estimator: Estimator, fits: Fits, position: int, sigma: float | None
    ) -> None:
        self._corrects = bool(fits.lams[position] > 0)
        chosen = (beta_at(fits.problem, fits.solution, position) != 0) | fits.problem.free
        try:
            self._refit = self._fit_of(estimator, chosen, Assumptions(sigma=sigma))
        except NoEstimateError as error:
            raise NotAvailableError(
                f"The selected columns have no unpenalized fit: {error}. Use a larger lam."
            ) from None
        self._estimator = estimator
        self.covered, self.sigma = self._refit.covered, sigma
        self.overdispersion = self._refit.noise.overdispersion_with(self._dispersion_advice)

    def checks(self, places: Indices) -> list[str]:
        self._refit.moments(places)
        if UNEQUAL_VARIANCES not in self._refit.checks(places):
            return []
        return [f"{UNEQUAL_VARIANCES.removesuffix('.')}, with the default method."]

    def _fit_of(self, estimator: Estimator, chosen: Mask, given: Assumptions) -> Refit:
        return Refit(estimator, chosen, given)

    def _take_polyhedron(self, fits: Fits, position: int) -> None:
        problem, beta = fits.problem, beta_at(fits.problem, fits.solution, position)
        members, metric = (
            members_of((beta != 0) | problem.free),
            metric_at(problem.loss, eta_of(problem, beta)),
        )
        self._basis, self._beta = OrthonormalBasis(problem.columns, members, metric), beta[members]
        if self._basis.rank < len(members):
            raise NotAvailableError(
                "The selected columns are linearly dependent, so they have no coefficients of "
                "their own. Leave out the repeated columns, or use a larger lam."
            )
        self._signs = np.sign(self._beta) * (fits.lams[position] * problem.penalty.l1[members] > 0)

    def _estimates(self, places: Indices) -> Matrix:
        """Return the refit's estimates and standard errors, as two rows."""
        estimates, variances = self._refit.moments(places)
        # A tail probability magnifies the bias, which in a logistic model is away from zero.
        return np.array(
            [estimates - self._corrects * self._refit.biases(places), np.sqrt(variances)]
        )

    def _truncations(self, places: Indices) -> Matrix:
        """Return the estimates, standard errors, and distances to the truncation limits in SEs."""
        loadings = contrasts(self._estimator, places, self._basis.members)[0]
        vectors = self._basis.coefs
        estimates, errors = self._estimates(places)
        # The change in the lasso's coefficients as an estimate rises by one standard error.
        scaled = self._refit.noise.scale * loadings / errors[:, None]
        growth = scaled @ vectors @ vectors.T * self._signs
        with np.errstate(divide="ignore", invalid="ignore"):
            room = np.abs(self._beta / growth)
        below, above = (
            np.where(side, room, np.inf).min(axis=1, initial=np.inf)
            for side in (growth > 0, growth < 0)
        )
        return np.array([estimates, errors, below, above])

    def tests(self, places: Indices) -> Tests:
        estimate, std_err, below, above = self._truncations(places)
        z = estimate / std_err
        pvalues = [2 * min(tails(*limits)) for limits in np.array([z, below, above]).T.tolist()]
        return Tests(estimate, std_err, z, np.array(pvalues))

    def intervals(self, places: Indices, alpha: float) -> Matrix:
        estimate, std_err, *room = self._truncations(places)
        limits = [
            (lowest_mean(below, above, alpha / 2), -lowest_mean(above, below, alpha / 2))
            for below, above in np.transpose(room).tolist()
        ]
        return estimate + std_err * np.reshape(limits, (-1, 2)).T


def is_plain_lasso(estimator: Estimator) -> bool:
    """Say whether the event of a selection with its signs is a polyhedron."""
    penalty = estimator.penalty
    lasso = isinstance(penalty, Lasso | ElasticNet) and penalty.l1_share == 1
    return lasso and estimator.bounds is None and estimator.hierarchy is None


def _require_lasso(estimator: Estimator, lam: float) -> None:
    require_one_output(estimator.loss, "selective")
    if not (is_plain_lasso(estimator) or (lam == 0 and estimator.bounds is None)):
        raise NotAvailableError(
            "Selective inference is for the plain lasso without bounds or hierarchy. Fit with "
            "penalty='lasso' or with randomize=0.5, or use the 'debiased' or 'split' method."
        )
