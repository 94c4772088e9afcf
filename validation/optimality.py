"""The optimality conditions under each package's convention, sharing no code with penreg."""

import numpy as np
import statsmodels.api as sm
from scipy.special import softmax

import penreg
from validation.datasets import LINKED

PLAIN = {
    "binomial": sm.families.Binomial(),
    "poisson": sm.families.Poisson(),
    "gamma inverse": sm.families.Gamma(check_link=False),
}


def cox_derivatives(data, weights, eta):
    """Return minus the gradient of Breslow's loss, and each row's expected events."""
    y, strata = data.y, data.extras.get("strata", np.zeros(len(eta)))
    start, stop, event = (y[:, 0] if y.shape[1] == 3 else -np.inf), y[:, -2], y[:, -1]
    at_risk = (start < stop[:, None]) & (stop[:, None] <= stop) & (strata[:, None] == strata)
    risks = at_risk * weights * np.exp(eta - eta.max())
    expected = (weights * event) @ (risks / risks.sum(axis=1, keepdims=True))
    return weights * event - expected, expected


def derivatives(data, weights, eta):
    """Return minus the gradient of the mean loss in η, and its curvature; a row for each output."""
    y = data.y.T
    if data.family == "cox":
        return (part[None] for part in cox_derivatives(data, weights, eta[0]))
    if data.family == "multinomial":
        return weights * ((y == np.unique(y)[:, None]) - softmax(eta, axis=0)), None
    if data.family in ("gaussian", "mgaussian"):
        return weights * (y - eta), None
    family = PLAIN.get(data.family) or LINKED[data.family][1]
    mean, slope = family.link.inverse(eta), family.link.inverse_deriv(eta)
    y, gain = y[0] / y.sum(axis=0) if y.ndim == 2 else y, weights * slope / family.variance(mean)
    return gain * (y - mean), gain * slope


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
    weights, offset = weights / weights.sum(), np.transpose(data.extras.get("offset", 0))
    params, intercept = params.reshape(data.outputs, -1), case.options.get("intercept", True)
    centred, slopes = data.X - weights @ data.X, params[:, -p:]
    scale = np.sqrt(weights @ centred**2) if case.options.get("standardize", True) else 1
    Z, beta = (centred if intercept else data.X) / scale, slopes * scale
    eta = offset + params[:, :-p].sum(axis=1, keepdims=True) + slopes @ data.X.T
    residual, curvature = derivatives(data, weights, eta)

    factors, rescale, ridge = data.extras.get("factors", np.ones(p)), 1, 1
    if case.package == "glmnet":
        factors = factors / factors.mean()
        if data.family == "gaussian":
            rest = data.y - offset
            ridge = 1 / np.sqrt(weights @ (rest - intercept * (weights @ rest)) ** 2)
    elif data.family != "gaussian":
        rescale = ridge = curvature @ Z**2
    grouped = case.options.get("grouped", data.family == "mgaussian")
    size_of = (lambda values: np.linalg.norm(values, axis=0)) if grouped else np.abs
    share = 0 if isinstance(penalty, penreg.Ridge) else getattr(penalty, "l1_ratio", 1)
    size = size_of(beta)
    held = slope(penalty, rescale * size, lam * share * factors)
    push = residual @ Z - beta * (
        lam * (1 - share) * factors * ridge + held / np.where(size > 0, size, 1)
    )
    for sign, bound in zip((-1, 1), case.options.get("bounds", (None, None)), strict=True):
        if bound is not None:
            push[(sign * push > 0) & np.isclose(slopes, bound, rtol=1e-9, atol=0)] = 0
    gaps = size_of(push) - held * (size == 0)
    return max(gaps.max(), intercept * np.abs(residual.sum(axis=1)).max()) / lam
