"""The posterior modes of many small models under a product-moment prior.

Each minimizes ``loss(θ) + Σ ridgeⱼ·θⱼ²/2 − Σ powerⱼ·log|θⱼ|``, which is convex within an orthant.
"""

import math

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.kernels.elementary import exp, log1p
from penreg.kernels.jit import inner, kernel

QUADRATIC, LOGIT, POISSON = range(3)


@inner
def _add_rows(
    family: int, rows: Matrix, model: Indices, data: Matrix, theta: Vector, system: Matrix
) -> float:
    """Return a GLM's loss. Put its Hessian's lower half in `system`, and minus its gradient below.

    The rows of `data` are the response, the weights, the offset, and three of workspace.
    """
    y, weights, offset, eta, residual, curvature = (
        data[0], data[1], data[2], data[3], data[4], data[5]
    )  # fmt: skip
    n, size, value = len(y), len(model), 0.0
    for i in range(n):
        eta[i] = offset[i]
    for a in range(size):
        row, coefficient = rows[model[a]], theta[a]
        for i in range(n):
            eta[i] += coefficient * row[i]
    if family == LOGIT:
        for i in range(n):
            odds = exp(-abs(eta[i]))
            fraction = 1 / (1 + odds)
            value += weights[i] * (max(eta[i], 0.0) + log1p(odds) - y[i] * eta[i])
            residual[i] = weights[i] * (y[i] - (fraction if eta[i] > 0 else odds * fraction))
            curvature[i] = weights[i] * odds * fraction * fraction
    else:
        for i in range(n):
            curvature[i] = weights[i] * exp(eta[i])
            value += curvature[i] - weights[i] * y[i] * eta[i]
            residual[i] = weights[i] * y[i] - curvature[i]
    for a in range(size):
        row, total = rows[model[a]], 0.0
        for i in range(n):
            total += row[i] * residual[i]
            eta[i] = row[i] * curvature[i]
        system[size, a] = total
        for b in range(a + 1):
            other, total = rows[model[b]], 0.0
            for i in range(n):
                total += other[i] * eta[i]
            system[a, b] = total
    return value


@inner
def _expand(
    family: int,
    rows: Matrix,
    model: Indices,
    data: Matrix,
    prior: Matrix,
    theta: Vector,
    system: Matrix,
) -> float:
    """Return the objective, with its derivatives in `system`. A quadratic's `rows` are its Gram."""
    size, value = len(model), 0.0
    if family == QUADRATIC:
        for a in range(size):
            system[size, a] = 0.0
            for b in range(size):
                system[a, b] = rows[model[a], model[b]]
                system[size, a] -= system[a, b] * theta[b]
            value -= theta[a] * system[size, a] / 2
    else:
        value = _add_rows(family, rows, model, data, theta, system)
    for a in range(size):
        ridge, power = prior[0, model[a]], prior[1, model[a]]
        value += ridge * theta[a] ** 2 / 2
        system[size, a] -= ridge * theta[a]
        system[a, a] += ridge
        if power > 0:
            value -= power * math.log(abs(theta[a]))
            system[size, a] += power / theta[a]
            system[a, a] += power / theta[a] ** 2
    return value


@inner
def _newton_step(system: Matrix, size: int, step: Vector) -> tuple[float, float]:
    """Factor the system in place and solve it; return the decrement and log|Hessian|."""
    decrement, log_determinant = 0.0, 0.0
    for a in range(size + 1):
        for b in range(min(a + 1, size)):
            rest = system[a, b]
            for c in range(b):
                rest -= system[a, c] * system[b, c]
            if a == b:
                system[a, a] = math.sqrt(max(rest, 1e-14 * system[a, a] + 1e-300))
                log_determinant += 2 * math.log(system[a, a])
            else:
                system[a, b] = rest / system[b, b]
    for a in range(size - 1, -1, -1):
        decrement += system[size, a] ** 2
        rest = system[size, a]
        for b in range(a + 1, size):
            rest -= system[b, a] * step[b]
        step[a] = rest / system[a, a]
    return decrement, log_determinant


@inner
def _descend(
    family: int,
    rows: Matrix,
    model: Indices,
    data: Matrix,
    prior: Matrix,
    theta: Vector,
    tol: float,
    system: Matrix,
) -> tuple[float, float, float]:
    """Move `theta` to the minimum; return the value, log|Hessian| and the decrement there."""
    size = len(model)
    step, trial = np.empty(size), np.empty(size)
    value = _expand(family, rows, model, data, prior, theta, system)
    decrement, log_determinant = _newton_step(system, size, step)
    for _ in range(200):
        if decrement < tol:
            break
        fraction, found = 1.0, np.inf
        for a in range(size):
            if prior[1, model[a]] > 0 and step[a] / theta[a] < -0.8:
                fraction = min(fraction, -0.8 * theta[a] / step[a])
        # Near the minimum the decrease is below rounding error, and the full step is safe.
        bound = np.inf if decrement < 1e-4 else value
        while not found < bound and fraction > 1e-20:
            for a in range(size):
                trial[a] = theta[a] + fraction * step[a]
            found = _expand(family, rows, model, data, prior, trial, system)
            fraction /= 2
        if not found < bound:
            break
        for a in range(size):
            theta[a] = trial[a]
        value = found
        decrement, log_determinant = _newton_step(system, size, step)
    return value, log_determinant, decrement


@kernel
def find_modes(
    family: int,
    rows: Matrix,
    data: Matrix,
    priors: Matrix,
    models: Indices,
    thetas: Matrix,
    outcomes: Matrix,
) -> None:
    """Move each of `thetas` to its model's mode, in the orthant of the ridge fit.

    `models` hold places among the `rows`, padded with -1. `priors` has the ridges and the powers,
    for the ridge fit and then for the mode. `outcomes` get what `_descend` returns.
    """
    system = np.empty((models.shape[1] + 1, models.shape[1]))
    for m in range(len(models)):
        size = 0
        while size < models.shape[1] and models[m, size] >= 0:
            size += 1
        model, theta = models[m, :size], thetas[m, :size]
        _descend(family, rows, model, data, priors[0], theta, 1e-6, system)
        for a in range(size):
            # Start from the one-dimensional mode, given the ridge fit's curvature.
            spread = (priors[1, 1, model[a]] - priors[0, 1, model[a]]) / system[a, a] ** 2
            theta[a] = theta[a] / 2 + math.copysign(math.sqrt(theta[a] ** 2 / 4 + spread), theta[a])
        outcomes[m, 0], outcomes[m, 1], outcomes[m, 2] = _descend(
            family, rows, model, data, priors[1], theta, 1e-12, system
        )
