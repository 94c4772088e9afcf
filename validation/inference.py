"""Measure the coverage and the error rates of the methods of inference."""

import sys

import numpy as np
from scipy import stats

import penreg
from validation.simulation import autoregressive, main, replicate, respond

# Three neighbours, one of them of the opposite sign, and two signals that stand alone.
SIGNALS, SIZES = np.array([0, 1, 2, 20, 40]), np.array([1.0, 0.8, -0.6, 0.5, -0.4])
BESIDE = np.array([3, 19, 21, 39, 41])
SHAPES = {"gaussian": (200, 500), "binomial": (400, 300), "poisson": (400, 300), "cox": (400, 300)}
QUIET = {"n_jobs": 1, "progress": False}


def _model(rng, family, n, p, strength=1.0, **options):
    beta = np.zeros(p)
    beta[SIGNALS] = SIZES * strength * (0.5 if family == "poisson" else 1)
    X = autoregressive(rng, n, p)
    return penreg.PenalizedGLM(respond(rng, family, X @ beta), X, family=family, **options), beta


def _slopes(table):
    """Return a table's rows without the intercept, indexed by the number of the column."""
    table = table.drop("Intercept", errors="ignore")
    return table.set_axis([int(name[1:]) - 1 for name in table.index])


def _hits(table, beta, columns):
    """Return, for those of `columns` that a table has, whether each is covered, and its length."""
    table = _slopes(table)
    table = table.loc[table.index.intersection(columns)]
    truth = beta[table.index.to_numpy(int)]
    return np.column_stack(
        [table.lower.le(truth) & table.upper.ge(truth), table.upper - table.lower]
    )


def _pooled(outcomes):
    """Return the coverage and the median length in each of the outcomes' sets."""
    sets = {key: np.vstack([one[key] for one in outcomes]) for key in outcomes[0]}
    return {key: (rows[:, 0].mean(), np.median(rows[:, 1])) for key, rows in sets.items()}


def _coverage_once(rng, family):
    model, beta = _model(rng, family, *SHAPES[family])
    res = model.fit(n_lams=30, lam_min_ratio=0.02, **QUIET)
    zeros = np.flatnonzero(beta == 0)
    some = rng.choice(zeros, 50, replace=False)
    wanted = [f"x{j + 1}" for j in np.unique([*SIGNALS, *BESIDE, *some])]
    default = res.inference(columns=wanted, **QUIET).table
    try:
        refit = res.inference("refit").table
    except penreg.NotAvailableError:  # The selected columns separate the classes.
        refit = default.iloc[:0]
    return {
        "signals": _hits(default, beta, SIGNALS),
        "zeros": _hits(default, beta, some),
        "beside": _hits(default, beta, BESIDE),
        "refit signals": _hits(refit, beta, SIGNALS),
        "refit zeros": _hits(refit, beta, zeros),
    }


def coverage(reps):
    """95% intervals by default, of 50 random zeros; and by refit, of the selected columns."""
    for family, (n, p) in SHAPES.items():
        found = _pooled(replicate(_coverage_once, reps or 300, family))
        least = 0.9 if family == "gaussian" else 0.85
        row = {"family": family, "n": n, "p": p}
        for key, (share, length) in found.items():
            row |= {key: share} | ({} if key == "beside" else {f"{key} length": length})
        yield row | {"meets": row["signals"] >= least and 0.93 <= row["zeros"] <= 0.99}


def _strain_once(rng, family, case):
    n, p = SHAPES[family]
    X, beta = autoregressive(rng, n, p), np.zeros(p)
    beta[SIGNALS] = SIZES * {"weak": 0.4, "strong": 2}.get(case, 1)
    options, eta = {}, X @ beta
    if case == "30 signals":
        beta[:90] = np.tile([0.25, 0, 0], 30)
        eta = X @ beta
    elif case == "equal correlations":
        X = (rng.normal(size=(n, p)) + rng.normal(size=(n, 1))) / np.sqrt(2)
        eta = X @ beta
    y = respond(rng, family, eta)
    if case == "unequal variances, HC3":
        y, options = eta + (y - eta) * np.abs(X[:, 0]), {"cov_type": "HC3"}
    signals, zeros = np.flatnonzero(beta)[:5], rng.choice(np.flatnonzero(beta == 0), 10)
    wanted = [f"x{j + 1}" for j in [*signals, *zeros]]
    res = penreg.PenalizedGLM(y, X, family=family).fit(100.0)
    table = res.inference(columns=wanted, **options, **QUIET).table
    return {"signals": _hits(table, beta, signals), "zeros": _hits(table, beta, zeros)}


def strain(reps):
    """Cover by default in harder designs; these have no target."""
    common = ["weak", "strong", "30 signals", "equal correlations"]
    for family in ("gaussian", "binomial", "cox"):
        for case in common + ["unequal variances, HC3"] * (family == "gaussian"):
            found = _pooled(replicate(_strain_once, reps or 200, family, case))
            shares = {key: share for key, (share, _) in found.items()}
            yield {"family": family, "case": case, **shares, "meets": None}


def _selective_once(rng, family, strength, sigma):
    model, beta = _model(rng, family, 200, 300, strength)
    res = model.fit(0.14 if family == "gaussian" else 0.07 if family == "binomial" else 0.12)
    table = _slopes(res.inference("selective", sigma=sigma).table)
    # The zeros are true nulls of the selected model only if that has every signal.
    nulls = table.pvalue[beta[table.index.to_numpy(int)] == 0]
    complete = set(np.flatnonzero(beta)) <= set(table.index)
    return rng.choice(nulls) if complete and len(nulls) else np.nan


def selective(reps):
    """One selected noise column's p-value in each replication, at a fixed lam."""
    cases = [("gaussian", 0, 1.0), ("gaussian", 2, 1.0), ("gaussian", 0, None)]
    for family, strength, sigma in [
        *cases,
        ("binomial", 0, None),
        ("cox", 0, None),
        ("binomial", 2, None),
    ]:
        pvalues = np.array(replicate(_selective_once, reps or 2000, family, strength, sigma))
        pvalues = pvalues[np.isfinite(pvalues)]
        uniform = stats.kstest(pvalues, "uniform").pvalue
        yield {
            "family": family,
            "signals": 5 * bool(strength),
            "sigma": sigma,
            "p-values": len(pvalues),
            "under 0.05": (pvalues < 0.05).mean(),
            "KS test": uniform,
            "meets": uniform > 0.01,
        }


def _split_once(rng, family, strength, lam):
    model, beta = _model(rng, family, 200, 200, strength)
    res = model.fit(lam, n_lams=20, lam_min_ratio=0.1)
    table = _slopes(res.inference("split", seed=rng, **QUIET).table)
    covered = table.lower.le(beta) & table.upper.ge(beta)
    found = table.pvalue.to_numpy() < 0.05
    return found[beta == 0].any(), found[SIGNALS].mean(), covered[SIGNALS].mean()


def split(reps):
    """Family-wise error at 0.05, with n = p = 200 and the default 50 splits."""
    cases = [("gaussian", 0, 0.12), ("gaussian", 1, 0.12), ("gaussian", 1, "bic")]
    for family, strength, lam in [*cases, ("binomial", 2, 0.06), ("cox", 1, 0.12)]:
        outcomes = replicate(_split_once, reps or 300, family, strength, lam)
        error, power, covered = np.mean(outcomes, axis=0)
        yield {
            "family": family,
            "signals": 5 * bool(strength),
            "lam": lam,
            "error": error,
            "power": power if strength else np.nan,
            "signals covered": covered,
            "meets": error <= 0.05,
        }


def _perturbation_once(rng, penalty):
    model, beta = _model(rng, "gaussian", 200, 50, penalty=penalty)
    table = model.fit("bic").inference("perturbation", n_draws=99, seed=rng, **QUIET).table
    zeros = np.flatnonzero(beta == 0)
    return {"signals": _hits(table, beta, SIGNALS), "zeros": _hits(table, beta, zeros)}


def perturbation(reps):
    """95% percentile intervals in a linear model, with n = 200, p = 50, BIC and 99 draws."""
    for penalty in ("lasso", "adaptive_lasso", "mcp"):
        found = _pooled(replicate(_perturbation_once, reps or 200, penalty))
        shares = {key: share for key, (share, _) in found.items()}
        yield {"penalty": penalty, **shares, "length": found["signals"][1], "meets": None}


if __name__ == "__main__":
    studies = [coverage, strain, selective, split, perturbation]
    sys.exit(main({study.__name__: study for study in studies}, __doc__))
