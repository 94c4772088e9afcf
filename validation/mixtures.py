"""Reproduce Tables 5.2 and 5.6 of Schifano (2010), and measure a mixture's coverage."""

import sys
import warnings

import numpy as np
import pandas as pd
from faraway.datasets import ozone

import penreg
from validation.designs import design
from validation.simulation import autoregressive, main, mean_and_error, replicate

QUIET = {"n_jobs": 1, "progress": False}


def _betas(*components):
    betas = np.zeros((len(components), 45))
    for row, (first, values) in zip(betas, components, strict=True):
        row[first : first + 5] = values
    return betas


TWO, THREE = _betas((5, 3), (0, -1)), _betas((0, 3), (5, -2), (10, [3, 3, -2, -2, 3]))
# Rows, coefficients, shares, and how often the article found the exact support with each power.
MODELS = {
    "M1": (100, TWO, [0.5, 0.5], (0.25, 0.25)),
    "M3": (150, TWO, [0.3, 0.7], (0.34, 0.50)),
    "M5": (225, THREE, [1 / 3] * 3, (0.19, 0.05)),
    "M6": (300, THREE, [0.5, 0.3, 0.2], (0.23, 0.27)),
}


def _draw(rng, n, betas, shares):
    X = autoregressive(rng, n, betas.shape[1])
    return X, (X * betas[rng.choice(len(shares), n, p=shares)]).sum(axis=1) + rng.normal(size=n) / 2


def _supports(betas):
    return sorted(tuple(np.flatnonzero(row)) for row in betas)


def _warned(model, **options):
    """Return a fit, and the text of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res = model.fit(**options, **QUIET)
    return res, " ".join(str(one.message) for one in caught)


def _selection_once(rng, name, power):
    n, betas, shares, _ = MODELS[name]
    X, y = _draw(rng, n, betas, shares)
    options = {"n_components": range(1, 9), "mixing_power": power, "intercept": False}
    res, warned = _warned(penreg.MixtureRegression(y, X, penalty=penreg.MCP(3.7), **options))
    plain = res.grid[res.grid.flaw == ""].bic.idxmin()[0]
    exact = _supports(res.params.T.to_numpy()) == _supports(betas)
    return res.n_components == len(shares), exact, plain == len(shares), "skewed" in warned


def selection(reps):
    """Table 5.2: MCP with gamma = 3.7 and BIC, among 1 to 8 components."""
    for name, (*_, published) in MODELS.items():
        for power in (1, 0):
            count, exact, plain, warned = np.mean(
                replicate(_selection_once, reps or 50, name, power), 0
            )
            yield {
                "model": name,
                "mixing_power": power,
                "components right": count,
                "by plain BIC": plain,
                "exact support": exact,
                "taken for skew": warned,
                "published": published[power],
                "meets": count >= 0.95 and exact >= max(published),
            }


def ozone_fit(reps):
    """Table 5.6: log ozone, with three squared terms of the centred and scaled predictors."""
    data = ozone.load()
    data = ((data - data.mean()) / data.std()).assign(O3=data.O3)
    formula = "log(O3) ~ . + I(dpg**2) + I(vis**2) + I(doy**2)"
    model = penreg.MixtureRegression.from_formula(formula, data, penalty=penreg.MCP(3.7))
    for seed in range(reps or 5):
        res = model.fit(seed=seed, **QUIET)
        row = {"seed": seed, "components": res.n_components, "share": res.mixing[0]}
        yield row | {"BIC": res.bic, "published": 246.3, "meets": res.bic <= 250}


def _two_components(rng, penalty):
    betas = np.zeros((2, 10))
    betas[0, :2], betas[1, 2:4] = [1, 0.5], [-1, 0.5]
    X, y = _draw(rng, 300, betas, [0.7, 0.3])
    res = penreg.MixtureRegression(y, X, n_components=2, penalty=penalty).fit(n_lams=20, **QUIET)
    return res, np.insert(betas, 0, 0, axis=1).ravel()


def _printed_once(rng):
    res, truth = _two_components(rng, "lasso")
    rows = res.summary_frame()
    truth = pd.Series(truth, res.params.T.stack().index)[rows.index]
    return (rows.lower.gt(truth) | rows.upper.lt(truth)).mean()


def printed(reps):
    """Measure the false coverage rate of a lasso mixture's default summary; it has no target."""
    rate, error = mean_and_error(replicate(_printed_once, reps or 200))
    yield {"FCR": rate, "error": error, "meets": None}


def _coverage_once(rng, penalty):
    res, truth = _two_components(rng, penalty)
    table = res.inference(**{"n_draws": 99, **QUIET} if penalty else {}).table
    covered = (table.lower.le(truth) & table.upper.ge(truth)).to_numpy()
    share = abs(res.mixing[0] - 0.7) < 1.96 * res.mixing_bse[0] if penalty is None else np.nan
    return covered[truth != 0].mean(), covered[truth == 0].mean(), share


def coverage(reps):
    """95% intervals with n = 300, p = 10 and shares of 0.7 and 0.3; these have no target."""
    for penalty in (None, "mcp", "lasso"):
        signals, zeros, share = np.mean(replicate(_coverage_once, reps or 200, penalty), axis=0)
        row = {"penalty": str(penalty), "signals": signals, "zeros": zeros, "share": share}
        yield row | {"meets": None}


# Errors of one population, and then of two that differ only in their intercepts.
ERRORS = {
    "skewness 1": lambda rng, n: rng.gamma(4, size=n) / 2,
    "t(3)": lambda rng, n: rng.standard_t(3, n),
    "halves, 4 SD apart": lambda rng, n: rng.normal(size=n) + 4 * (rng.random(n) < 0.5),
    "a quarter, 4 SD apart": lambda rng, n: rng.normal(size=n) + 4 * (rng.random(n) < 0.25),
    "a quarter, 3 SD apart": lambda rng, n: rng.normal(size=n) + 3 * (rng.random(n) < 0.25),
}


def _shape_once(rng, errors):
    X = design("Hitters")[:, [1, 5, 6, 13]]
    y = X @ [1, 0.5, 0, 0] + ERRORS[errors](rng, len(X))
    res, warned = _warned(penreg.MixtureRegression(y, X), n_lams=12)
    several = res.n_components > 1
    return several, several and "skewed" not in warned, several and not warned


def shapes(reps):
    """Count the mixtures found in skewed or heavy-tailed errors, and in groups of intercepts."""
    for k, errors in enumerate(ERRORS):
        found = np.array(replicate(_shape_once, reps or (500 if k < 2 else 50), errors), float)
        rate, error = mean_and_error(found[:, 2])
        row = {
            "errors": errors,
            "several": found[:, 0].mean(),
            "beat the skew-t": found[:, 1].mean(),
        }
        yield row | {"unwarned": rate, "error": error, "meets": rate < 0.1 if k < 2 else None}


if __name__ == "__main__":
    studies = [selection, ozone_fit, coverage, printed, shapes]
    sys.exit(main({study.__name__: study for study in studies}, __doc__))
