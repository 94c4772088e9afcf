"""Measure the q-Gaussian mixed model's recovery of q, its robustness and its selection."""

import sys

import numpy as np

import penreg
from validation.simulation import autoregressive, main, replicate

BETA, ROOT = np.array([1.0, 0.5, -1.0, 0.8]), np.array([[1, 0.15], [0, 0.5]])


def _noise(rng, groups, size, nu=np.inf, outlying=0.0, slope=True):
    """Return each row's group, its time, and its random effects plus its error."""
    ids, t = np.arange(groups).repeat(size), np.tile(np.linspace(-1.5, 1.5, size), groups)
    effects = rng.normal(size=(groups, 2)) @ ROOT
    spread = np.sqrt(nu / rng.chisquare(nu, groups)) if np.isfinite(nu) else np.ones(groups)
    spread[: round(outlying * groups)] *= 10
    noise = effects[ids, 0] + slope * effects[ids, 1] * t + rng.normal(size=len(ids))
    return ids, t, noise * spread[ids]


def _data(rng, **tails):
    """Draw 100 groups of 6: a time, a column that varies within groups, and one between."""
    ids, t, noise = _noise(rng, 100, 6, **tails)
    data = {"id": ids, "t": t, "x": rng.normal(size=600), "arm": ids % 2}
    return data | {"y": BETA[0] + BETA[1:] @ [t, data["x"], data["arm"]] + noise}


def _fit(data, q=None):
    return penreg.QGaussianLMM.from_formula("y ~ t + x + arm + (t | id)", data, q=q).fit()


def _recovery_once(rng, q):
    res = _fit(_data(rng, nu=penreg.QGaussian(q).nu))
    (lower, upper), limits = res.q_interval(), res.conf_int()
    covered = limits[0].le(BETA) & limits[1].ge(BETA)
    return res.q, lower <= q <= upper, res.q_test().pvalue < 0.05, res.converged, *covered


def recovery(reps):
    """Estimate q, and measure the coverage of 95% intervals: q's, and each fixed effect's."""
    for q in (1, 1.2, 1.5, 2):
        found = np.array(replicate(_recovery_once, reps or 500, q))
        mean, covered, rejected, converged, *fixed = found.mean(axis=0)
        # At q = 1, on the boundary, the profile interval covers 97.5% and more.
        shares = [*fixed, covered] if q > 1 else fixed
        yield {
            "q": q,
            "mean": mean,
            "SD": found[:, 0].std(),
            "q covered": covered,
            "q = 1 rejected": rejected,
            "fixed, least": min(fixed),
            "most": max(fixed),
            "converged": converged,
            "meets": abs(mean - q) < 0.02 and min(shares) >= 0.92 and max(shares) <= 0.98,
        }


def _robustness_once(rng, outlying):
    data = _data(rng, outlying=outlying)
    robust, gaussian = _fit(data), _fit(data, 1)
    limits = robust.conf_int()
    errors = [((res.params - BETA) ** 2).mean() for res in (robust, gaussian)]
    return *errors, (limits[0].le(BETA) & limits[1].ge(BETA)).mean()


def robustness(reps):
    """Compare the fixed effects' mean squared error, with some groups inflated tenfold."""
    for outlying, most in [(0.1, 1 / 3), (0.0, 1.05)]:
        robust, gaussian, covered = np.mean(
            replicate(_robustness_once, reps or 500, outlying), axis=0
        )
        ratio = robust / gaussian
        row = {"outlying": outlying, "q estimated": robust, "q = 1": gaussian, "ratio": ratio}
        yield row | {"covered": covered, "meets": ratio <= most}


def _selection_once(rng):
    ids, _, noise = _noise(rng, 50, 6, nu=3, slope=False)
    X, beta = autoregressive(rng, 300, 500), np.zeros(500)
    beta[[0, 1, 2, 20, 40]] = [1, 1, 1, -1, 1]
    res = penreg.QGaussianLMM(X @ beta + noise, X, groups=ids, penalty="mcp").fit(
        "ebic", progress=False
    )
    chosen = res.params.to_numpy()[1:] != 0
    columns = [0, 1, 2, 20, 40, 3, 19, 100, 200, 300]
    table = res.inference(columns=[f"x{j + 1}" for j in columns], progress=False).table
    covered = (table.lower.le(beta[columns]) & table.upper.ge(beta[columns])).to_numpy()
    false = chosen[beta == 0].sum()
    return chosen[beta != 0].all() and false <= 1, false, covered[:5].mean(), covered[5:].mean()


def selection(reps):
    """MCP with EBIC on 50 groups of 6, p = 500 and t(3) tails; and the debiased 95% intervals."""
    right, false, signals, zeros = np.mean(replicate(_selection_once, reps or 100), axis=0)
    row = {"all 5, and at most 1 false": right, "mean false": false}
    yield row | {"signals covered": signals, "zeros covered": zeros, "meets": right >= 0.9}


if __name__ == "__main__":
    sys.exit(main({study.__name__: study for study in (recovery, robustness, selection)}, __doc__))
