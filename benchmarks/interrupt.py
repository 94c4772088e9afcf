"""How long a fit goes on after Ctrl-C, and whether the model can then be fitted again."""

import os
import signal
import threading
import time
import warnings

import numpy as np

import penreg
from benchmarks.workloads import simulate

MANY = {"lam": "cv", "cv": 50}


def cases():
    """Yield a name, a model, the options of a long fit, and those of a short one."""
    wide, tall = (
        simulate("gaussian", 1000, 10_000, "ar", 0.6),
        simulate("gaussian", 60_000, 1500, "ar", 0.6),
    )
    sparse, rng = simulate("gaussian", 50_000, 20_000, "sparse", 0.001), np.random.default_rng(0)
    X, y, few, large = wide.X, wide.y, tall.X[:, :20], {"lam": 0.3}
    yield "wide", penreg.SparseLM(y, X), MANY, large
    yield "tall", penreg.SparseLM(tall.y, tall.X), MANY, large
    yield "sparse", penreg.SparseLM(sparse.y, sparse.X), MANY, large
    yield "MCP", penreg.SparseLM(y, X, penalty="mcp"), MANY, large
    groups = penreg.GroupLasso(np.arange(10_000) // 5)
    yield "groups", penreg.SparseLM(y, X, penalty=groups), MANY, large
    yield "logistic", penreg.PenalizedGLM(tall.y > 0, tall.X, family="binomial"), MANY, large
    times = np.column_stack([np.exp(y), rng.random(1000) < 0.7])
    yield "Cox", penreg.PenalizedGLM(times, X, family="cox"), MANY, large
    yield (
        "mixture",
        penreg.MixtureRegression(tall.y, few, n_components=2),
        {"n_starts": 500},
        large | {"n_starts": 1, "max_iter": 2},
    )
    mixed = penreg.QGaussianLMM(tall.y, few, groups=np.arange(60_000) // 5, penalty="lasso")
    yield "mixed", mixed, MANY, large
    partly = np.where(rng.random(8000) < 0.7, tall.y[:8000], np.nan)
    shadow = penreg.ShadowLinear(partly, few[:8000, 1:], shadow=few[:8000, 0], penalty="lasso")
    yield "shadow", shadow, MANY, large | {"max_pairs": 100_000}
    yield "stepwise", penreg.StepwiseGLM(y > 0, X, family="binomial"), {}, {"eta1": 9, "eta2": 1}
    yield (
        "nonlocal",
        penreg.NonlocalGLM(y > 0, X, family="binomial"),
        {},
        {"tau": 1, "max_selected": 1},
    )
    yield "ensemble", penreg.SubspaceEnsemble(y, X, n_subspaces=40), {}, large
    yield "DWD", penreg.SparseDWD(np.digitize(y, [-1, 1]), X), MANY, {"lam": 0.05}
    series = penreg.SegmentedRegression(
        tall.y, few, time=np.arange(60_000), n_segments=2, n_components=1
    )
    yield "segments", series, {"n_starts": 5000}, {"n_starts": 1}
    yield "graph", penreg.GraphicalLasso(X[:, :1000]), MANY, {"lam": 0.5}


def delay(fit, after):
    """Interrupt a fit `after` some seconds. Time it until it returns, and until it rests."""
    timer = threading.Timer(after, os.kill, (os.getpid(), signal.SIGINT))
    start = time.perf_counter() + after
    timer.start()
    try:
        fit()
    except KeyboardInterrupt:
        returned = time.perf_counter() - start
    else:
        timer.cancel()
        raise RuntimeError("The fit ended before it was interrupted.")
    while True:
        used = time.process_time()
        time.sleep(0.1)
        if time.process_time() - used < 0.02:
            return returned, time.perf_counter() - start - 0.1


def main():
    """Print the worse of two interruptions for each model."""
    warnings.simplefilter("ignore", penreg.PenregWarning)
    # A shell starts a background job with the signal ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for name, model, long, short in cases():
        first = model.fit(**short).params

        def fit(model=model, long=long):
            return model.fit(**long, progress=False)

        returned, rested = np.max([delay(fit, after) for after in (0.4, 2.0)], axis=0)
        same = first.equals(model.fit(**short).params)
        print(
            f"{name}: returns in {returned:.2f} s, rests in {rested:.2f} s; refits alike: {same}",
            flush=True,
        )


if __name__ == "__main__":
    main()
