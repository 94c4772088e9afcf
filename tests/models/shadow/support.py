"""Data with a shadow variable, and the regression on its stored pairs."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit

FORMULA = "y ~ a + b + c"


def draw(n=150, gamma=1.0, binary=False, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["a", "b", "c"])
    z = 0.5 * data.a - 0.5 * data.c + rng.normal(size=n)
    z = 2.0 * (z > 0) if binary else z
    y = 1 + 2 * data.a - data.b + gamma * z + rng.normal(size=n)
    return data.assign(z=z, y=y.where(rng.random(n) < expit(2.5 - y)))


def pairs(data, terms=None):
    """Return the response, columns and offset of Zhao and Chen's Algorithm 1."""
    design = sm.add_constant(data[["a", "b", "c"]] if terms is None else terms).to_numpy()
    z, complete = data.z.to_numpy(), np.flatnonzero(data.y.notna())
    if data.z.nunique() == 2:
        natural = design @ sm.Logit(z > z.min(), design).fit(disp=0, tol=1e-12).params / np.ptp(z)
    else:
        fit = sm.OLS(z, design).fit()
        natural = fit.fittedvalues / (fit.ssr / len(z))
    i, j = complete[np.array(np.triu_indices(len(complete), 1))]
    columns, gaps = data[["y", "a", "b", "c"]].to_numpy() * [1, -1, -1, -1], np.abs(z[i] - z[j])
    return z[i] > z[j], gaps[:, None] * (columns[i] - columns[j]), gaps * (natural[i] - natural[j])


def theta(res):
    return res.shadow_coef * np.append(1, res.params)
