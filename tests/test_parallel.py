"""A fit respects joblib's settings, and leaves BLAS as it found it."""

import os
import subprocess
import sys
import threading

import joblib
import numpy as np
import pytest

import penreg

# The second caller starts while the first holds BLAS to one thread, and ends after it.
OVERLAPPING = """
import threading, numpy, threadpoolctl
from penreg.parallel import one_blas_thread

def threads():
    return min(p["num_threads"] for p in threadpoolctl.threadpool_info() if p["user_api"] == "blas")

entered, left = threading.Event(), threading.Event()

def second():
    with one_blas_thread():
        entered.set(), left.wait()

before, other = threads(), threading.Thread(target=second)
with one_blas_thread():
    other.start(), entered.wait()
during = threads()
left.set(), other.join()
print(before, during, threads())
"""


def test_overlapping_fits_give_blas_its_threads_back():
    command, env = [sys.executable, "-c", OVERLAPPING], os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    run = subprocess.run(command, env=env, capture_output=True, text=True, check=True)
    before, during, after = run.stdout.split()
    assert (during, after) == ("1", before)


def test_a_fit_runs_when_joblib_prefers_processes(frame):
    model = penreg.SparseLM.from_formula("y ~ a + b + c", frame)
    with joblib.parallel_config(prefer="processes"):
        res = model.fit(n_jobs=2)
    np.testing.assert_allclose(res.params, model.fit(n_jobs=1).params)


@pytest.mark.parametrize(("n_jobs", "on_threads"), [(None, False), (2, True)])
def test_joblibs_limit_of_one_job_holds_unless_the_fit_has_its_own(monkeypatch, n_jobs, on_threads):
    X = np.random.default_rng(0).normal(size=(4000, 50))  # Large enough to go on threads.
    model, started = penreg.PenalizedGLM(X[:, 0] > X[:, 1] ** 2, X, family="binomial"), []
    start = threading.Thread.start
    monkeypatch.setattr(threading.Thread, "start", lambda one: (started.append(one), start(one)))
    with joblib.parallel_config(n_jobs=1):
        model.fit(cv=6, n_lams=3, n_jobs=n_jobs, progress=False)
    assert bool(started) == on_threads
