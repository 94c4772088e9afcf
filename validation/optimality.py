"""The optimality conditions under each package's convention, sharing no code with penreg."""

import numpy as np
from scipy.special import expit

import penreg


def derivatives(data, weights, eta):
    """Return minus the gradient of the mean loss in η, and its curvature."""
    y = data.y
    if data.family == "binomial" and y.ndim == 2:
        y = y[:, 0] / y.sum(axis=1)
    mean = {
        "gaussian": lambda: eta,
        "binomial": lambda: expit(eta),
        "poisson": lambda: np.exp(eta),
    }[data.family]()
    variance = {"gaussian": 1, "binomial": mean * (1 - mean), "poisson": mean}[data.family]
    return weights * (y - mean), weights * variance


def slope(penalty, size, level):
    """Return the slope of the penalty's sparse part."""
    if isinstance(penalty, penreg.MCP):
        return np.clip(level - size / penalty.gamma, 0, None)
    if isinstance(penalty, penreg.SCAD):
        return np.clip((penalty.gamma * level - size) / (penalty.gamma - 1), 0, level)
    return level


def violation(case, penalty, lam, params):
    """Return the largest KKT violation over lam of one row of coefficients."""
    data, (n, p) = case.data, case.data.X.shape
    weights = data.extras.get("weights", np.ones(n))
    if data.family == "binomial" and data.y.ndim == 2:
        weights = weights * data.y.sum(axis=1)
    weights, offset = weights / weights.sum(), data.extras.get("offset", 0)
    intercept = case.options.get("intercept", True)
    centred = data.X - weights @ data.X
    scale = np.sqrt(weights @ centred**2) if case.options.get("standardize", True) else 1
    Z, beta = (centred if intercept else data.X) / scale, params[-p:] * scale
    residual, curvature = derivatives(
        data, weights, offset + params[:-p].sum() + data.X @ params[-p:]
    )

    factors, rescale, ridge = data.extras.get("factors", np.ones(p)), 1, 1
    if case.package == "glmnet":
        factors = factors / factors.mean()
        if data.family == "gaussian":
            rest = data.y - offset
            ridge = 1 / np.sqrt(weights @ (rest - intercept * (weights @ rest)) ** 2)
    elif data.family != "gaussian":
        rescale = ridge = curvature @ Z**2
    share = 0 if isinstance(penalty, penreg.Ridge) else getattr(penalty, "l1_ratio", 1)
    score = residual @ Z - lam * (1 - share) * factors * ridge * beta
    held = slope(penalty, rescale * np.abs(beta), lam * share * factors)
    gaps = np.where(beta != 0, np.abs(score - np.sign(beta) * held), np.abs(score) - held)
    return max(gaps.max(), intercept * abs(residual.sum())) / lam
