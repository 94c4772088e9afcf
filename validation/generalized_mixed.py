"""Measure selection and the default summary in a logistic mixed model of 60 groups of 10 rows."""

import sys
import time

import numpy as np

import penreg
from validation.simulation import autoregressive, main, mean_and_error, replicate, respond

SIGNALS = [1.0, -1.0, 1.0, -1.0, 1.0]


def _once(rng, p, signals):
    X, beta, groups = autoregressive(rng, 600, p), np.zeros(p), np.arange(60).repeat(10)
    beta[3 * np.arange(signals)] = SIGNALS[:signals]
    y, start = respond(rng, "binomial", X @ beta + rng.normal(size=60)[groups]), time.perf_counter()
    model = penreg.PenalizedGLMM(y, X, groups=groups, family="binomial", penalty="mcp")
    res = model.fit(n_jobs=1, progress=False)
    seconds, chosen = time.perf_counter() - start, res.params.to_numpy()[1:] != 0
    frame = res.summary_frame().drop("Intercept")
    truth = beta[[int(label[1:]) - 1 for label in frame.index]]
    misses = ((frame.lower > truth) | (frame.upper < truth)).sum()
    found = chosen[beta != 0].all() and chosen[beta == 0].sum() <= 1
    return found, misses / max(len(frame), 1), seconds


def selection(reps):
    """Count the fits that have every signal and at most one false column."""
    for p, signals in ((200, 5), (200, 0), (20, 5)):
        found, misses, seconds = np.transpose(replicate(_once, reps or 100, p, signals))
        rate, error = mean_and_error(misses)
        row = {"p": p, "signals": signals, "found": found.mean(), "FCR": rate, "error": error}
        row |= {"median s": np.median(seconds), "most s": seconds.max()}
        yield row | {"meets": found.mean() >= 0.8 and rate <= 0.06}


if __name__ == "__main__":
    sys.exit(main({"selection": selection}, __doc__))
