"""Measure how well the printed intervals cover the selected coefficients, on real designs."""

import sys

import numpy as np
from scipy.special import expit

import penreg
from validation.designs import WIDE, design, planted, scenarios
from validation.simulation import main, mean_and_error, ratio_and_error, replicate, respond

QUIET = {"n_jobs": 1, "progress": False}
# A coarser search than the default, to save hours.
SEARCH = {"cv": 5, "n_lams": 15, **QUIET}


def _fit(X, y, family, name, lam="cv", **options):
    model = penreg.PenalizedGLM(y, X, family=family)
    return model.fit(lam, lam_min_ratio=0.15 if name == WIDE else 0.01, **SEARCH, **options)


def _slopes(frame):
    """Return the rows without the intercept, and the numbers of their columns."""
    frame = frame.drop("Intercept", errors="ignore")
    return frame, np.array([int(name[1:]) - 1 for name in frame.index], dtype=int)


def _misses(frame, truth):
    return int(((frame.lower > truth) | (frame.upper < truth)).sum())


def _fcr_once(rng, family, name, signals, stepwise):
    X, beta, y = planted(rng, name, family, signals)
    if stepwise:
        res = penreg.StepwiseGLM(y, X, family=family).fit(0, 1, **QUIET)
    else:
        res = _fit(X, y, family, name)
    (new, columns), (old, _) = (_slopes(res.summary_frame(fcr=fcr)) for fcr in (True, False))
    count = max(len(columns), 1)
    widths = ((new.upper - new.lower) / (old.upper - old.lower)).median()
    return (
        _misses(new, beta[columns]) / count,
        _misses(old, beta[columns]) / count,
        len(new),
        widths,
    )


def false_coverage(reps):
    """Measure the false coverage rate of the default summary, and of that with fcr=False."""
    lassos = [(*one, False) for one in scenarios()]
    steps = [(*one, True) for one in scenarios() if one[0] in ("gaussian", "binomial")]
    for family, name, signals, stepwise in [*lassos, *(one for one in steps if one[1] != WIDE)]:
        found = np.array(replicate(_fcr_once, reps or 500, family, name, signals, stepwise))
        rate, error = mean_and_error(found[:, 0])
        yield {
            "family": family,
            "design": name,
            "signals": signals,
            "fit": "stepwise" if stepwise else "lasso",
            "FCR": rate,
            "error": error,
            "unadjusted": found[:, 1].mean(),
            "rows": found[:, 2].mean(),
            "width": np.nanmedian(found[:, 3]),
            "meets": rate <= 0.06,
        }


def _target(rng, X, beta, family, columns):
    """Return the coefficients that the model of some columns has in the population."""
    eta, selected = X @ beta, X[:, columns]
    if set(np.flatnonzero(beta)) <= set(columns):
        return beta[columns]
    if family == "cox":
        y, selected = respond(rng, family, np.tile(eta, 40)), np.tile(selected, (40, 1))
    else:
        y = {"gaussian": eta, "binomial": expit(eta), "poisson": np.exp(eta)}[family]
    return penreg.PenalizedGLM(y, selected, family=family).fit(0).params.to_numpy()[-len(columns) :]


def _randomized_once(rng, family, name, signals, fixed):
    X, beta, y = planted(rng, name, family, signals)
    lam = "cv"
    if fixed:
        # About the largest score of the noise.
        lam = np.sqrt(2 * np.log(X.shape[1]) / len(X)) * (0.5 if family == "binomial" else 1.0)
    res = _fit(X, y, family, name, lam, randomize=0.5)
    if not res.selected:
        return 0, 0, np.nan, 0
    frame, columns = _slopes(res.inference("selective").table)
    widths = frame.upper - frame.lower
    try:
        refit = _slopes(res.inference("refit").table)[0]
        ratio = (widths / (refit.upper - refit.lower)).median()
    except penreg.NotAvailableError:  # The selected columns separate the classes.
        ratio = np.nan
    covered = len(frame) - _misses(frame, _target(rng, X, beta, family, columns))
    failed = not np.isfinite(widths).all()
    return covered, len(frame), ratio, failed


def randomized(reps):
    """Measure the selective 95% intervals of fit(randomize=0.5), beside the refit's."""
    for family, name, signals in scenarios():
        for fixed in (False, True)[: 1 + bool(signals)]:
            found = np.array(replicate(_randomized_once, reps or 500, family, name, signals, fixed))
            (covered, error), width = ratio_and_error(*found[:, :2].T), np.nanmedian(found[:, 2])
            yield {
                "family": family,
                "design": name,
                "signals": signals,
                "lam": "fixed" if fixed else "cv",
                "covered": covered,
                "error": error,
                "intervals": int(found[:, 1].sum()),
                "width": width,
                "failed": int(found[:, 3].sum()),
                "meets": covered >= 0.93 and width < 1.6 and not found[:, 3].any(),
            }


def _split_once(rng, strength):
    X = design("Hitters")
    # Three of the career totals, whose correlations are over 0.9.
    beta = np.isin(np.arange(X.shape[1]), [7, 9, 11]) * strength
    res = penreg.SparseLM(respond(rng, "gaussian", X @ beta), X).fit("bic", n_lams=30)
    found = res.inference("split", seed=rng, **QUIET).table.pvalue.to_numpy() < 0.05
    return found[beta == 0].any(), found[beta != 0].mean()


def split(reps):
    """Measure sample splitting's family-wise error on Hitters, with correlated signals."""
    for strength in (0.3, 1.0):
        found = np.array(replicate(_split_once, reps or 500, strength), dtype=float)
        rate, error = mean_and_error(found[:, 0])
        row = {"signal": strength, "family-wise error": rate, "error": error}
        yield row | {"power": found[:, 1].mean(), "meets": rate <= 0.05}


if __name__ == "__main__":
    studies = [false_coverage, randomized, split]
    sys.exit(main({study.__name__: study for study in studies}, __doc__))
