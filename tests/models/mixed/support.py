"""A mixed model's data, and its likelihood from SciPy with each group's whole matrix."""

import numpy as np
import pandas as pd
from scipy import stats

FORMULA = "y ~ t + a + b + (1 + t | id)"


def draw(groups=30, nu=4, p=2, seed=0):
    rng = np.random.default_rng(seed)
    ids = rng.permutation(np.arange(groups).repeat(rng.integers(1, 9, groups)))
    names = ["a", "b", *(f"x{j}" for j in range(p - 2))]
    data = pd.DataFrame(rng.normal(size=(len(ids), p)), columns=names)
    data = data.assign(t=rng.uniform(0, 4, len(ids)), id=ids)
    effects = rng.normal(size=(groups, 2)) @ [[1, 0.2], [0, 0.5]]
    noise = effects[ids, 0] + effects[ids, 1] * data.t + rng.normal(size=len(ids))
    spread = np.sqrt(nu / rng.chisquare(nu, groups))[ids] if np.isfinite(nu) else 1
    return data.assign(y=1 + 2 * data.a + data.t + noise * spread)


def blocks(data, params, cov_re, scale, weights=1.0):
    """Yield each group's rows, residuals, random effects' columns and scale matrix."""
    data = data.assign(Intercept=1.0, _weight=weights)
    for _, rows in data.groupby("id"):
        Z = rows[list(cov_re.columns)].to_numpy()
        residual = (rows.y - rows[params.index] @ params).to_numpy()
        yield rows, residual, Z, np.diag(scale / rows._weight) + Z @ cov_re.to_numpy() @ Z.T


def log_density(x, centre, shape, nu):
    if np.isinf(nu):
        return stats.multivariate_normal.logpdf(x, centre, shape)
    return stats.multivariate_t.logpdf(x, centre, shape, df=nu)


def log_likelihood(data, params, cov_re, scale, nu, weights=1.0):
    return sum(
        log_density(residual, 0 * residual, shape, nu)
        for _, residual, _, shape in blocks(data, params, cov_re, scale, weights)
    )
