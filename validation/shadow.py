"""Reproduce Tables 1 to 3 of Zhao and Chen (2020), and check subsets of pairs and weak shadows."""

import sys
from itertools import product

import numpy as np
from scipy.special import expit

import penreg
from validation.simulation import autoregressive, main, replicate

BETA, SPARSE = np.array([-0.5, 1, -1, 1.5]), np.array([3, 1.5, 0, 0, 2, 0, 0, 0])
# Table 3's bias, SD and coverage of β₁ to β₈, and then of γ/σ².
PUBLISHED = np.array(
    [
        [0.0354, -0.2654, 0.0109, 0.0126, -0.1251, 0.0034, 0.0024, 0.0016, -0.0423],
        [0.4698, 0.5843, 0.0988, 0.1112, 0.4037, 0.0664, 0.0386, 0.0741, 0.0500],
        [0.932, 0.894, 1, 1, 0.933, 1, 1, 1, 0.82],
    ]
)


def draw(rng, table, n=500, gamma=0.5):
    """Return the response with its gaps, the predictors and the shadow of Table 1 or 2."""
    U = rng.normal(0.5, 1, size=(n, 4))
    z = 0.5 + U @ BETA + rng.normal(size=n)
    y = -1 + U @ BETA + gamma * z + rng.normal(size=n)
    seen = (y < 2.5) & (U < 2).all(axis=1)
    if table == 2:
        seen = rng.random(n) < expit(3 - 2 * y - U @ BETA)
    return np.where(seen, y, np.nan), U, z


def _summary(res, truth, inference=None):
    """Return the errors, standard errors and hits of β and then of γ/σ²."""
    found = inference or res.inference()
    places = np.arange(len(truth))
    lower, upper = found._method.intervals(places, 0.05)
    errors = np.append(res.params, res.shadow_coef) - truth
    return errors, found._method.tests(places).std_err, (lower <= truth) & (truth <= upper)


def _plain_once(rng, table, n=500, max_pairs=None):
    y, U, z = draw(rng, table, n)
    res = penreg.ShadowLinear(y, U, shadow=z).fit(max_pairs=max_pairs, seed=rng)
    naive = np.append(res.complete_case["estimate"] - BETA, np.nan)
    return *_summary(res, np.append(BETA, 0.5)), naive


def _rows(label, outcomes):
    errors, std_errs, hits, naive = np.transpose(outcomes, (1, 2, 0))
    for k, name in enumerate(["beta1", "beta2", "beta3", "beta4", "shadow"]):
        ratio, covered = std_errs[k].mean() / errors[k].std(ddof=1), hits[k].mean()
        yield label | {
            "coefficient": name,
            "bias": errors[k].mean(),
            "complete-case bias": naive[k].mean(),
            "SD": errors[k].std(ddof=1),
            "SE/SD": ratio,
            "covered": covered,
            "meets": 0.92 <= covered <= 0.975 and abs(ratio - 1) <= 0.1,
        }


def unpenalized(reps):
    """Tables 1 and 2, at N = 500."""
    for table in (1, 2):
        yield from _rows({"table": table}, replicate(_plain_once, reps or 3000, table))


def subsets(reps):
    """Table 2's design at N = 5,000, with about 10 pairs for each complete row."""
    yield from _rows({}, replicate(_plain_once, reps or 500, 2, 5000, 33_000))


def _weak_once(rng, gamma):
    y, U, z = draw(rng, 2, gamma=gamma)
    res, truth = penreg.ShadowLinear(y, U, shadow=z).fit(), np.append(BETA, gamma)
    hits = [_summary(res, truth, res.inference(name))[2][:4].mean() for name in (None, "sandwich")]
    return res.weak_shadow, *hits


def weak(reps):
    """Table 2's design with a smaller γ: the coverage by default, and by the delta method alone."""
    for gamma in (0.05, 0.15, 0.25):
        flagged, default, delta = np.mean(replicate(_weak_once, reps or 500, gamma), axis=0)
        row = {"gamma": gamma, "flagged": flagged, "default": default, "delta": delta}
        yield row | {"meets": default >= 0.92}


def draw_sparse(rng):
    """Return the response with its gaps, the predictors and the shadow of Table 3."""
    U = autoregressive(rng, 500, 8)
    z = U @ [-0.5, 0.5, -1, 1, -0.5, 0.5, -1, 1] + rng.normal(size=500)
    y = U @ SPARSE + 3 * z + 3 * rng.normal(size=500)
    seen = rng.random(500) < expit(5 + 5 * y + 0.2 * U[:, 0] + 0.2 * U[:, 6])
    return np.where(seen, y, np.nan), U, z


def _rule_once(rng, table, rule):
    y, U, z = draw_sparse(rng) if table == 3 else draw(rng, table)
    res = penreg.ShadowLinear(y, U, shadow=z, penalty="adaptive_lasso").fit(rule)
    real, found = (SPARSE if table == 3 else BETA) != 0, res.params.to_numpy() != 0
    return found[real].mean(), found[~real].sum(), "wald_bic" in " ".join(res._diagnostics)


def rules(reps):
    """Count the true and false terms that each rule keeps, and its warnings; with no target."""
    for table, rule in product((2, 3), ("bic", "wald_bic")):
        kept, false, warned = np.mean(replicate(_rule_once, reps or 200, table, rule), axis=0)
        row = {"table": table, "rule": rule, "kept": kept, "false": false, "warned": warned}
        yield row | {"meets": None}


def _sparse_once(rng):
    y, U, z = draw_sparse(rng)
    res = penreg.ShadowLinear(y, U, shadow=z, penalty="adaptive_lasso").fit()
    found = res.inference("perturbation", n_draws=199, n_jobs=1, progress=False)
    return _summary(res, np.append(SPARSE, 1 / 3), found)


def penalized(reps):
    """Table 3: the adaptive lasso with BIC, and 199 perturbations. The allowance is two errors."""
    errors, _, hits = np.transpose(replicate(_sparse_once, count := reps or 200), (1, 2, 0))
    for k, (bias, sd, covered) in enumerate(PUBLISHED.T):
        own, squares = errors[k].std(ddof=1), (errors[k] - errors[k].mean()) ** 2
        floor = min(covered, 0.995)
        checks = [
            abs(errors[k].mean()) <= abs(bias) + 2 * own / np.sqrt(count),
            own**2 <= sd**2 + 2 * squares.std() / np.sqrt(count),
            hits[k].mean() >= floor - 2 * np.sqrt(floor * (1 - floor) / count),
        ]
        yield {
            "coefficient": f"beta{k + 1}" if k < 8 else "shadow",
            **{"bias": errors[k].mean(), "published": bias, "SD": own, "published ": sd},
            **{"covered": hits[k].mean(), "published  ": covered, "meets": all(checks)},
        }


if __name__ == "__main__":
    studies = [unpenalized, subsets, weak, rules, penalized]
    sys.exit(main({study.__name__: study for study in studies}, __doc__))
