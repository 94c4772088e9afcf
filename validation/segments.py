"""Reproduce Table 1 of Sun and Bozdogan (2020)."""

import sys

import numpy as np
import pandas as pd
import statsmodels.api as sm
from sklearn.linear_model import Lasso

import penreg
from validation.simulation import main, replicate

LOADINGS = np.kron(np.diag([1.8, 1.7, 1.6, 1.5]), np.ones(3))
NOISE = np.sqrt([1.27, 0.61, 0.74, 0.88, 0.65, 0.81, 0.74, 1.3, 1.35, 0.74, 0.92, 1.32])
BEFORE = np.array([-10, 0.1, 0.1, 0.1, 2.1, 0, 0, 0.1, 0.1, 0, 0, 0])
AFTER = np.array([0, 0, 0, 0, 0, 0.5, 0.3, 0.1, 2.1, 1, 2, 20])
# How often the article chose two segments of four components, and of five, at n = 4,000.
PUBLISHED = {
    "icomp": (0.96, 0.03),
    "icomp_c1f": (0.93, 0.06),
    "aic": (0.75, 0.24),
    "caic": (0.93, 0.06),
}
SETTINGS = {"principal": {"lam": 0}, "default": {}, "common threshold": {"common_threshold": True}}
LASSOS = (0.01, 0.1, 0.4)


def two_regimes(rng, n=4000):
    """Draw twelve columns of four factors, and a response that changes after 70% of the rows."""
    X = rng.normal(size=(n, 4)) @ LOADINGS + NOISE * rng.normal(size=(n, 12))
    return X, np.where(np.arange(n) < 0.7 * n, X @ BEFORE, X @ AFTER) + 3 * rng.normal(size=n)


def _elastic_net_loadings(X, count, lasso):
    """Return the loadings of Zou, Hastie and Tibshirani's (2006) algorithm, without its ridge."""
    root = np.linalg.cholesky(np.corrcoef(X.T)).T * np.sqrt(X.shape[1])
    axes = np.linalg.svd(root)[2][:count].T
    for _ in range(20):
        loadings = Lasso(lasso, fit_intercept=False, tol=1e-6).fit(root, root @ axes).coef_.T
        left, _, right = np.linalg.svd(root.T @ root @ loadings, full_matrices=False)
        axes = left @ right
    return loadings


def _gains(rng):
    """Return what a fifth component adds to twice the log-likelihood, in the true segments."""
    X, y = two_regimes(rng)
    gains = dict.fromkeys([*SETTINGS, *(f"elastic net, {one}" for one in LASSOS)], 0.0)
    for rows in np.split(np.arange(4000), [2800]):
        for count, sign in ((4, -2), (5, 2)):
            for name, options in SETTINGS.items():
                own = {"time": rows, "n_segments": 1, "n_components": count}
                model = penreg.SegmentedRegression(y[rows], X[rows], **own)
                gains[name] += sign * model.fit(progress=False, **options).llf
            for lasso in LASSOS:
                scores = (
                    X[rows] / X[rows].std(axis=0) @ _elastic_net_loadings(X[rows], count, lasso)
                )
                fit = sm.OLS(y[rows], sm.add_constant(scores[:, scores.any(axis=0)])).fit()
                gains[f"elastic net, {lasso}"] += sign * fit.llf
    return gains


def fifth_component(reps):
    """Find which kinds of sparse components leave a fifth with nothing to add."""
    for name, gains in pd.DataFrame(replicate(_gains, reps or 50)).items():
        row = {"components": name, "median gain": gains.median(), "AIC takes 4": (gains < 4).mean()}
        yield row | {"meets": None}


def _once(rng, common, n=4000):
    X, y = two_regimes(rng, n)
    options = {"time": np.arange(n), "n_segments": range(1, 4), "n_components": range(2, 6)}
    model, rows = penreg.SegmentedRegression(y, X, **options), []
    for criterion in PUBLISHED:
        res = model.fit(criterion, common_threshold=common, n_jobs=1, progress=False)
        error = abs(res.change_points[0] - 0.7 * n) if res.n_segments == 2 else np.nan
        rows.append([error <= 0.02 * n, error, res.n_components == 4, res.n_components == 5])
    return rows


def table_1(reps):
    """One to three segments of two to five components, with n = 4,000."""
    for common in (False, True):
        yield from _rows(np.transpose(replicate(_once, reps or 50, common), (1, 0, 2)), common)


def _rows(by_criterion, common):
    for (criterion, (four, five)), found in zip(PUBLISHED.items(), by_criterion, strict=True):
        yield {
            "common threshold": common,
            "criterion": criterion,
            "two, in place": found[:, 0].mean(),
            "worst error, rows": np.nanmax(found[:, 1]),
            "k = 4": found[:, 2].mean(),
            "source's": four,
            "k = 5": found[:, 3].mean(),
            "source's ": five,
            "meets": found[:, 0].mean() >= 0.9 and (not common or found[:, 2].mean() >= four),
        }


if __name__ == "__main__":
    sys.exit(main({"table_1": table_1, "fifth_component": fifth_component}, __doc__))
