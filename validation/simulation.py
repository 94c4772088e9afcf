"""What the simulation studies share: AR(0.5) data, seeded replications and a table of results."""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import expit

import penreg


def autoregressive(rng, n, p, rho=0.5):
    """Draw standard normal columns whose correlation is `rho` to the power of their distance."""
    X = rng.normal(size=(n, p))
    for j in range(1, p):
        X[:, j] = rho * X[:, j - 1] + np.sqrt(1 - rho**2) * X[:, j]
    return X


def respond(rng, family, eta):
    """Draw a response. A Cox model's has about 30% censored."""
    if family == "gaussian":
        return eta + rng.normal(size=len(eta))
    if family == "binomial":
        return (rng.random(len(eta)) < expit(eta)).astype(float)
    if family == "poisson":
        return rng.poisson(np.exp(eta)).astype(float)
    times, ends = rng.exponential(np.exp(-eta)), rng.exponential(3, len(eta))
    return np.column_stack([np.minimum(times, ends), times < ends])


def mean_and_error(values):
    """Return the mean over the replications, and its simulation error."""
    return np.mean(values), np.std(values) / np.sqrt(len(values))


def ratio_and_error(hits, counts):
    """Return the share of all the replications' counts that are hits, and its simulation error."""
    share = hits.sum() / counts.sum()
    return share, np.sqrt(((hits - share * counts) ** 2).sum()) / counts.sum()


def _quietly(task, seed, arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", penreg.PenregWarning)
        return task(np.random.default_rng(seed), *arguments)


def replicate(task, count, *arguments):
    """Return ``task(rng, *arguments)`` for the seeds 0 to `count` - 1, from all the cores."""
    return Parallel(-1)(delayed(_quietly)(task, seed, arguments) for seed in range(count))


def main(studies, description):
    """Run the studies named on the command line, and return 1 if any misses a target.

    A study takes the number of replications or None, and returns rows that have ``"meets"``.
    """
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(studies)}; by default all")
    parser.add_argument("--reps", type=int, help="replications, in place of each study's own")
    options, missed = parser.parse_args(), False
    for name in options.studies or studies:
        table = pd.DataFrame(studies[name](options.reps))
        print(f"\n{name}: {studies[name].__doc__.splitlines()[0]}")
        print(table.to_string(index=False, float_format="{:.3f}".format, na_rep=""), flush=True)
        missed |= bool(table["meets"].eq(False).any())
    return int(missed)
