"""Reproduce Table 2.1 of Luo (2009) and Table 4.5 of Schifano (2010)."""

import sys

import numpy as np
from scipy.special import expit

import penreg
from validation.simulation import autoregressive, main, replicate

# The mean Hamming distances with σ known and unknown, from 1,000 replications.
HAMMING = {50: (2.2, 2.9), 100: (0.78, 1.5), 200: (0.43, 0.021), 400: (0.27, 0.005)}
# The published mean updates without SQUAREM over those with it, for the lasso and for SCAD.
SAVINGS = {"linear, p = 35": (4.2, 7.3), "linear, p = 81": (8.1, 9.3), "logistic": (10.5, 16.4)}


def _hamming_once(rng, n):
    X, beta = autoregressive(rng, n, 2000), np.zeros(2000)
    beta[[0, 1, 4]] = [3, 1.5, 2]
    sigma = np.sqrt(21.25) / 3
    model = penreg.SparseLM(X @ beta + sigma * rng.normal(size=n), X)
    fits = (model.fit("mdl", sigma=known) for known in (sigma, None))
    return [np.sum((res.params.to_numpy()[1:] != 0) != (beta != 0)) for res in fits]


def description_length(reps):
    """Table 2.1, at p = 2,000: no more errors than published, beyond 2.5 SEs and the rounding."""
    for n, published in HAMMING.items():
        distances = np.array(replicate(_hamming_once, count := reps or 400, n))
        for known, found, theirs in zip((True, False), distances.T, published, strict=True):
            error = np.sqrt(max(found.var(), min(theirs, 0.03)) * (1 / count + 1 / 1000))
            row = {"n": n, "sigma known": known, "mean": found.mean(), "published": theirs}
            allowed = 2.5 * error + (0.05 if theirs > 1 else 0.005)
            yield row | {"error": error, "meets": found.mean() <= theirs + allowed}


def _updates_once(rng, design, penalty):
    if design == "logistic":
        X = (rng.normal(size=(1000, 100)) + rng.normal(size=(1000, 1))) / np.sqrt(18)
        beta = 3 * (-1) ** np.arange(1, 26) * np.exp(-np.arange(25) / 100)
        y, family, lam = rng.random(1000) < expit(X[:, :25] @ beta), "binomial", 0.01
    else:
        p, sigma = (35, 1) if "35" in design else (81, 3)
        X = autoregressive(rng, 100, p)
        y, family, lam = (
            3 * X[:, : p // 9 * 3].sum(axis=1) + sigma * rng.normal(size=100),
            "gaussian",
            0.1,
        )
    model = penreg.PenalizedGLM(y, X, family=family, penalty=penalty, convention="plain")
    solvers = (penreg.MIST(start="zero", accelerate=flag) for flag in (False, True))
    return [len(model.fit(lam, solver=one, progress=False).history) - 1 for one in solvers]


def squarem(reps):
    """Table 4.5's designs, with correlation 0.5: the mean updates without SQUAREM and with it."""
    for design, published in SAVINGS.items():
        for penalty in ("lasso", "adaptive_lasso", "elastic_net", "scad"):
            plain, quick = np.mean(replicate(_updates_once, reps or 5, design, penalty), axis=0)
            theirs = dict(zip(("lasso", "scad"), published, strict=True)).get(penalty, np.nan)
            row = {"design": design, "penalty": penalty, "plain": plain, "SQUAREM": quick}
            yield row | {"ratio": plain / quick, "published": theirs, "meets": plain >= 3 * quick}


if __name__ == "__main__":
    sys.exit(main({study.__name__: study for study in (description_length, squarem)}, __doc__))
