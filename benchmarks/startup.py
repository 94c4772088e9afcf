"""Time a new process, with an empty cache of compiled code and with a full one."""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

CRIME = "import statsmodels.api as sm; data = sm.datasets.statecrime.load_pandas().data\n"
OLS = CRIME + (
    "formula = 'murder ~ hs_grad + poverty + single + white + urban'\n"
    "str(sm.formula.ols(formula, data).fit().summary())"
)
README = CRIME + (
    "import penreg\nstr(penreg.SparseLM.from_formula('murder ~ . - violent', data).fit().summary())"
)
ARRAYS = "import numpy as np; Z = np.random.default_rng(0).normal(size=({}, {} + 1))\n"
LOGISTIC = ARRAYS + (
    "import penreg; y = Z[:, 0] + Z[:, 1] - Z[:, 2] > 0\n"
    "str(penreg.PenalizedGLM(y, Z[:, 1:], family='binomial').fit().summary())"
)
FITS = {
    "statsmodels' ols": OLS,
    "The README's example": README,
    "Logistic, 200 × 10": LOGISTIC.format(200, 10),
    "Logistic, 5,000 × 100": LOGISTIC.format(5000, 100),
}


def seconds(code, **environment):
    """Return the time of a process that runs `code`."""
    start = time.perf_counter()
    command = [sys.executable, "-c", code]
    subprocess.run(command, env=os.environ | environment, capture_output=True, check=True)
    return time.perf_counter() - start


def first_fit(code):
    """Return the time with an empty cache of compiled code."""
    with tempfile.TemporaryDirectory() as empty:
        return seconds(code, NUMBA_CACHE_DIR=empty)


if __name__ == "__main__":
    # An installed package has its bytecode, as statsmodels has here.
    compileall.compile_dir(Path(__file__).parents[1] / "penreg", quiet=1)
    print("| Import, fit and summary | Empty cache, s | Full cache, s |")
    rounds = [[(first_fit(code), seconds(code)) for code in FITS.values()] for _ in range(3)]
    for title, (cold, warm) in zip(FITS, np.min(rounds, axis=0), strict=True):
        print(f"| {title} | {cold:.1f} | {warm:.1f} |")
