"""Simulated data, and checks that share no code with the package."""

import numpy as np
import statsmodels.api as sm
from scipy.special import expit

import penreg

MEAN = {"gaussian": lambda eta: eta, "binomial": expit, "poisson": np.exp}
VARIANCE = {
    "gaussian": np.ones_like,
    "binomial": lambda mu: mu * (1 - mu),
    "poisson": lambda mu: mu,
}
SM_FAMILY = {
    "gaussian": sm.families.Gaussian(),
    "binomial": sm.families.Binomial(),
    "poisson": sm.families.Poisson(),
}


def respond(family, eta, rng):
    if family == "gaussian":
        return eta + rng.normal(size=len(eta))
    if family == "binomial":
        return (rng.random(len(eta)) < expit(eta)).astype(float)
    return rng.poisson(np.exp(np.clip(eta, -4, 4))).astype(float)


def simulate(family, n=100, p=8, seed=0, rho=0.4):
    """Correlated columns of unequal scales and centres, three of which matter."""
    rng = np.random.default_rng(seed)
    Z = np.sqrt(1 - rho) * rng.normal(size=(n, p)) + np.sqrt(rho) * rng.normal(size=(n, 1))
    y = respond(family, 0.3 + Z[:, :3] @ [0.9, -0.7, 0.4][:p], rng)
    return Z * rng.uniform(0.2, 5, p) + rng.normal(size=p), y


def fit(formula, data, lam=0.02, **options):
    return penreg.PenalizedGLM.from_formula(formula, data, **options).fit(lam=lam)


def slope(penalty, size, level):
    """The derivative of P, from the textbook definitions."""
    if isinstance(penalty, penreg.MCP):
        return np.where(size < penalty.gamma * level, level - size / penalty.gamma, 0)
    if isinstance(penalty, penreg.SCAD):
        falling = np.clip(penalty.gamma * level - size, 0, None) / (penalty.gamma - 1)
        return np.where(size <= level, level, falling)
    if isinstance(penalty, penreg.LogPenalty):
        return level / (size + 1 / penalty.delta)
    if isinstance(penalty, penreg.GemanReynolds):
        return level / penalty.delta / (size + 1 / penalty.delta) ** 2
    return level + 0 * size


def violation(X, y, family, penalty, lam, params, *, weights=None, factors=1.0, rescaled=False):
    """The largest KKT violation over lam, for the plain objective or ncvreg's rescaling of it."""
    w = np.ones(len(y)) / len(y) if weights is None else weights / weights.sum()
    params = np.asarray(params)
    sd = np.sqrt(w @ (X - w @ X) ** 2)
    varies = np.ptp(X[w > 0], axis=0) > 0
    assert not params[1:][~varies].any()
    Z, beta = ((X - w @ X) / np.where(varies, sd, np.inf)), params[1:] * sd
    mu = MEAN[family](params[0] + X @ params[1:])
    c = (w * VARIANCE[family](mu)) @ Z**2 if rescaled else 1.0
    a = 0 if isinstance(penalty, penreg.Ridge) else getattr(penalty, "l1_ratio", 1)
    score = (w * (y - mu)) @ Z - lam * (1 - a) * factors * c * beta
    held = slope(penalty, c * np.abs(beta), lam * a * factors * np.ones(len(beta)))
    gaps = np.where(beta != 0, np.abs(score - np.sign(beta) * held), np.abs(score) - held)
    return max(gaps.max(initial=0), abs(w @ (y - mu))) / lam
