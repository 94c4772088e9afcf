"""Standard errors of a mixed model's fixed effects."""

import math
from dataclasses import replace

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.design.memory import check_design_size
from penreg.errors import NoEstimateError, NotAvailableError
from penreg.estimation.estimator import Estimator
from penreg.inference.coefficients import contrasts, members_of, places_of
from penreg.inference.debiased import ON_ALL_COLUMNS, debiased, has_enough_rows
from penreg.inference.method import Method, Normal
from penreg.inference.noise import Assumptions
from penreg.inference.perturbation import Perturbation
from penreg.inference.resampling import Resampling
from penreg.models.mixed.estimator import MixedEstimator, unpenalized
from penreg.models.mixed.grouping import Parts
from penreg.models.mixed.likelihood import Level
from penreg.models.mixed.problem import MixedFit, MixedProblem
from penreg.models.mixed.satterthwaite import RestrictedFit, Satterthwaite
from penreg.penalties import MCP
from penreg.solvers.problem import Control


def _efficiencies(problem: MixedProblem, level: Level) -> Vector:
    """Return each group's expected information, relative to a Gaussian group's of its scale."""
    grown = 1 + problem.grouping.sizes * level.variances.tau
    return grown / (grown + 2 * level.variances.tau)


def information(estimator: MixedEstimator, problem: MixedProblem, fit: MixedFit) -> Normal:
    """Return Wald inference for an unpenalized fit, from the expected information."""
    fixed, grouping, level = estimator.fixed, problem.grouping, problem.level(fit)
    if fit.collapsed or fit.df < len(fit.members):
        raise NotAvailableError(
            "The fit is at a bound or leaves no error, so the information gives no standard "
            "errors. Use res.inference('perturbation')."
        )
    sigma, weights = fit.variances.sigma, _efficiencies(problem, level)
    if (df := grouping.observations - len(fit.members)) <= 0:
        raise NotAvailableError("The fit has as many coefficients as rows. Leave columns out.")
    if estimator.psi_root is not None:
        # Least squares' t statistics keep their law under any elliptical draw.
        sigma, weights = sigma * np.sqrt(grouping.observations / df), np.ones(1)
    rows = problem.whitened(level, problem.parts(fit.members), weights)
    sizes, directions = np.linalg.svd(np.linalg.qr(rows.T, mode="r"))[1:]
    if len(sizes) < len(rows) or sizes.min(initial=np.inf) < 1e-9 * sizes.max(initial=0.0):
        raise NotAvailableError("The selected columns are linearly dependent. Use a larger lam.")
    places = np.sort(places_of(fixed, fit.members))
    loadings = contrasts(fixed, places, fit.members)[0]
    root, estimates = sigma * loadings @ (directions.T / sizes), estimator.coefficients(fit)
    method: Normal
    if estimator.psi_root is not None:
        note = "Standard errors are those of generalized least squares, exact for every q."
        method = Normal("expected information", estimates, root, [note], places)
    elif len(estimator.blocks) and len(places):
        method = Satterthwaite(estimates, root, places, loadings, RestrictedFit(problem, fit))
    else:
        method = Normal("expected information", estimates, root, [], places)
        # Without random effects, REML multiplies every standard error by one factor.
        method.own_dfs, method.widening = True, math.sqrt(grouping.observations / df)
    method.df = df
    return method


def refit(estimator: MixedEstimator, members: Indices, control: Control) -> Normal:
    """Return Wald inference from the unpenalized fit of some columns."""
    single = estimator.base.single
    if len(members) >= estimator.grouping.observations:
        raise NotAvailableError("The selected columns outnumber the rows. Use a larger lam.")
    unbounded = replace(single, penalty=replace(single.penalty, bounds=None))
    problem = replace(estimator.base, single=unbounded).restricted_to(members)
    try:
        fit = unpenalized(problem, control)
    except NoEstimateError as error:
        raise NotAvailableError(str(error)) from None
    if not fit.converged:
        raise NotAvailableError("The unpenalized fit did not converge. Raise max_iter.")
    return information(estimator, problem, fit)


def debiased_effects(estimator: MixedEstimator, control: Control, how: Resampling) -> Method:
    """Return the unpenalized fit if rows are plenty, and otherwise nodewise steps."""
    fixed = estimator.fixed
    if has_enough_rows(fixed) and _has_enough_groups(estimator):
        try:
            exact = refit(estimator, np.flatnonzero(fixed.base.allowed), control)
        except NotAvailableError:
            pass
        else:
            exact.title, exact.covered = (
                "debiased (exact)",
                np.arange(fixed.columns.p + fixed.intercept),
            )
            exact.notes = [*ON_ALL_COLUMNS, *exact.notes]
            return exact
    check_design_size(fixed.columns.n, 3 * fixed.columns.p)
    sparse = replace(
        estimator, fixed=replace(fixed, penalty=MCP(), bounds=None, factors=_plain(fixed.factors))
    )
    try:
        start = sparse.best("ebic", replace(control, tol=1e-4))
    except NoEstimateError as error:
        raise NotAvailableError(f"The debiased method has no start. {error}") from None
    if reason := estimator.base.unidentified(start.members):
        raise NotAvailableError(reason)
    working = _working_model(estimator, start)
    method = debiased(
        working, Assumptions(use_t=False), nodewise=True, n_jobs=how.n_jobs, progress=how.progress
    )
    method.notes, method.sigma = method.notes[:2], None
    method.has_own_rows = False
    return method


def _plain(factors: Vector) -> Vector:
    return np.where((factors > 0) & np.isfinite(factors), 1.0, factors)


def _has_enough_groups(estimator: MixedEstimator) -> bool:
    """Say whether the columns leave the variances' estimates nearly unbiased."""
    grouping, members = estimator.grouping, members_of(estimator.fixed.base.allowed)
    if estimator.psi_root is not None:
        return True
    if 10 * (len(members) - 1) > grouping.observations:
        return False
    within = (estimator.base.parts(members).within ** 2).sum(axis=1)
    between = np.count_nonzero(
        within < 1e-6 * grouping.mass * estimator.fixed.columns.norms[members] ** 2
    )
    return bool(5 * (between - len(estimator.blocks)) <= len(grouping.sizes))


def _working_model(estimator: MixedEstimator, fit: MixedFit) -> Estimator:
    """Return the linear model, with white errors, whose least squares are a scoring step."""
    fixed, problem = estimator.fixed, estimator.base
    columns, grouping, level = fixed.columns, problem.grouping, problem.level(fit)
    roots = np.sqrt(_efficiencies(problem, level))

    def white(parts: Parts, factors: Vector) -> Matrix:
        between = level.whitening.inverse_root @ parts.between
        return grouping.joined(Parts(parts.within, between)) * factors[grouping.codes]

    rows = white(problem.parts(np.arange(columns.p + 1)), roots)
    residual = white(problem.residual(problem.parts(fit.members), fit.beta), level.weights / roots)
    rows = np.vstack([rows, fit.beta @ rows[fit.members] + residual])
    counts = grouping.counts[grouping.codes]
    if fixed.intercept:
        # A reflection turns the whitened column of ones back into ones, and keeps the errors white.
        ones = rows[columns.p]
        size = np.copysign(np.sqrt(ones**2 @ counts / counts.sum()), -(ones @ counts))
        mirror = ones - size
        rows = (rows - np.outer(rows @ (mirror * counts), 2 * mirror / (mirror**2 @ counts))) / size
    X = (rows[: columns.p].T * columns.scale[:-1] + columns.centre[:-1]) * columns.usable[:-1]
    y = rows[-1] + fixed.loss.shift(fixed.offset, fixed.intercept)
    loss = replace(fixed.loss, y=y, prior=counts, repeats=True)
    return replace(fixed, X=X, rows=np.arange(len(y)), loss=loss, offset=0 * y, bounds=None)


def perturbation(
    estimator: MixedEstimator,
    problem: MixedProblem,
    fit: MixedFit,
    control: Control,
    how: Resampling,
) -> Perturbation:
    """Return refits with a random weight for each group, which start from the fit.

    They keep its q. That is orthogonal to β, and weights as skewed as these would run it up.
    """
    fixed, grouping = estimator.fixed, problem.grouping
    problem = replace(problem, tau=fit.variances.tau)
    control = replace(control, tol=max(control.tol, 1e-3))
    firsts = np.unique(grouping.codes, return_index=True)[1]

    def draw(multipliers: Vector) -> Vector | None:
        weighted = replace(problem, grouping=grouping.reweighted(multipliers[firsts]), reml=False)
        found = weighted.solve(fit.lam, fit, control)
        sound = found.converged and not found.collapsed
        return fixed.in_data_units(found.members, found.beta[None])[0] if sound else None

    own = fixed.in_data_units(fit.members, fit.beta[None])[0]
    return Perturbation(own, draw, fixed.loss.copies, estimator.codes, how, fixed.X.size)
