"""Time an unpenalized mixture of three regressions beside flexmix, from the same start."""

import numpy as np
import pandas as pd

import penreg
from benchmarks.in_r import time_in_r
from benchmarks.peers import best_time


def main():
    """Print the times and log-likelihoods, for components that overlap little and much."""
    for name, size in {"distinct": 1.0, "overlapping": 0.2}.items():
        rng = np.random.default_rng(0)
        X, labels = rng.normal(size=(10_000, 20)), rng.choice(3, 10_000, p=[0.5, 0.3, 0.2])
        y = (X * size * rng.normal(size=(3, 20))[labels]).sum(axis=1) + rng.normal(size=10_000)
        data = pd.DataFrame(X).add_prefix("x").assign(y=y)
        start = np.where(rng.random(10_000) < 0.3, labels, rng.integers(3, size=10_000)) + 1

        def fit(data=data, start=start):
            options = {"penalty": None, "variance": "separate"}
            return penreg.MixtureRegression.from_formula("y ~ .", data, **options).fit(start=start)

        seconds, res = best_time(fit, 5)
        print(f"{name:12}penreg  {seconds:7.3f} s, log-likelihood {res.llf:.4f}")
        # flexmix stops short of the maximum; less so at a tighter tolerance than its default.
        for tolerance in ("1e-6", "1e-8"):
            control = f"list(tolerance = {tolerance}, iter.max = 5000)"
            call = f"flexmix(y ~ ., data[-22], cluster = data$start, control = {control})"
            if (peer := time_in_r("flexmix", call, data.assign(start=start))) is None:
                print("flexmix is not installed")
                break
            print(
                f"{'':12}flexmix {peer[0]:7.3f} s, log-likelihood {peer[1]:.4f} at tolerance "
                f"{tolerance}: {peer[0] / seconds:.1f} times as long"
            )


if __name__ == "__main__":
    main()
