"""Measure the coverage of 95% intervals with few groups or clusters, on a real design."""

import sys

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

import penreg
from validation.designs import exam
from validation.simulation import autoregressive, main, mean_and_error, replicate, respond

BETA = pd.Series({"standLRT": 0.5, "girl": 0.2, "schavg": 0.5, "mixed": 0.0})


def _schools(rng, count):
    """Draw some schools, and a quarter of their pupils, which leaves 1 to 50 in each."""
    while True:
        chosen = rng.choice(exam().school.unique(), count, replace=False)
        rows = (
            exam()[exam().school.isin(chosen)].groupby("school").sample(frac=0.25, random_state=rng)
        )
        kinds = rows.groupby("school").mixed.first()
        if min(kinds.sum(), (1 - kinds).sum()) >= 2:
            return rows, pd.factorize(rows.school)[0]


def _covers(inference, truth):
    limits = inference.conf_int(columns=truth.index)
    return (limits[0].le(truth) & limits[1].ge(truth)).to_numpy()


def _rows(found, names):
    """Return the coverage of each coefficient, and the simulation error of the least."""
    shares = found.mean(axis=0)
    row = dict(zip(names, shares, strict=True))
    return row | {
        "error": mean_and_error(found[:, shares.argmin()])[1],
        "meets": shares.min() >= 0.925,
    }


def _mixed_once(rng, q, reml, nu, slope):
    rows, school = _schools(rng, 8)
    effects = rng.normal(size=(8, 2))[school] * [0.6, 0.3 * slope]
    noise = effects[:, 0] + effects[:, 1] * rows.standLRT + rng.normal(size=len(rows))
    spreads = np.sqrt(nu / rng.chisquare(nu, 8)) if np.isfinite(nu) else np.ones(8)
    rows = rows.assign(y=rows[BETA.index] @ BETA + noise * spreads[school])
    formula = f"y ~ {' + '.join(BETA.index)} + ({'standLRT' if slope else 1} | school)"
    return _covers(penreg.QGaussianLMM.from_formula(formula, rows, q=q).fit(reml=reml), BETA)


def groups(reps):
    """Cover the fixed effects of a mixed model with 8 unbalanced groups."""
    fits = [("REML", 1, np.inf), ("ML", 1, np.inf), ("ML", None, np.inf), ("ML", None, 4)]
    for slope in (False, True):
        for method, q, nu in fits:
            found = np.array(replicate(_mixed_once, reps or 1000, q, method == "REML", nu, slope))
            row = {"slope": slope, "fit": method, "q": q or "estimated", "true nu": nu}
            yield row | _rows(found, BETA.index)


def _clusters_once(rng, family, count):
    rows, school = _schools(rng, count)
    X, shared = rows[BETA.index], rng.normal(size=count)[school]
    eta = (X @ BETA).to_numpy()
    if family == "gaussian":
        y = respond(rng, family, eta + 0.6 * shared)
    elif family == "poisson":
        y = respond(rng, family, eta + 0.4 * shared)
    else:
        # A Gaussian copula makes the rows dependent, and keeps each one's own law.
        uniform = ndtr(0.45 * shared + np.sqrt(1 - 0.45**2) * rng.normal(size=len(eta)))
        y = 1.0 * (uniform < expit(eta))
        if family == "cox":
            times, ends = -np.log(uniform) * np.exp(-eta), rng.exponential(3, len(eta))
            y = np.column_stack([np.minimum(times, ends), times < ends])
    res = penreg.PenalizedGLM(y, X, family=family).fit(0)
    old = res.inference(cov_type="cluster", groups=school)
    return *_covers(res.inference(groups=school), BETA), *_covers(old, BETA)


def _wide_once(rng, count):
    n, p = 200, 500
    cluster, beta = np.arange(n) * count // n, np.zeros(p)
    beta[[0, 1, 2, 20, 40]] = [1.0, 0.8, -0.6, 0.5, -0.4]
    X = (autoregressive(rng, n, p) + autoregressive(rng, count, p)[cluster]) / np.sqrt(2)
    y = X @ beta + rng.normal(size=n) + rng.normal(size=count)[cluster]
    truth = pd.Series(beta, [f"x{j + 1}" for j in range(p)]).iloc[
        [0, 1, 2, 20, 40, 3, 19, 100, 200, 300]
    ]
    inference = penreg.SparseLM(y, X).fit(100.0).inference(groups=cluster, n_jobs=1, progress=False)
    return _covers(inference, truth).reshape(2, 5).mean(axis=1)


def clusters(reps):
    """Cover by CR2, and by statsmodels' form, with 15 or 50 clusters."""
    for family in ("gaussian", "binomial", "poisson", "cox"):
        for count in (15, 50):
            found = np.array(replicate(_clusters_once, reps or 1000, family, count))
            row = {
                "family": family,
                "clusters": count,
                "least by CR1": found[:, 4:].mean(axis=0).min(),
            }
            yield row | _rows(found[:, :4], BETA.index)


def wide_clusters(reps):
    """Cover by the nodewise lasso with CR2, with 200 rows and 500 columns."""
    for count in (15, 50):
        found = np.array(replicate(_wide_once, reps or 500, count))
        yield {"clusters": count} | _rows(found, ["signals", "zeros"])


if __name__ == "__main__":
    studies = [groups, clusters, wide_clusters]
    sys.exit(main({study.__name__: study for study in studies}, __doc__))
