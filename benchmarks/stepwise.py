"""Time stepwise selection beside a fresh statsmodels fit of every candidate at every step."""

import time
import warnings

import numpy as np

import penreg
from benchmarks.peers import best_time
from validation.brute_force import stepwise
from validation.selection import STEPWISE, stepwise_example


def main():
    """Print the times on Example 2, with n = 400 and p = 1,000."""
    for family in ("gaussian", "binomial"):
        X, y, _ = stepwise_example(np.random.default_rng(0), 2, family)
        etas, model = STEPWISE[2, family][1:], penreg.StepwiseGLM(y, X, family=family)
        own, res = best_time(lambda model=model, etas=etas: model.fit(*etas), 2)
        started = time.perf_counter()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            steps = stepwise(y, X, {f"x{j + 1}": [j] for j in range(1000)}, family, *etas)
        peer = time.perf_counter() - started
        same = [step[:2] for step in steps] == list(
            zip(res.steps.action, res.steps.term, strict=True)
        )
        times = f"{own:.3f} s, statsmodels {peer:.1f} s, {peer / own:.0f} times as long"
        print(f"{family}: {times}; the same steps: {same}")


if __name__ == "__main__":
    main()
