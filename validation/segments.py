"""Reproduce Table 1 of Sun and Bozdogan (2020)."""

import sys

import numpy as np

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


def two_regimes(rng, n=4000):
    """Draw twelve columns of four factors, and a response that changes after 70% of the rows."""
    X = rng.normal(size=(n, 4)) @ LOADINGS + NOISE * rng.normal(size=(n, 12))
    return X, np.where(np.arange(n) < 0.7 * n, X @ BEFORE, X @ AFTER) + 3 * rng.normal(size=n)


def _once(rng, n=4000):
    X, y = two_regimes(rng, n)
    options = {"time": np.arange(n), "n_segments": range(1, 4), "n_components": range(2, 6)}
    model, rows = penreg.SegmentedRegression(y, X, **options), []
    for criterion in PUBLISHED:
        res = model.fit(criterion, n_jobs=1, progress=False)
        error = abs(res.change_points[0] - 0.7 * n) if res.n_segments == 2 else np.nan
        rows.append([error <= 0.02 * n, error, res.n_components == 4, res.n_components == 5])
    return rows


def table_1(reps):
    """One to three segments of two to five components, with n = 4,000."""
    by_criterion = np.transpose(replicate(_once, reps or 50), (1, 0, 2))
    for (criterion, (four, five)), found in zip(PUBLISHED.items(), by_criterion, strict=True):
        yield {
            "criterion": criterion,
            "two, in place": found[:, 0].mean(),
            "worst error, rows": np.nanmax(found[:, 1]),
            "k = 4": found[:, 2].mean(),
            "source's": four,
            "k = 5": found[:, 3].mean(),
            "source's ": five,
            "meets": found[:, 0].mean() >= 0.9,
        }


if __name__ == "__main__":
    sys.exit(main({"table_1": table_1}, __doc__))
