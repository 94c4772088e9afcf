"""Standard errors of a mixture. Its estimates are the coefficients, the shares and the σ."""

from dataclasses import replace

import numpy as np

from penreg.arrays import Indices, Vector
from penreg.errors import NotAvailableError
from penreg.estimation.estimator import Estimator
from penreg.inference.coefficients import contrasts, places_of
from penreg.inference.method import Normal
from penreg.inference.perturbation import Perturbation
from penreg.inference.resampling import Resampling
from penreg.models.mixture.alignment import matching
from penreg.models.mixture.em import COINCIDENT, SATURATED, MixtureFit, run_em
from penreg.models.mixture.em_step import EMStep
from penreg.models.mixture.information import derivatives, free_directions
from penreg.models.mixture.plan import coefficients
from penreg.models.mixture.problem import Mixture, Parameters
from penreg.solvers.problem import Control

# Far finer than the spread of the draws.
_DRAW_TOL = 1e-3


def estimates(estimator: Estimator, parameters: Parameters) -> Vector:
    """Return the coefficients, component after component; then the shares; then the σ."""
    table = coefficients(estimator, parameters)
    return np.concatenate([table.ravel(), parameters.shares, parameters.sigmas])


def observed_information(estimator: Estimator, mixture: Mixture, fit: MixtureFit) -> Normal:
    """Return Wald inference for an unpenalized fit."""
    single = mixture.single
    parameters = fit.parameters.on(np.flatnonzero(single.allowed))
    members, betas, sigmas, shares = parameters
    if fit.lam > 0 or (betas == single.penalty.on(members).limits[:, None]).any():
        raise NotAvailableError(
            "The observed information is for an unpenalized fit that is at no bound. Use "
            "res.inference('perturbation')."
        )
    count, width = betas.shape
    free = free_directions(mixture, count, width)
    em = EMStep(mixture, 0.0, members, mist=False)
    information = free.T @ derivatives(em, em.at(parameters))[1] @ free
    sizes = np.sqrt(np.abs(information.diagonal())) + 1e-300
    values, vectors = np.linalg.eigh(information / np.outer(sizes, sizes))
    if fit.degeneracy or values.min(initial=1.0) < 1e-11:
        raise NotAvailableError(
            "The likelihood is flat or degenerate at this fit, so it gives no standard errors. Use "
            "fewer components or columns."
        )
    places = np.arange(single.columns.p + estimator.intercept)
    loadings = contrasts(estimator, places, members)[0]
    loadings[~np.isin(places, places_of(estimator, members))] = np.nan
    jacobian = np.zeros((count * (len(places) + 2), len(free)))
    for k, rows in enumerate(np.split(jacobian[: -2 * count], count)):
        rows[:, k * width : (k + 1) * width] = loadings
    jacobian[-2 * count : -count, -count:] = np.diag(shares) - np.outer(shares, shares)
    jacobian[-count:, -2 * count : -count] = np.diag(sigmas)
    root = jacobian @ (free @ (vectors / np.sqrt(values) / sizes[:, None]))
    note = (
        "Standard errors are from the observed information. They take the number of components as "
        "known, and are too small where components overlap much."
    )
    known = np.flatnonzero(np.isfinite(root).all(axis=1))
    return Normal(
        "observed information", estimates(estimator, parameters), root[known], [note], known
    )


def perturbation(
    estimator: Estimator,
    mixture: Mixture,
    fit: MixtureFit,
    control: Control,
    groups: Indices | None,
    how: Resampling,
) -> Perturbation:
    """Return refits that start from the fit, with their components matched to its own."""
    reference = mixture.posterior(fit.parameters)
    control = replace(control, tol=max(control.tol, _DRAW_TOL), solver="auto")

    def refit(multipliers: Vector) -> Vector | None:
        found = run_em(
            mixture.reweighted(multipliers), fit.lam, fit.parameters, control, exact=True
        )
        if not found.converged or found.degeneracy not in (None, COINCIDENT, SATURATED):
            return None
        order = matching(mixture, reference, found.parameters)
        return estimates(estimator, found.parameters.reordered(order))

    own = estimates(estimator, fit.parameters)
    return Perturbation(own, refit, mixture.copies, groups, how, estimator.X.size)
