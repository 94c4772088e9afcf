"""A mixture's data, and its objective from SciPy's densities."""

import numpy as np
from scipy import stats
from scipy.special import expit, logsumexp

BETAS = np.array([[1.0, 1.2, 0, 0], [-0.2, 0, -1.2, 0]])


def draw(family="gaussian", n=200, p=3, seed=0):
    rng = np.random.default_rng(seed)
    X, labels = rng.normal(size=(n, p)), (rng.random(n) < 0.35).astype(int)
    eta = BETAS[labels, 0] + (X[:, :3] * BETAS[labels, 1:]).sum(axis=1)
    events = rng.binomial(12, expit(eta))
    y = {
        "gaussian": eta + rng.normal(size=n) * np.array([0.3, 0.4])[labels],
        "poisson": rng.poisson(np.exp(eta)),
        "binomial": np.column_stack([events, 12 - events]),
    }[family]
    return X, y, labels


def log_joint(family, X, y, params, mixing, sigma):
    eta = np.asarray(params)[0] + X @ np.asarray(params)[1:]
    if family == "gaussian":
        densities = stats.norm.logpdf(y[:, None], eta, np.asarray(sigma))
    elif family == "poisson":
        densities = stats.poisson.logpmf(y[:, None], np.exp(eta))
    else:
        densities = stats.binom.logpmf(y[:, :1], y.sum(axis=1, keepdims=True), expit(eta))
    return densities + np.log(np.asarray(mixing))


def log_likelihood(*arguments):
    return logsumexp(log_joint(*arguments), axis=1).sum()


def objective(family, X, y, params, mixing, sigma, penalty, lam, power):
    phi = np.abs(np.asarray(params)[1:]) * X.std(axis=0)[:, None] / np.asarray(sigma)
    share = penalty.l1_share
    costs = penalty.value(phi, lam * share + 0 * phi) + lam * (1 - share) * phi**2 / 2
    mass = y.sum() if family == "binomial" else len(y)
    misfit = -log_likelihood(family, X, y, params, mixing, sigma) / mass
    return misfit + costs.sum(axis=0) @ np.asarray(mixing) ** power
