"""Accelerated proximal steps (FISTA) for distance-weighted discrimination.

The data's rows are in order of class: class k has those from ``ends[k]`` to ``ends[k + 1]``.
"""

import math

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.kernels.jit import inner, kernel
from penreg.kernels.zero_sum import shrink, violation

_CHECK_EVERY = 10


@inner
def _margins(columns: Matrix, ends: Indices, beta: Matrix, out: Vector) -> None:
    for i in range(len(out)):
        out[i] = 0.0
    for j in range(len(columns)):
        column = columns[j]
        for k in range(beta.shape[1]):
            coefficient = beta[j, k]
            if coefficient != 0:
                for i in range(np.uintp(ends[k]), np.uintp(ends[k + 1])):
                    out[i] += coefficient * column[i]


@inner
def _residuals(margins: Vector, weights: Vector, q: float, out: Vector) -> None:
    """Write minus the loss's gradient in the margins."""
    knot = q / (q + 1)
    for i in range(len(out)):
        ratio = knot / max(margins[i], knot)
        out[i] = weights[i] * (ratio * ratio if q == 1 else ratio ** (q + 1))


@inner
def _scores(columns: Matrix, ends: Indices, residuals: Vector, out: Matrix) -> None:
    for j in range(len(columns)):
        column = columns[j]
        for k in range(out.shape[1]):
            total = 0.0
            for i in range(np.uintp(ends[k]), np.uintp(ends[k + 1])):
                total += column[i] * residuals[i]
            out[j, k] = total


@kernel
def proximal_steps(
    columns: Matrix,
    ends: Indices,
    weights: Vector,
    q: float,
    levels: Matrix,
    beta: Matrix,
    curvature: float,
    slack: float,
    steps: int,
) -> tuple[float, float]:
    """Move `beta` until no violation is above `slack`; return the largest, and the curvature.

    The columns have unit size. `levels` has each one's two penalties, and what its violation is
    multiplied by. The step size is 1/`curvature`, a Lipschitz estimate found by backtracking.
    """
    (width, classes), n = beta.shape, len(weights)
    ahead, trial, scores = beta.copy(), beta.copy(), beta.copy()
    margins, margins_ahead, margins_trial = np.empty(n), np.empty(n), np.empty(n)
    residuals, residuals_trial = np.empty(n), np.empty(n)
    _margins(columns, ends, beta, margins)
    _margins(columns, ends, beta, margins_ahead)
    momentum, worst = 1.0, 0.0
    for step in range(steps + 1):
        if step % _CHECK_EVERY == 0 or step == steps:
            _residuals(margins, weights, q, residuals)
            _scores(columns, ends, residuals, scores)
            worst = 0.0
            for j in range(width):
                worst = max(
                    worst, levels[j, 2] * violation(beta[j], scores[j], levels[j, 0], levels[j, 1])
                )
            if worst <= slack or step == steps:
                break
        _residuals(margins_ahead, weights, q, residuals)
        _scores(columns, ends, residuals, scores)
        curvature = max(0.95 * curvature, 1e-30)
        for _ in range(200):
            length, secant, restart = 0.0, 0.0, 0.0
            for j in range(width):
                for k in range(classes):
                    trial[j, k] = ahead[j, k] + scores[j, k] / curvature
                shrink(trial[j], levels[j, 0] / curvature, levels[j, 1] / curvature)
                for k in range(classes):
                    length += (trial[j, k] - ahead[j, k]) ** 2
                    restart += (ahead[j, k] - trial[j, k]) * (trial[j, k] - beta[j, k])
            _margins(columns, ends, trial, margins_trial)
            _residuals(margins_trial, weights, q, residuals_trial)
            for i in range(n):
                change = margins_trial[i] - margins_ahead[i]
                secant += (residuals[i] - residuals_trial[i]) * change
            if secant <= curvature * length or length == 0:
                break
            curvature *= 1.5
        # Adaptive restart: reset the momentum when it opposes the gradient step.
        before = 1.0 if restart > 0 else momentum
        momentum = (1 + math.sqrt(1 + 4 * before**2)) / 2
        carry = (before - 1) / momentum
        for j in range(width):
            for k in range(classes):
                ahead[j, k] = trial[j, k] + carry * (trial[j, k] - beta[j, k])
                beta[j, k] = trial[j, k]
        for i in range(n):
            margins_ahead[i] = margins_trial[i] + carry * (margins_trial[i] - margins[i])
            margins[i] = margins_trial[i]
    return worst, curvature
