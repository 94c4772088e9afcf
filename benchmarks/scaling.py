"""How time and memory grow with ten times the rows, or ten times the columns of a wide problem."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import penreg
from benchmarks.peers import best_time

QUIET = {"n_lams": 20, "lam_min_ratio": 0.1, "progress": False}


def fits(n, p):
    """Draw five signals among p columns. Return X, and each model's fit with lam chosen by BIC."""
    rng = np.random.default_rng(0)
    X, groups, shadow = rng.normal(size=(p, n)).T, np.arange(n) // 5, rng.normal(size=n)
    eta, lasso = X[:, :5].sum(axis=1), {"penalty": "lasso"}
    y, events = eta + rng.normal(size=n), rng.random(n) < expit(eta)
    mixed = 6 * np.where(np.arange(n) % 3, X[:, 0], -X[:, 1]) + y - eta
    repeated = y + rng.normal(size=n)[groups]
    partly = np.where(rng.random(n) < expit(1 + (y + shadow) / 2), y + shadow, np.nan)
    frame = pd.DataFrame(X).add_prefix("x").assign(y=partly, z=shadow)
    shadowed = {"shadow": "z", "shadow_formula": "~ x0 + x1"}
    return X, {
        "SparseLM": lambda: penreg.SparseLM(y, X).fit("bic", **QUIET),
        "PenalizedGLM": lambda: penreg.PenalizedGLM(events, X, family="binomial").fit(
            "bic", **QUIET
        ),
        "MixtureRegression": lambda: penreg.MixtureRegression(mixed, X, n_components=2).fit(
            n_starts=2, **QUIET
        ),
        "QGaussianLMM": lambda: penreg.QGaussianLMM(repeated, X, groups=groups, **lasso).fit(
            **QUIET
        ),
        "ShadowLinear": lambda: penreg.ShadowLinear.from_formula(
            "y ~ .", frame, **shadowed, **lasso
        ).fit(max_pairs=20 * n, **QUIET),
    }


def cost(fit, X):
    """Return the best time, and the most memory that the fit and its matrix hold."""
    seconds = best_time(fit, 1, least=2)[0]
    tracemalloc.start()
    fit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([seconds, (peak + X.nbytes) / 1e6])


def main():
    """Print a row for each model and direction."""
    warnings.simplefilter("ignore", penreg.PenregWarning)
    print("| Model | From | To | Seconds | Growth | MB | Growth |")
    for shapes in ([(20_000, 20), (200_000, 20)], [(300, 1_000), (300, 10_000)]):
        problems = [fits(*shape) for shape in shapes]
        for name in problems[0][1]:
            small, large = (cost(calls[name], X) for X, calls in problems)
            cells = [name, *("{:,} × {:,}".format(*shape) for shape in shapes)]
            for before, after in zip(small, large, strict=True):
                cells += [f"{before:.3g}, {after:.3g}", f"{after / before:.1f}"]
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
