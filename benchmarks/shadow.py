"""Time ShadowLinear beside a logistic regression on all the pairs, and measure its memory."""

import resource
import time

import numpy as np
import statsmodels.api as sm

import penreg
from benchmarks.peers import best_time


def draw(complete):
    """Return a response with `complete` observed values, ten predictors and a shadow."""
    rng, n = np.random.default_rng(0), complete * 3 // 2
    U = rng.normal(size=(n, 10))
    z = U[:, :3].sum(axis=1) / 2 + rng.normal(size=n)
    y = U @ np.linspace(-1, 1, 10) + z + rng.normal(size=n)
    y[np.argsort(y + rng.logistic(size=n))[complete:]] = np.nan
    return y, U, z


def fit(y, U, z):
    """Fit, with the standard errors."""
    res = penreg.ShadowLinear(y, U, shadow=z).fit()
    return res, res.bse


def explicit(y, U, z):
    """Return β from statsmodels' logistic regression on the stored pairs."""
    shadow = sm.OLS(z, sm.add_constant(U)).fit()
    i, j = np.flatnonzero(np.isfinite(y))[np.array(np.triu_indices(np.isfinite(y).sum(), 1))]
    columns, natural = np.column_stack([y, -U]), shadow.fittedvalues / (shadow.ssr / len(z))
    gaps = np.abs(z[i] - z[j])
    offset = gaps * (natural[i] - natural[j])
    theta = sm.Logit(z[i] > z[j], gaps[:, None] * (columns[i] - columns[j]), offset=offset).fit(
        disp=0
    )
    return theta.params[1:] / theta.params[0]


def main():
    """Print the large fit's time and peak memory first, and then the comparison."""
    fit(*draw(100))
    data, start = draw(20_000), time.perf_counter()
    res, _ = fit(*data)
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(
        f"20,000 complete rows: {res.n_pairs:,} pairs, {seconds:.1f} s, peak {peak / 1024:.0f} MB"
    )
    data = draw(2000)
    (ours, (res, _)), (theirs, beta) = (
        best_time(lambda: fit(*data), 3),
        best_time(lambda: explicit(*data), 8),
    )
    print(
        f"2,000 complete rows: penreg {ours:.3f} s, statsmodels {theirs:.2f} s, "
        f"{theirs / ours:.0f} times as long; they differ by {np.abs(res.params - beta).max():.0e}"
    )


if __name__ == "__main__":
    main()
