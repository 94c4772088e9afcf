"""Time the summary, with its default inference, beside the cross-validated fit on wide data."""

import time

import penreg
from benchmarks.workloads import SHAPES, simulate


def main():
    """Print the best of five times of each."""
    work, times = simulate(*SHAPES["wide"]), []
    for _ in range(5):
        start = time.perf_counter()
        res = penreg.SparseLM(work.y, work.X).fit(progress=False)
        fitted = time.perf_counter()
        str(res.summary(progress=False))
        times.append((fitted - start, time.perf_counter() - fitted))
    fit, summary = map(min, zip(*times, strict=True))
    print(
        f"Cross-validated fit {fit:.2f} s, summary {summary:.2f} s: {summary / fit:.2f} times "
        f"the fit ({len(res.selected)} columns selected)"
    )


if __name__ == "__main__":
    main()
