"""The peak memory of a process that draws a large matrix and fits a path to it."""

import resource
import subprocess
import sys
import time

import numpy as np

import penreg
from benchmarks.workloads import workload

# Each of these takes 2 GB.
DENSE = {
    "tall": ((1_000_000, 250), np.float64, "C"),
    "tall-by-columns": ((1_000_000, 250), np.float64, "F"),
    "tall-float32": ((1_000_000, 500), np.float32, "C"),
    "wide": ((2_500, 100_000), np.float64, "C"),
}


def peak_megabytes():
    """Return the most memory that this process has held."""
    usage = resource.getrusage(resource.RUSAGE_SELF)
    return usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def dense(shape, dtype, order):
    """Print the time and the peak of a default path."""
    rng, X = np.random.default_rng(0), np.empty(shape, dtype, order)
    rng.random(out=X, dtype=dtype)
    y, start = X[:, :10].sum(axis=1) + rng.normal(size=len(X)) / 4, time.perf_counter()
    penreg.SparseLM(y, X).fit_path(progress=False)
    peak, seconds = peak_megabytes(), time.perf_counter() - start
    print(f"{seconds:.1f} s, peak {peak:.0f} MB, {peak * 1e6 / X.nbytes:.2f} times the matrix")


def sparse():
    """Print the peaks of the sparse problem."""
    work = workload("sparse")
    model = penreg.SparseLM(work.y, work.X)
    model.fit_path(work.lams, progress=False)
    print(f"peak {peak_megabytes():.0f} MB", end="; ")
    model.fit(lams=work.lams, progress=False).summary(progress=False)
    print(f"with 10-fold cross-validation, {peak_megabytes():.0f} MB")


if __name__ == "__main__":
    if len(sys.argv) == 1:
        for name in (*DENSE, "sparse"):
            print(name, end=": ", flush=True)
            subprocess.run([sys.executable, "-m", "benchmarks.memory", name], check=True)
    elif sys.argv[1] == "sparse":
        sparse()
    else:
        dense(*DENSE[sys.argv[1]])
