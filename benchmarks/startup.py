"""Time a new process: beside statsmodels with a warm cache, and beside skglm with none."""

import os
import subprocess
import sys
import tempfile
import time

from benchmarks.paths import peer_python

ARRAYS = "import numpy as np; Z = np.random.default_rng(0).normal(size=(200, 9))\n"
FRAME = (
    ARRAYS + "import pandas as pd; data = pd.DataFrame(Z, columns=list('yabcdefgh'))\n"
    "formula = 'y ~ a + b + c + d + e + f + g + h'\n"
)
PENREG = FRAME + "import penreg; str(penreg.SparseLM.from_formula(formula, data).fit().summary())"
OLS = FRAME + "from statsmodels.formula.api import ols; str(ols(formula, data).fit().summary())"
SKGLM = ARRAYS + "from skglm import Lasso; Lasso(alpha=0.01).fit(Z[:, 1:], Z[:, 0])"


def seconds(code, python=sys.executable, **environment):
    """Return the time of a process that runs `code`, or None if it fails."""
    start = time.perf_counter()
    command, environment = [python, "-c", code], os.environ | environment
    run = subprocess.run(command, env=environment, capture_output=True, check=False)
    return None if run.returncode else time.perf_counter() - start


def first_fit(code, python):
    """Return the time with an empty cache of compiled code."""
    with tempfile.TemporaryDirectory() as empty:
        return seconds(code, python, NUMBA_CACHE_DIR=empty)


def report(title, peer, pairs):
    """Print the best times of penreg and of a peer, which were run in turn."""
    ours, theirs = zip(*pairs, strict=True)
    if None in theirs:
        print(f"{title}: penreg {min(ours):.2f} s; {peer} is not installed")
    else:
        ratio = min(ours) / min(theirs)
        print(f"{title}: penreg {min(ours):.2f} s, {peer} {min(theirs):.2f} s, ratio {ratio:.2f}")


if __name__ == "__main__":
    report("Import, fit and summary", "ols", [(seconds(PENREG), seconds(OLS)) for _ in range(8)])
    cold = [
        (first_fit(PENREG, sys.executable), first_fit(SKGLM, peer_python("skglm")))
        for _ in range(2)
    ]
    report("The very first fit", "skglm", cold)
