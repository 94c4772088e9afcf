"""Inference conditional on the lasso's selection and signs.

Given them, each coefficient of the fit on the selected columns is a truncated normal variable (Lee,
Sun, Sun and Taylor 2016). For other losses the same holds in large samples (Taylor and Tibshirani
2018). Their one Newton step from the lasso underestimates a strong effect, so the estimate here is
the unpenalized fit itself.
"""

import numpy as np

from penreg.arrays import Indices, Matrix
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
    places_of,
    require_one_output,
)
from penreg.inference.debiased import debiased
from penreg.inference.method import Method, Tests
from penreg.inference.noise import Assumptions
from penreg.inference.refit import Refit
from penreg.inference.truncated_normal import lowest_mean, tails
from penreg.penalties import ElasticNet, Lasso


class Selective(Method):
    """The target is each coefficient in the model of the selected columns alone."""

    title = "selective"

    def __init__(
        self, estimator: Estimator, fits: Fits, position: int, sigma: float | None, tuned: bool
    ) -> None:
        problem, loss, lam = fits.problem, fits.problem.loss, fits.lams[position]
        _require_lasso(estimator, lam)
        beta = beta_at(problem, fits.solution, position)
        eta, members = eta_of(problem, beta), members_of((beta != 0) | problem.free)
        basis = OrthonormalBasis(problem.columns, members, metric_at(loss, eta))
        if basis.rank < len(members):
            raise NotAvailableError(
                "The selected columns are linearly dependent, so they have no coefficients of "
                "their own. Leave out the repeated columns, or use a larger lam."
            )
        origin = "given as"
        if sigma is None and loss.estimates_scale:
            sigma, origin = debiased(estimator, Assumptions()).sigma, "estimated as"
            if not sigma:
                raise NotAvailableError("The residuals are all zero. Give sigma=.")
        try:
            given = Assumptions(sigma=sigma)
            self._refit = Refit(estimator, (beta != 0) | problem.free, given)
        except NoEstimateError as error:
            raise NotAvailableError(
                f"The selected columns have no unpenalized fit: {error}. Use a larger lam."
            ) from None
        self._estimator, self._basis, self._beta = estimator, basis, beta[members]
        self._signs = np.sign(self._beta) * (lam * problem.penalty.l1[members] > 0)
        self.covered, self.sigma = places_of(estimator, members), sigma
        self.notes = [
            "Selective inference is conditional on the selected columns and their signs, and is "
            "for the model of those columns alone. It assumes "
            + ("normal errors and " if loss.quadratic else "a large sample and ")
            + "a lam fixed in advance"
            + (", but this lam was chosen from the data." if tuned else ".")
        ]
        if sigma:
            self.notes.append(f"Sigma is {origin} {sigma:.4g}, and treated as known.")
        self.overdispersion = self._refit.overdispersion
        self.notes += filter(None, [self.overdispersion])

    def _truncations(self, places: Indices) -> Matrix:
        """Return the estimates, standard errors, and distances to the truncation limits in SEs."""
        loadings = contrasts(self._estimator, places, self._basis.members)[0]
        vectors = self._basis.coefs
        estimates, variances = self._refit.moments(places)
        errors = np.sqrt(variances)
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


def _require_lasso(estimator: Estimator, lam: float) -> None:
    require_one_output(estimator.loss, "selective")
    penalty = estimator.penalty
    is_lasso = isinstance(penalty, Lasso | ElasticNet) and penalty.l1_share == 1
    if estimator.bounds is not None or not (is_lasso or lam == 0):
        raise NotAvailableError(
            "Selective inference is for the plain lasso without bounds. Fit with penalty='lasso', "
            "or use the 'debiased' or 'split' method."
        )
