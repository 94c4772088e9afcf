"""Time a mixed model of 5,000 groups of 10 rows, with a random slope, beside lme4."""

import numpy as np
import pandas as pd

import penreg
from benchmarks.in_r import time_in_r
from benchmarks.peers import best_time

FORMULA = "y ~ t + a + b + (1 + t | id)"


def main():
    """Print the times and log-likelihoods, on Gaussian data and on data with t(4) tails."""
    for tails in ("Gaussian", "t(4)"):
        rng, ids = np.random.default_rng(0), np.arange(5000).repeat(10)
        data = pd.DataFrame(rng.normal(size=(50_000, 2)), columns=["a", "b"])
        data = data.assign(id=ids, t=np.tile(np.arange(10.0), 5000))
        effects = rng.normal(size=(5000, 2)) @ [[1, 0.1], [0, 0.3]]
        noise = effects[ids, 0] + effects[ids, 1] * data.t + rng.normal(size=50_000)
        spread = np.sqrt(4 / rng.chisquare(4, 5000))[ids] if tails == "t(4)" else 1
        data["y"] = 1 + data.t / 2 + data.a + noise * spread
        peer = time_in_r("lme4", f"lmer({FORMULA}, data, REML = FALSE)", data)
        print(
            f"{tails} data:",
            f"lme4 {peer[0]:.3f} s, log-likelihood {peer[1]:.4f}" if peer else "no lme4",
        )
        for q in (1, None):

            def fit(data=data, q=q):
                res = penreg.QGaussianLMM.from_formula(FORMULA, data, q=q).fit()
                return res, res.bse, res.random_effects

            seconds, (res, *_) = best_time(fit, 5)
            ratio = f", {peer[0] / seconds:.1f} times as fast" if peer else ""
            print(f"  penreg, q={q!s:5}{seconds:.3f} s, log-likelihood {res.llf:.4f}{ratio}")


if __name__ == "__main__":
    main()
