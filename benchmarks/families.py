"""Time each family's path beside a logistic one on the same columns, over the same fall in lam."""

import argparse

import numpy as np
from scipy.special import expit

import penreg
from benchmarks.peers import best_time
from benchmarks.workloads import SHAPES, draw_columns

PROBLEMS = ("logit-1000", "logit-2000", "logit-tall", "logit-wide")


def responses(rng, signal):
    """Return a response for each family, the logistic one first."""
    n, ends = len(signal), rng.uniform(0, 4, len(signal))
    counts = rng.poisson(rng.gamma(2, np.exp(0.5 + 0.7 * signal) / 2))
    events = rng.binomial(10, rng.beta(4 * expit(signal), 4 * expit(-signal)))
    times = np.array([rng.exponential(np.exp(-signal)), rng.exponential(2, n), ends])
    heavy = signal + rng.standard_t(3, n)
    return {
        "binomial": rng.random(n) < expit(2 * signal),
        "negative_binomial": counts,
        "quasipoisson": counts,
        "quasibinomial": np.column_stack([events, 10 - events]),
        "ordinal": np.digitize(2 * signal + rng.logistic(size=n), [-3, -1, 1, 3]),
        "huber": heavy,
        "quantile": heavy,
        "fine_gray": np.column_stack([times.min(axis=0), (times.argmin(axis=0) + 1) % 3]),
    }


def main():
    """Print each path's time, and its multiple of the logistic path's."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=PROBLEMS)
    parser.add_argument("--seconds", type=float, default=1, help="how long to repeat each call")
    options = parser.parse_args()
    for name in options.problems:
        (_, n, p, structure, rho, _), rng = SHAPES[name], np.random.default_rng(0)
        X, cells = np.asfortranarray(draw_columns(rng, n, p, structure, rho)), []
        signal = X @ ((-1.0) ** np.arange(p) * np.exp(-np.arange(p) / 10))
        for family, y in responses(rng, signal / signal.std()).items():

            def call(family=family, y=y, X=X, ratio=1e-3 if n > p else 5e-2):
                model = penreg.PenalizedGLM(y, X, family=family)
                return model.fit_path(lam_min_ratio=ratio, progress=False)

            seconds, path = best_time(call, options.seconds, least=3)
            cells.append((family, seconds, len(path), path.kkt.max()))
        for family, seconds, count, kkt in cells:
            facts = f"{seconds:.2g} | {seconds / cells[0][1]:.1f} | {count} lams, KKT {kkt:.0e}"
            print(f"| {n:,} × {p:,} | {family} | {facts} |", flush=True)


if __name__ == "__main__":
    main()
