"""EM from one start at one `lam`, and the checks for a degenerate solution."""

from dataclasses import dataclass, replace

import numpy as np

from penreg.arrays import EPS, Indices, Matrix, Vector
from penreg.models.mixture.em_step import EMIterate, EMStep, LostComponent
from penreg.models.mixture.information import newton_step
from penreg.models.mixture.problem import Mixture, Parameters
from penreg.solvers.alternatives.squarem import squarem_cycle
from penreg.solvers.problem import Control
from penreg.solvers.quadratic.single_step import hat_trace, next_members

LOST, COINCIDENT, SATURATED = "lost component", "coinciding components", "too few rows"
COLLAPSED, SEPARATED = "collapsed variance", "separation"

# With less than this, a standard error on the scale of η is above 2.
_LEAST_INFORMATION = 0.25
# Without a penalty, Newton's method is tried once a cycle gains less than this, up to this size.
_NEAR_GAIN, _MOST_NEWTON = 5.0, 500
# An inexact fit ends when a cycle gains less log-likelihood than this, or after this many cycles.
_ROUGH_GAIN, _ROUGH_CYCLES = 2e-3, 60


@dataclass(frozen=True, eq=False)
class MixtureFit:
    """A solution at one `lam`.

    Attributes
    ----------
    history : The objective after each cycle, the start's first.
    df : The number of free parameters.
    entropy : That of the posteriors, summed over the rows.
    violation : The largest violation of the optimality conditions.
    exact : Whether it was run to `tol`, and not only far enough to be compared.
    degeneracy : Why it is degenerate, if it is.
    """

    lam: float
    parameters: Parameters
    history: list[float]
    llf: float
    df: float
    entropy: float
    violation: float
    converged: bool
    exact: bool
    degeneracy: str | None

    @property
    def objective(self) -> float:
        """The penalized objective."""
        return self.history[-1]

    @property
    def kkt(self) -> float:
        """The violation over `lam`."""
        return self.violation / (self.lam or 1.0)

    def reordered(self, order: Indices) -> "MixtureFit":
        """Return the fit with its components in another order."""
        return replace(self, parameters=self.parameters.reordered(order))


def first_parameters(mixture: Mixture, lam: float, weights: Matrix) -> Parameters:
    """Return the initial M-step, given a row of `weights` for each component."""
    count, single = len(weights), mixture.single
    members = np.flatnonzero(single.free)
    flat = np.ones(count)
    own = mixture.concomitants
    logits = None if own is None else np.zeros((count, len(own.columns)))
    parameters = Parameters(
        members, np.zeros((count, len(members))), flat * mixture.null_sigma, flat / count, logits
    )
    em = EMStep(mixture, lam, members, mist=False)
    for _ in range((2 if lam else 1) if mixture.has_sigma else 5):
        point = em.at(parameters)._replace(posterior=weights)
        em = EMStep(mixture, lam, _check(em, point)[1], mist=False)
        parameters = em.step(point._replace(parameters=parameters.on(em.members))).parameters
    return parameters


def run_em(
    mixture: Mixture, lam: float, start: Parameters, control: Control, *, exact: bool
) -> MixtureFit:
    """Iterate until the optimality conditions hold, or if not `exact` until little is gained."""
    mist = control.solver == "mist"
    em = EMStep(mixture, lam, start.members, mist)
    point = em.at(start)
    history, max_step, degeneracy = [point.objective], 4.0, None
    rough_cycles = _ROUGH_CYCLES * (10 if mist else 1)
    cycles = control.max_iter if exact else min(control.max_iter, rough_cycles)
    gain = _ROUGH_GAIN / (100 if mist else 1) / mixture.mass
    smooth = lam == 0 and not mist and mixture.penalty.bounds is None and len(start.shares) > 1
    while True:
        violation, members = _check(em, point)
        converged = violation <= max(control.tol * (lam or 0.01), _floor(mixture, point))
        slow = len(history) > 1 and history[-2] - history[-1] < gain
        stalled = slow and violation < 0.1 * lam + 1e-3
        if converged or (stalled and not exact) or len(history) > cycles:
            break
        if not np.array_equal(members, em.members):
            em = EMStep(mixture, lam, members, mist)
            point = point._replace(parameters=point.parameters.on(members))
        try:
            # EM converges linearly, so switch to Newton's method near the solution.
            near = len(history) > 1 and (history[-2] - history[-1]) * mixture.mass < _NEAR_GAIN
            small = point.parameters.betas.size <= _MOST_NEWTON
            newton = newton_step(em, point) if smooth and near and small else None
            if newton is None:
                point, max_step = squarem_cycle(em, point, max_step)
            else:
                point = em.step(newton)
        except LostComponent:
            degeneracy = LOST
            break
        history.append(point.objective)
        degeneracy = _early_degeneracy(mixture, lam, point)
        # Thresholding steps stay dense for many cycles before they converge.
        if degeneracy in (LOST, SEPARATED) or (degeneracy and not exact and not mist):
            break

    posterior, sizes = point.posterior, _component_df(em, point)
    count = len(sizes)
    others = count - 1 + mixture.has_sigma * (1 if mixture.common else count)
    if mixture.concomitants is not None and point.parameters.logits is not None:
        others += mixture.concomitants.df(point.parameters.logits, lam)
    used = point.parameters.betas.any(axis=0) | mixture.single.free[em.members]
    return MixtureFit(
        lam=lam,
        parameters=point.parameters.on(em.members[used]),
        history=history,
        llf=mixture.constant - mixture.mass * point.misfit,
        df=float(sizes.sum() + others),
        entropy=-float(mixture.unit_counts(posterior * np.log(posterior)).sum()),
        violation=violation,
        converged=bool(converged),
        exact=exact or bool(converged),
        degeneracy=LOST if degeneracy == LOST else _degeneracy(mixture, lam, point, sizes),
    )


def _floor(mixture: Mixture, point: EMIterate) -> float:
    """Return the rounding error of the gradient."""
    magnitude, max_eta = mixture.single.loss.magnitude, float(np.abs(point.eta).max())
    size = magnitude + max_eta if mixture.has_sigma else magnitude * (1 + min(max_eta, 30.0))
    return 100 * EPS * size / float(point.parameters.sigmas.min())


def _check(em: EMStep, point: EMIterate) -> tuple[float, Indices]:
    """Return the largest violation over all the columns, and the columns to work on next."""
    mixture, single = em.mixture, em.mixture.single
    members, betas, sigmas, shares, _ = point.parameters
    factors, penalty = shares[:, None] ** mixture.power, mixture.penalty
    residuals = point.posterior * single.loss.residual(point.eta) / sigmas[:, None]
    scores = single.columns.products(residuals) * single.allowed / factors
    phi = np.zeros(scores.shape)
    phi[:, members] = betas / sigmas[:, None]
    if penalty.bounds is not None:
        penalty = replace(penalty, bounds=penalty.bounds[:, None] / sigmas[:, None])
    violations = penalty.violations(phi, scores, em.lam) * factors / single.columns.norms
    worst = max(float(violations.max(initial=0.0)), em.other_violations(point) * max(em.lam, 1.0))
    return worst, next_members(penalty, single.allowed, phi, scores, em.lam)


def _component_df(em: EMStep, point: EMIterate) -> Vector:
    """Return each component's free coefficients; with a ridge part, the trace of its hat matrix."""
    mixture, (members, betas, _, shares, _) = em.mixture, point.parameters
    single, penalty = mixture.single, mixture.single.penalty.on(em.members)
    active = ((betas != 0) | (members == single.columns.p)) & (
        betas != penalty.limits[:, None]
    ).all(0)
    counts = active.sum(axis=1).astype(float)
    if em.lam > 0 and penalty.l2.any():
        curvatures = point.posterior * single.loss.curvature(point.eta)
        for k, own in enumerate(active):
            gram = single.columns.gram(members[own], curvatures[k])
            counts[k] = hat_trace(gram, em.lam * shares[k] ** mixture.power * penalty.l2[own])
    return counts


def _early_degeneracy(mixture: Mixture, lam: float, point: EMIterate) -> str | None:
    """Return the degeneracy for which to abandon the iteration, if there is one."""
    _, betas, sigmas, shares, _ = point.parameters
    rows = point.posterior @ mixture.copies
    if len(shares) > 1 and rows.min() < 0.5 * min(mixture.copies.min(), 1.0):
        return LOST
    if mixture.has_sigma and sigmas.min() <= mixture.sigma_floor:
        return COLLAPSED
    selects = lam > 0 and not mixture.single.penalty.l2.any()
    if selects and np.count_nonzero(betas) > max(0.75 * rows.sum(), 2 * len(shares)):
        return SATURATED
    return SEPARATED if mixture.single.loss.separable() and np.abs(point.eta).max() > 300 else None


def is_separated(mixture: Mixture, parameters: Parameters, posterior: Matrix, eta: Matrix) -> bool:
    """Return whether a component's means are so near 0 or 1 that its information is singular."""
    columns, loss = mixture.single.columns, mixture.single.loss
    for beta, weights, curvature in zip(
        parameters.betas, posterior, loss.curvature(eta), strict=True
    ):
        members = parameters.members[beta != 0]
        shares = weights * mixture.weights / (weights @ mixture.weights)
        sizes, directions = np.linalg.eigh(columns.gram(members, shares))
        # Rank deficiency of the component's rows is not separation.
        basis = (directions / np.sqrt(np.maximum(sizes, 1e-300)))[
            :, sizes > 1e-4 * sizes.max(initial=0)
        ]
        information = basis.T @ columns.gram(members, weights * curvature * mixture.mass) @ basis
        if np.linalg.eigvalsh(information).min(initial=1.0) < _LEAST_INFORMATION:
            return True
    return False


def _degeneracy(mixture: Mixture, lam: float, point: EMIterate, df: Vector) -> str | None:
    """Explain why a solution is degenerate, if it is."""
    if degeneracy := _early_degeneracy(mixture, lam, point):
        return degeneracy
    sigmas, rows = point.parameters.sigmas, point.posterior @ mixture.copies
    loss = mixture.single.loss
    if len(rows) > 1:
        if rows.min() < 2 or mixture.unit_counts(point.posterior).min() < 1.5:
            return LOST
        both = np.column_stack([point.eta / sigmas.min(), np.log(sigmas)])
        gaps = np.abs(both[:, None] - both).max(axis=2) + np.eye(len(rows))
        if gaps.min() < 1e-2:
            return COINCIDENT
        # A few rows that happen to lie near a plane give a spurious maximum of the likelihood.
        if np.any((sigmas < 0.1 * sigmas.max()) & (rows < 5 * (df + 1))):
            return COLLAPSED
    if np.any(rows < (2 * df if lam > 0 else df + (len(rows) > 1))):
        return SATURATED
    if (
        loss.separable()
        and len(rows) > 1
        and is_separated(mixture, point.parameters, point.posterior, point.eta)
    ):
        return SEPARATED
    return None
