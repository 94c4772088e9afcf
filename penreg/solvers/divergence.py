"""Detecting iterates that diverge, as they do when the classes are separable.

Long steps and vanishing curvature are not proof, since one extreme value causes them too.
Divergence is confirmed by a recession direction, wherever the loss can characterize one.
"""

import numpy as np

from penreg.arrays import Mask, Matrix
from penreg.solvers.objective import Iterate, Objective
from penreg.solvers.separation import MOST_COEFFICIENTS, separates_completely

# A direction with less than this fraction of its initial curvature counts as flat.
_VANISHED = 1e-11
# A step this long in η, where the gradient is nearly zero, indicates separation.
_DRIFT = 0.1
# Where the signs do not decide, such a step must also add this fraction to the coefficients.
_GROWTH = 5e-3
# Where weights differ by more than this ratio, the steps can miss what the light rows do.
_WIDE_WEIGHTS = 1e4


def _may_diverge(objective: Objective, lam: float) -> bool:
    return not objective.problem.loss.quadratic and (lam == 0 or not objective.penalty.kind.convex)


def _has_recession(objective: Objective, point: Iterate, among: Mask) -> bool | None:
    """Return whether the marked coefficients have a recession direction, if that is known."""
    if separates_completely(objective.problem.loss, objective.change(point.beta * among)):
        unbounded = np.isinf(np.where(point.beta < 0, *objective.penalty.limits))
        if np.all(unbounded | (point.beta * among == 0)):
            return True
    return objective.has_recession_direction(among)


def diverges(
    objective: Objective, point: Iterate, trial: Iterate, lam: float, worst: float
) -> bool:
    """Return whether the step from `point` to `trial` is a direction of unbounded descent."""
    loss = objective.problem.loss
    if not _may_diverge(objective, lam) or worst > max(1e-7 * loss.magnitude, 1e-4 * lam):
        return False
    change, step = trial.eta - point.eta, trial.beta - point.beta
    if loss.redundant_outputs or not loss.has_intercept:
        # What all the classes share, or all the rows of a Cox model, changes nothing.
        change = change - change.mean(axis=0)
    drift = np.abs(change).max() / loss.unit
    if drift < _DRIFT:
        return False
    beta = trial.beta + 30 / drift * step
    if np.any(np.clip(beta, *objective.penalty.limits) != beta):
        return False
    far = objective.at(beta)
    if loss.has_edges and loss.room(far.eta).min() > -1e-6 * loss.unit:
        # Rows that stay on an edge cross it by their rounding errors.
        far.loss = loss.value(loss.inside(far.eta, 1e-15))
    if not objective.no_worse(far, trial, lam, objective.floor(trial)):
        return False
    among = (trial.beta != 0) | (lam == 0)
    sizes, recession = np.abs(step) * objective.norms, _has_recession(objective, trial, among)
    if recession is None and among.sum() > MOST_COEFFICIENTS:
        recession = objective.has_recession_direction(
            sizes > np.sort(sizes)[-MOST_COEFFICIENTS // 4]
        )
    if recession is None:
        return bool(sizes.sum() > _GROWTH * np.abs(trial.beta) @ objective.norms)
    return recession


def is_separated(objective: Objective, point: Iterate, lam: float, *, ended: bool) -> bool:
    """Return whether the steps `ended`, or failed to, only because the iterates diverge."""
    loss, first, penalty = objective.problem.loss, objective.problem.offset, objective.penalty
    if not _may_diverge(objective, lam):
        return False
    lost = loss.has_lost_rows(point.eta, first, _VANISHED)
    wide = loss.weights.max() > _WIDE_WEIGHTS * loss.weights.min()
    has_slopes = len(point.beta) > loss.outputs * objective.problem.columns.intercept
    if lam == 0 and has_slopes and (lost or wide or not ended):
        recession = _has_recession(objective, point, np.ones(len(point.beta), dtype=bool))
        if recession is not None:
            return recession
    if not (lost and ended):
        return False
    penalized = penalty.slopes(point.beta, lam, point.rescale) + lam * penalty.l2 > 0
    unpenalized = ~penalized & (point.beta != penalty.limits).all(axis=0)
    # A row on an edge keeps its initial curvature.
    eta = np.where(loss.on_edge(point.eta), first, loss.inside(point.eta, 1e-3))
    now, before = (objective.hessian(one)[np.ix_(unpenalized, unpenalized)] for one in (eta, first))
    return _has_vanished(now, before) and _has_recession(objective, point, unpenalized) is not False


def _has_vanished(hessian: Matrix, first: Matrix) -> bool:
    """Return whether some direction's curvature has vanished, relative to the `first` Hessian."""
    scale = np.sqrt(np.maximum(first.diagonal(), np.finfo(float).tiny))
    sizes, directions = np.linalg.eigh(first / np.outer(scale, scale))
    real = sizes > 1e-10 * sizes.max(initial=0.0)
    basis = directions[:, real] / np.sqrt(sizes[real]) / scale[:, None]
    return bool(np.any(np.linalg.eigvalsh(basis.T @ hessian @ basis) < _VANISHED))
