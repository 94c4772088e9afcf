"""Wald inference for a multinomial model, from the unpenalized fit on some of the columns."""

import math
from dataclasses import replace

import numpy as np

from penreg.arrays import Mask
from penreg.errors import NoEstimateError
from penreg.estimation.estimator import Estimator
from penreg.estimation.unpenalized import solve_unpenalized
from penreg.inference.coefficients import beta_at, contrasts, eta_of, members_of, places_of
from penreg.inference.method import Normal
from penreg.inference.noise import (
    Assumptions,
    cluster_note,
    has_counts,
    overdispersion_note,
    sums_by,
)
from penreg.solvers.problem import Control

_MOST_COEFFICIENTS = 3000


def multinomial_wald(estimator: Estimator, chosen: Mask, given: Assumptions, title: str) -> Normal:
    """Return the inference on coefficients that sum to zero over the classes."""
    problem, members = estimator.base, members_of(chosen)
    loss, classes = problem.loss, problem.loss.outputs
    if len(members) * (classes - 1) > _MOST_COEFFICIENTS:
        raise NoEstimateError(f"there are over {_MOST_COEFFICIENTS:,} coefficients")
    unbounded = replace(problem.penalty, bounds=None)
    free = replace(problem, allowed=chosen.repeat(classes), penalty=unbounded)
    solution = solve_unpenalized(free, estimator.names, Control())
    if not solution.converged[0]:
        raise NoEstimateError("it did not converge")
    beta = beta_at(free, solution, 0)
    eta, X = eta_of(problem, beta), problem.columns.take(members)
    # An orthonormal basis of the contrasts among the classes.
    basis = np.linalg.svd(np.eye(classes) - 1 / classes)[0][:, :-1]
    means = loss.mean(eta)
    centred = basis[:, :, None] - basis.T @ means
    spreads = np.einsum("kn,kan,kbn->abn", means * loss.weights, centred, centred)
    hessian = np.block([[(X * one) @ X.T for one in row] for row in spreads])
    inverse_root = np.linalg.inv(np.linalg.cholesky(hessian)).T
    dispersion, notes = (given.sigma or 1.0) ** 2, list[str]()
    root = inverse_root * math.sqrt(dispersion / loss.mass.sum())
    df = loss.cells - len(hessian) if given.use_t else math.inf
    if given.robust:
        scores = ((basis.T @ loss.residual(eta))[:, None] * X).reshape(len(hessian), -1)
        if given.groups is None:
            scores, notes = scores / np.sqrt(loss.copies), ["Standard errors are robust (HC0)."]
        else:
            count = int(given.groups.max()) + 1
            scores = sums_by(given.groups, scores) * math.sqrt(count / (count - 1))
            df, notes = (
                math.inf if given.use_t is False else count - 1,
                [cluster_note(count, False)],
            )
        root = inverse_root @ inverse_root.T @ np.transpose(np.linalg.qr(scores.T, mode="r"))

    places, width = places_of(estimator, members), problem.columns.p + estimator.intercept
    loadings, shifts = contrasts(estimator, places, members)
    table = np.zeros((classes, width))
    table[:, places] = beta.reshape(-1, classes)[members].T @ loadings.T + shifts
    known = (np.arange(classes)[:, None] * width + places).ravel()
    estimates = (table - table.mean(axis=0)).ravel()
    notes.append("A column's estimates sum to zero over the classes.")
    method = Normal(title, estimates, np.kron(basis, loadings) @ root, notes, known)
    method.df, method.clustered = df, given.groups is not None
    if has_counts(loss) and not (given.robust or given.sigma) and loss.cells > len(hessian):
        df_resid = loss.cells - len(hessian)
        chi2 = float(((loss.y - means) ** 2 / means).sum(axis=0) @ loss.mass)
        method.overdispersion = overdispersion_note(
            chi2 / df_resid, df_resid, "Use cov_type='HC0'."
        )
        method.caution(method.overdispersion)
    return method
