"""Measure the default summary in the families for overdispersed, ordered and outlying responses."""

import sys

import numpy as np
from scipy import stats
from scipy.special import expit

import penreg
from validation.simulation import autoregressive, main, mean_and_error, replicate

SIZES = [(200, 10), (400, 30), (150, 200)]


def _competing(rng, eta):
    """Draw from Fine and Gray's (1999) design, in which the first cause has their model."""
    ever = 1 - 0.5 ** np.exp(eta)
    first, share = rng.random(len(eta)) < ever, rng.random(len(eta)) * ever
    own = -np.log1p(-2 * (1 - (1 - share) ** np.exp(-eta)))
    times, ends = np.where(first, own, rng.exponential(np.exp(eta))), rng.uniform(0, 4, len(eta))
    return np.column_stack([np.minimum(times, ends), (times < ends) * (2 - first)])


def _proportions(rng, eta):
    events = rng.binomial(20, rng.beta(4 * expit(eta), 4 * expit(-eta)))
    return np.column_stack([events, 20 - events])


def _spread(rng, X, tau):
    """Return skewed errors whose size varies with the last column, and whose quantile is zero."""
    errors = rng.chisquare(4, len(X)) - stats.chi2.ppf(tau, 4)
    return errors / 3 * np.exp(0.4 * X[:, -1])


FAMILIES = {
    "negative binomial": (
        "negative_binomial",
        lambda rng, X, eta: rng.poisson(rng.gamma(1.5, np.exp(1 + eta) / 1.5)),
    ),
    "quasi-Poisson": (
        "quasipoisson",
        lambda rng, X, eta: rng.poisson(rng.gamma(np.exp(1.5 + eta) / 3, 3)),
    ),
    "quasi-binomial": ("quasibinomial", lambda rng, X, eta: _proportions(rng, eta)),
    "ordinal": (
        "ordinal",
        lambda rng, X, eta: np.digitize(eta + rng.logistic(size=len(eta)), [-2, -0.5, 0.5, 1.5]),
    ),
    "Huber": ("huber", lambda rng, X, eta: eta + rng.standard_t(2, len(eta))),
    "median": ("quantile", lambda rng, X, eta: eta + _spread(rng, X, 0.5)),
    "quantile 0.9": (penreg.Quantile(0.9), lambda rng, X, eta: eta + _spread(rng, X, 0.9)),
    "Fine-Gray": ("fine_gray", lambda rng, X, eta: _competing(rng, eta)),
}


def _once(rng, name, n, p, signals, family=None):
    X, beta = autoregressive(rng, n, p), np.zeros(p)
    beta[[0, 3, 6][:signals]] = [0.5, -0.5, 0.3][:signals]
    own, draw = FAMILIES[name]
    model = penreg.PenalizedGLM(draw(rng, X, X @ beta), X, family=family or own)
    # A coarser search than the default, to save time.
    search = {"cv": 5, "n_lams": 15, "lam_min_ratio": 0.15 if p > n else 0.01}
    frame = model.fit(**search, n_jobs=1, progress=False).summary_frame()
    frame = frame.drop("Intercept", errors="ignore")
    truth = beta[[int(label[1:]) - 1 for label in frame.index]]
    misses = ((frame.lower > truth) | (frame.upper < truth)).sum()
    return misses / max(len(frame), 1), (frame.pvalue[truth == 0] < 0.05).any(), len(frame)


def false_coverage(reps):
    """Measure the false coverage rate of the default summary."""
    for name in FAMILIES:
        for n, p in SIZES:
            for signals in (0, 3):
                found = np.array(replicate(_once, reps or 500, name, n, p, signals), dtype=float)
                rate, error = mean_and_error(found[:, 0])
                row = {"family": name, "n": n, "p": p, "signals": signals, "FCR": rate}
                yield row | {"error": error, "rows": found[:, 2].mean(), "meets": rate <= 0.06}


def overdispersed_noise(reps):
    """Measure the false coverage rate on pure noise, by the plain family and the right one."""
    for name in list(FAMILIES)[:3]:
        plain = "binomial" if name == "quasi-binomial" else "poisson"
        before, after = (
            np.mean(replicate(_once, reps or 500, name, 400, 30, 0, family), axis=0)
            for family in (plain, None)
        )
        row = {"family": name, "plain": before[0], "right": after[0]}
        row |= {"any p < 0.05, plain": before[1], "right ": after[1]}
        yield row | {"meets": after[0] <= 0.06}


if __name__ == "__main__":
    studies = [false_coverage, overdispersed_noise]
    sys.exit(main({study.__name__: study for study in studies}, __doc__))
