"""Standard errors of a mixture. Its estimates are the coefficients, the shares and the σ."""

from dataclasses import replace

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.errors import NotAvailableError
from penreg.estimation.estimator import Estimator
from penreg.inference.coefficients import contrasts, places_of
from penreg.inference.method import Normal
from penreg.inference.perturbation import Perturbation
from penreg.inference.resampling import Resampling
from penreg.mixtures.alignment import matching
from penreg.mixtures.em import COINCIDENT, SATURATED, MixtureFit, run_em
from penreg.mixtures.plan import coefficients
from penreg.mixtures.problem import Mixture, Parameters
from penreg.solvers.problem import Control

# Far finer than the spread of the draws.
_DRAW_TOL = 1e-3


def estimates(estimator: Estimator, parameters: Parameters) -> Vector:
    """Return the coefficients, component after component; then the shares; then the σ."""
    table = coefficients(estimator, parameters)
    return np.concatenate([table.ravel(), parameters.shares, parameters.sigmas])


def _information(mixture: Mixture, parameters: Parameters) -> Matrix:
    """Return minus the log-likelihood's Hessian in β, log σ and log π, by Louis's identity."""
    loss, (members, betas, sigmas, shares) = mixture.single.loss, parameters
    rows, eta = mixture.single.columns.take(members), mixture.linear(parameters)
    (count, width), posterior = betas.shape, mixture.posterior(parameters)
    gain = mixture.precision / loss.weights / sigmas[:, None] ** 2
    slopes, bends = gain * loss.residual(eta), gain * loss.observed_curvature(eta)
    squares = gain * loss.weights * loss.unit_deviance(eta)
    size = count * (width + 2)
    information, scores = np.zeros((size, size)), np.zeros((size, rows.shape[1]))
    of_shares = count * (width + 1) + np.arange(count)
    for k, weights in enumerate(posterior * mixture.copies):
        own = np.concatenate([k * width + np.arange(width), [count * width + k], of_shares])
        membership = np.outer(np.eye(count)[k] - shares, np.ones(len(weights)))
        gradients = np.vstack([rows * slopes[k], squares[k] - 1, membership])
        complete = np.zeros((len(own), len(own)))
        complete[:width, :width] = (rows * (weights * bends[k])) @ rows.T
        complete[width, :width] = complete[:width, width] = 2 * gradients[:width] @ weights
        complete[width, width] = 2 * squares[k] @ weights
        complete[-count:, -count:] = weights.sum() * (np.diag(shares) - np.outer(shares, shares))
        information[np.ix_(own, own)] += complete - (gradients * weights) @ gradients.T
        scores[own] += gradients * posterior[k]
    return information + (scores * mixture.copies) @ scores.T


def _free_directions(mixture: Mixture, count: int, width: int) -> Matrix:
    """Return, as columns, the directions in β, log σ and log π that the model leaves free."""
    unit = np.eye(count * (width + 2))
    sigmas = unit[count * width : count * (width + 1)]
    sigmas = sigmas.sum(axis=0, keepdims=True) if mixture.common else sigmas
    shares = unit[count * (width + 1) + 1 :]
    return np.vstack([unit[: count * width], sigmas[: count * mixture.has_sigma], shares]).T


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
    free = _free_directions(mixture, count, width)
    information = free.T @ _information(mixture, parameters) @ free
    sizes = np.sqrt(np.abs(information.diagonal())) + 1e-300
    values, vectors = np.linalg.eigh(information / np.outer(sizes, sizes))
    if fit.flaw or values.min(initial=1.0) < 1e-11:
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
    return Normal("observed information", estimates(estimator, parameters), root @ root.T, [note])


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
        if not found.converged or found.flaw not in (None, COINCIDENT, SATURATED):
            return None
        order = matching(mixture, reference, found.parameters)
        return estimates(estimator, found.parameters.reordered(order))

    own = estimates(estimator, fit.parameters)
    return Perturbation(own, refit, mixture.copies, groups, how, estimator.X.size)
