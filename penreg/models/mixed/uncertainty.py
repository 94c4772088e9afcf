"""Standard errors of a mixed model's fixed effects."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.design.memory import check_design_size
from penreg.errors import NoEstimateError, NotAvailableError
from penreg.estimation.estimator import Estimator
from penreg.inference.coefficients import contrasts, members_of, places_of
from penreg.inference.debiased import ON_ALL_COLUMNS, debiased, has_enough_rows
from penreg.inference.method import Method, Normal
from penreg.inference.noise import Assumptions, has_counts, overdispersion_note
from penreg.inference.perturbation import Perturbation
from penreg.inference.resampling import Resampling
from penreg.losses import Gaussian
from penreg.models.mixed.estimator import MixedEstimator, unpenalized
from penreg.models.mixed.generalized import GeneralizedProblem
from penreg.models.mixed.likelihood import Level
from penreg.models.mixed.multilevel import Multilevel
from penreg.models.mixed.problem import MixedFit, MixedProblem
from penreg.models.mixed.satterthwaite import MultilevelRestrictedFit, RestrictedFit, Satterthwaite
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
        advice = " Use res.inference('perturbation')." * fixed.loss.quadratic
        raise NotAvailableError(
            "The fit is at a bound or leaves no error, so the information gives no standard "
            f"errors.{advice}"
        )
    if isinstance(problem, GeneralizedProblem):
        return _observed_information(estimator, problem, fit)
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
        kind = RestrictedFit if type(problem) is MixedProblem else MultilevelRestrictedFit
        method = Satterthwaite(estimates, root, places, loadings, kind(problem, fit))
    else:
        method = Normal("expected information", estimates, root, [], places)
        # Without random effects, REML multiplies every standard error by one factor.
        method.own_dfs, method.widening = True, math.sqrt(grouping.observations / df)
    method.df = df
    return method


def _observed_information(
    estimator: MixedEstimator, problem: GeneralizedProblem, fit: Any
) -> Normal:
    """Return Wald inference for a generalized model, which allows for its estimated variances."""
    places, level = np.sort(places_of(estimator.fixed, fit.members)), problem.level(fit)
    try:
        root = np.linalg.inv(np.linalg.cholesky(problem.information(fit))).T
    except np.linalg.LinAlgError:
        raise NotAvailableError("The information is singular. Use fewer columns.") from None
    root = contrasts(estimator.fixed, places, fit.members)[0] @ root
    method = Normal("observed information", estimator.coefficients(fit), root, [], places)
    loss, factor = problem.likelihood.loss(fit.parameters), level.factor
    df = (
        loss.sample_size - fit.df - float(((factor.gains * factor.loadings) @ factor.weights).sum())
    )
    if has_counts(loss) and not loss.nuisance_df and df > 1:
        advice = "Add a random intercept for each row"
        advice += "." if loss.classes else ", or use family='negative_binomial'."
        dispersion = loss.estimated_dispersion(level.eta, df)
        method.overdispersion = overdispersion_note(dispersion, df, advice)
        method.caution(method.overdispersion)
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
    working, sigma = _working_model(estimator, start)
    given = Assumptions(sigma=sigma, use_t=False)
    method = debiased(working, given, nodewise=True, n_jobs=how.n_jobs, progress=how.progress)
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
    if isinstance(grouping, Multilevel):
        rows = estimator.fixed.columns.take(members)
        return all(
            5 * (_constant_within(rows, one) - 1) <= one.max() + 1 for one in estimator.factors
        )
    within = (estimator.base.parts(members).within ** 2).sum(axis=1)
    between = np.count_nonzero(
        within < 1e-6 * grouping.mass * estimator.fixed.columns.norms[members] ** 2
    )
    return bool(5 * (between - len(estimator.blocks)) <= len(grouping.sizes))


def _constant_within(rows: Matrix, codes: Indices) -> int:
    """Count the columns that do not vary within a factor's groups."""
    firsts = np.unique(codes, return_index=True)[1]
    return int((rows == rows[:, firsts[codes]]).all(axis=1).sum())


def _working_rows(problem: MixedProblem, fit: MixedFit) -> tuple[Matrix, Vector]:
    """Return all the whitened columns, and the residual whose products with them are the scores."""
    everything, level = np.arange(problem.single.columns.p + 1), problem.level(fit)
    if isinstance(problem, GeneralizedProblem):
        found: Any = level
        factor = found.factor
        # A whitened column's first part, times the roots of the weights, is W·(x − ZΛu).
        residual = np.append(
            found.residual / np.sqrt(factor.weights), factor.matrix.T @ found.residual
        )
        return factor.whitened(problem.single.columns.take(everything)), residual
    roots = np.sqrt(_efficiencies(problem, level))
    residual_parts = problem.residual(problem.parts(fit.members), fit.beta)
    rows = problem.white_rows(level, problem.parts(everything), roots)
    return rows, problem.white_rows(level, residual_parts, level.weights / roots)[0]


def _working_model(estimator: MixedEstimator, fit: MixedFit) -> tuple[Estimator, float | None]:
    """Return the linear model, with white errors, whose least squares are a scoring step.

    If it has a row for each random effect too, its residuals do not give σ, which comes second.
    """
    fixed, grouping, columns = estimator.fixed, estimator.grouping, estimator.fixed.columns
    rows, residual = _working_rows(estimator.base, fit)
    rows = np.vstack([rows, fit.beta @ rows[fit.members] + residual])
    counts, sigma, size = grouping.counts[grouping.codes], None, 1.0
    if isinstance(grouping, Multilevel):
        counts, n = np.ones(len(residual)), grouping.observations
        sigma = fit.variances.sigma * math.sqrt(n / (n - fit.df * fixed.loss.quadratic))
    if fixed.intercept:
        # A reflection turns the whitened column of ones back into ones, and keeps the errors white.
        ones = rows[columns.p]
        size = np.copysign(np.sqrt(ones**2 @ counts / counts.sum()), -(ones @ counts))
        mirror = ones - size
        rows = (rows - np.outer(rows @ (mirror * counts), 2 * mirror / (mirror**2 @ counts))) / size
    X = (rows[: columns.p].T * columns.scale[:-1] + columns.centre[:-1]) * columns.usable[:-1]
    y = rows[-1] + fixed.loss.shift(fixed.offset, fixed.intercept)
    loss = Gaussian(y, counts, True, np.ones(len(y)))
    working = replace(fixed, X=X, rows=np.arange(len(y)), loss=loss, offset=0 * y, bounds=None)
    return working, sigma and sigma / abs(size)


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
