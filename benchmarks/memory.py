"""The peak memory of a process that draws the sparse problem and fits it."""

import resource
import sys

import penreg
from benchmarks.workloads import SHAPES, simulate


def peak_megabytes():
    """Return the most memory that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


if __name__ == "__main__":
    work = simulate(*SHAPES["sparse"])
    model = penreg.SparseLM(work.y, work.X)
    model.fit_path(work.lams, progress=False)
    print(f"Sparse path: peak {peak_megabytes():.0f} MB")
    model.fit(lams=work.lams, progress=False).summary()
    print(f"With 10-fold cross-validation: peak {peak_megabytes():.0f} MB")
