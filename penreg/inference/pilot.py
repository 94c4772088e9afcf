"""A pilot fit, from which a family takes the constants that stay fixed along its path."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from penreg.arrays import Mask, Vector, weighted_quantiles
from penreg.errors import NoEstimateError, warn
from penreg.estimation.conventions import CONVENTIONS
from penreg.estimation.estimator import Estimator
from penreg.estimation.unpenalized import solve_unpenalized
from penreg.inference.basis import Metric, OrthonormalBasis
from penreg.inference.coefficients import beta_at, eta_of, members_of
from penreg.inference.noise import Assumptions
from penreg.inference.refit import Refit
from penreg.inference.scaled_lasso import noise_threshold, scaled_lasso
from penreg.losses import Loss, NegativeBinomial
from penreg.losses.huber import Huber, HuberLoss
from penreg.losses.quantile import QuantileLoss
from penreg.losses.quasi import Quasi
from penreg.losses.robust import RobustLoss
from penreg.solvers.problem import Control, Problem

# The pilot has every column if there are so many rows for each, and no more columns than this.
_ROWS_A_COLUMN, _MOST_COLUMNS = 4, 2000
_MOST_STEPS, _MOST_ROUNDS, _NORMAL_MAD = 200, 4, 0.6744897501960817
# The scale stops at this fraction of the response's own, where the fit is all but exact.
_LEAST_SCALE = 1e-6
_MANY_TIES = 0.25


def with_pilot(estimator: Estimator, unpenalized: bool) -> Loss:
    """Return the estimator's loss, with the constants of a pilot fit if it needs any."""
    loss = estimator.loss
    if not (
        isinstance(loss, Quasi | RobustLoss) or (type(loss) is NegativeBinomial and not unpenalized)
    ):
        return loss
    plain = estimator.sharing_columns(
        penalty=None, groups=None, bounds=None, convention=CONVENTIONS["plain"]
    )
    if isinstance(loss, NegativeBinomial):
        return _with_theta_limits(plain, loss)
    if isinstance(loss, Quasi):
        return loss.with_pilot(*_quasi_pilot(plain))
    if isinstance(loss, QuantileLoss) and loss.settings.bandwidth is None and not unpenalized:
        _warn_of_ties(loss)
    return loss.with_pilot(*_huber_pilot(plain, getattr(loss.settings, "t", Huber.t)), unpenalized)


def _warn_of_ties(loss: QuantileLoss) -> None:
    values, codes = np.unique(loss.y, return_inverse=True)
    shares = np.bincount(codes, loss.weights)
    if len(values) > 1 and shares.max() >= _MANY_TIES and len(loss.y) * shares.max() >= 10:
        warn(
            f"{shares.max():.0%} of the responses are {values[shares.argmax()]:g}, and smoothing "
            "moves a quantile off such a value. Use Quantile(tau, bandwidth=0), or a family for "
            "counts or ordered classes."
        )


def _is_narrow(problem: Problem, rows_a_column: float) -> bool:
    count, rows = int(problem.allowed.sum()), min(problem.loss.sample_size, problem.columns.n)
    return count <= min(rows / rows_a_column, _MOST_COLUMNS)


def _selected(problem: Problem) -> tuple[Vector, Mask]:
    """Return η and the columns of a scaled lasso that lets about one noise column in."""
    threshold = noise_threshold(1, int(problem.allowed.sum()))
    most = max(problem.columns.n // _ROWS_A_COLUMN - int(problem.free.sum()), 0)
    beta = scaled_lasso(problem, problem.free, threshold, most)
    return eta_of(problem, beta), (beta != 0) | problem.free


def _quasi_pilot(estimator: Estimator) -> tuple[Vector, float]:
    """Return η and the residual df of the fit on all the columns, or else on a selection."""
    problem, n = estimator.base, estimator.loss.sample_size
    with suppress(NoEstimateError):
        if _is_narrow(problem, 1.25):
            members, _, eta = Refit(estimator, problem.allowed, Assumptions()).independent_fit()
            return eta, n - len(members)
    eta, chosen = problem.offset, problem.free
    with suppress(NoEstimateError):
        eta, chosen = _selected(problem)
        eta = Refit(estimator, chosen, Assumptions(sigma=1)).independent_fit()[2]
    return eta, n - chosen.sum()


def _with_theta_limits(estimator: Estimator, loss: NegativeBinomial) -> Loss:
    """Take θ from the fit on all the columns, or else on a selection that is made at a fixed θ."""
    problem, theta = estimator.base, None

    def refitted(chosen: Mask) -> float:
        eta = eta_of(
            problem,
            beta_at(
                problem,
                solve_unpenalized(replace(problem, allowed=chosen), estimator.names, Control()),
                0,
            ),
        )
        return float(loss.estimates(eta[None])[0, 0])

    with suppress(NoEstimateError):
        if narrow := _is_narrow(problem, _ROWS_A_COLUMN):
            return loss.with_pilot(refitted(problem.allowed), can_overfit=False)
    with suppress(NoEstimateError):
        theta = refitted(problem.free)
        for _ in range(_MOST_ROUNDS):
            eta, chosen = _selected(replace(problem, loss=loss.held_at(np.array([theta]))))
            before, theta = theta, max(theta, float(loss.estimates(eta[None])[0, 0]))
            theta = max(theta, refitted(chosen))
            if theta < 1.5 * before:
                break
    return loss if theta is None else loss.with_pilot(theta, can_overfit=not narrow)


def _median_size(residuals: Vector, weights: Vector) -> float:
    return float(weighted_quantiles(np.abs(residuals), weights, 0.5)) / _NORMAL_MAD


def _huber_pilot(estimator: Estimator, t: float) -> tuple[Vector, float, float]:
    """Return η, the residual df and the scale of a Huber regression with the MAD as its scale."""
    own, n = estimator.loss, estimator.loss.sample_size
    loss = HuberLoss(own.y, own.prior, own.repeats, own.trials, settings=Huber(t))
    problem = estimator.sharing_columns(loss=loss).base
    eta, rest = problem.offset, loss.y - problem.offset
    scale = _median_size(rest, loss.weights)
    least, varies = _LEAST_SCALE * scale, np.abs(rest) > 0
    if not scale:
        # Most responses are equal. The MAD would vanish, so the others set the scale.
        scale = least = _median_size(rest[varies], loss.weights[varies]) if varies.any() else 1.0
    if _is_narrow(problem, _ROWS_A_COLUMN):
        eta, rank, scale = _iterated(problem, problem.allowed, eta, t, scale, least)
        return eta, n - rank, scale
    for _ in range(_MOST_ROUNDS):
        before, scaled = scale, replace(loss, scale=scale, width=t * scale)
        start, chosen = _selected(replace(problem, loss=scaled))
        eta, rank, scale = _iterated(problem, chosen, start, t, scale, least)
        if scale > 0.7 * before:
            break
    return eta, n - rank, scale * math.sqrt(n / max(n - rank, 1))


def _iterated(
    problem: Problem, chosen: Mask, eta: Vector, t: float, scale: float, least: float
) -> tuple[Vector, int, float]:
    """Alternate the scale with least squares on the clipped residuals (Huber and Dutter 1974)."""
    y, weights = problem.loss.y, problem.loss.weights
    basis = OrthonormalBasis(problem.columns, members_of(chosen), Metric(weights, None))
    for _ in range(_MOST_STEPS if basis.rank else 0):
        step: Any = basis.scores(weights * np.clip(y - eta, -t * scale, t * scale))
        # Under 2, a longer step still descends.
        eta = eta + basis.vectors(1.2 * step)
        before, scale = scale, max(_median_size(y - eta, weights), least)
        if max(float(np.linalg.norm(step)), abs(scale - before)) < 1e-9 * scale:
            break
    return eta, basis.rank, scale
