"""Time mixed models beside lme4: of one factor, of crossed ones, and of nested ones by size."""

import tracemalloc

import numpy as np
import pandas as pd

import penreg
from benchmarks.in_r import time_in_r
from benchmarks.peers import best_time
from validation.multilevel import LECTURES, VERBAL, lme4_data

FORMULA = "y ~ t + a + b + (1 + t | id)"


def crossed():
    """Print the times of lme4's own large examples. penreg's include its standard errors."""
    for name, formula, family in [("InstEval", LECTURES, None), ("VerbAgg", VERBAL, "binomial")]:
        data = lme4_data(name)

        def fit(formula=formula, data=data, family=family):
            kind = penreg.PenalizedGLMM if family else penreg.QGaussianLMM
            res = kind.from_formula(formula, data, **{"family": family} if family else {}).fit()
            return res, res.bse

        seconds, (res, _) = best_time(fit, 5)
        alone = best_time(lambda res=res: res.model.fit(), 3)[0]
        tracemalloc.start()
        fit()
        peak = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        print(f"{name}: {seconds:.3f} s, fit alone {alone:.3f} s, {peak:.0f} MB, llf {res.llf:.4f}")
        call = (
            f"glmer({formula}, data, {family})"
            if family
            else f"lmer({formula}, data, REML = FALSE)"
        )
        if peer := time_in_r("lme4", call, data):
            print(
                f"  lme4 {peer[0]:.2f} s, llf {peer[1]:.4f}: {peer[0] / seconds:.1f} times as long"
            )


def nested():
    """Print the times of groups of 50 rows, each of 10 inner groups."""
    for n in (10_000, 100_000, 1_000_000):
        rng, rows = np.random.default_rng(0), np.arange(n)
        data = pd.DataFrame({"x": rng.normal(size=n), "a": rows // 50, "b": rows // 5 % 10})
        effects = rng.normal(size=n // 50)[rows // 50] + rng.normal(size=n // 5)[rows // 5]
        data["y"] = data.x + effects + rng.normal(size=n)
        model = penreg.QGaussianLMM.from_formula("y ~ x + (1 | a/b)", data, q=1)
        print(f"Nested, {n:,} rows: {best_time(model.fit, 2)[0]:.3f} s")


def one_factor():
    """Print, for 5,000 groups of 10 rows, the times and log-likelihoods with two kinds of tails."""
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
    one_factor()
    crossed()
    nested()
