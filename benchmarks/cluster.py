"""Fit 4 GB of Parquet on a local Dask cluster of two workers, each limited to 1 GB."""

import os
import signal
import tempfile
import threading
import time
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster
from scipy.special import expit

import penreg
from benchmarks.memory import peak_megabytes

FILES, ROWS, COLUMNS = 100, 100_000, 49
TRUTH = np.append([1, -0.5, 0.25], np.zeros(COLUMNS - 3))


def write(folder):
    """Write the files, and return their size in gigabytes."""
    rng = np.random.default_rng(0)
    for number in range(FILES):
        X = rng.random((COLUMNS, ROWS)).T * 4 - 2
        frame = pd.DataFrame(X, copy=False).add_prefix("x")
        frame["y"], frame["event"] = (
            X @ TRUTH + rng.normal(size=ROWS),
            rng.random(ROWS) < expit(X @ TRUTH),
        )
        frame.to_parquet(folder / f"{number}.parquet", compression=None, use_dictionary=False)
    return sum(file.stat().st_size for file in folder.iterdir()) / 1e9


def report(name, client, fit):
    """Time a fit with its summary, and compare it with the truth."""
    start = time.perf_counter()
    (res := fit()).summary()
    peak = max(client.run(peak_megabytes).values())
    print(
        f"{name}: {time.perf_counter() - start:.0f} s, {res.nobs:,} rows, "
        f"converged {res.converged}, worker's peak {peak:.0f} MB, "
        f"largest error {np.abs(res.params.iloc[1:] - TRUTH).max():.4f}",
        flush=True,
    )


def main():
    """Fit a linear and a logistic model, and stop a worker during the second."""
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": "1GB"}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        print(f"{write(Path(folder)):.2f} GB of Parquet")
        data = dd.read_parquet(folder)
        report(
            "linear, 10-fold CV",
            client,
            lambda: penreg.SparseLM.from_formula("y ~ . - event", data).fit(progress=False),
        )
        model = penreg.PenalizedGLM.from_formula("event ~ . - y", data, family="binomial")
        worker = next(iter(cluster.workers.values()))
        threading.Timer(20, os.kill, (worker.pid, signal.SIGKILL)).start()
        report(
            "logistic, BIC among 20", client, lambda: model.fit("bic", n_lams=20, progress=False)
        )


if __name__ == "__main__":
    main()
