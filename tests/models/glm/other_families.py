"""Data for the families of overdispersed, ordered, outlying and competing responses."""

import numpy as np
import pandas as pd
from scipy.special import expit

import penreg

RESPONSES = {
    "negative_binomial": "count",
    "quasipoisson": "count",
    "quasibinomial": "cbind(events, others)",
    "ordinal": "grade",
    "huber": "heavy",
    "quantile": "heavy",
    "fine_gray": "Surv(time, status)",
}
TERMS = "a + b + c + d + g"


def table(n=200, seed=0):
    """Predictors of unequal scales and centres, of which a, b and g matter."""
    rng = np.random.default_rng(seed)
    Z = rng.normal(size=(n, 4))
    data = pd.DataFrame(Z * [1, 30, 0.1, 2] + [0, 500, 1, -3], columns=list("abcd"))
    data["g"] = rng.choice(["u", "v", "w"], n)
    eta = 0.7 * Z[:, 0] - 0.5 * Z[:, 1] + 0.6 * (data.g == "v").to_numpy()
    events = rng.binomial(12, rng.beta(5 * expit(eta), 5 * expit(-eta)))
    codes = np.digitize(eta + rng.logistic(size=n), [-1.5, 0, 1.5])
    times = np.array([rng.exponential(np.exp(-eta)), rng.exponential(2, n), rng.uniform(0, 3, n)])
    return data.assign(
        count=rng.poisson(rng.gamma(2, np.exp(1 + eta) / 2)),
        events=events,
        others=12 - events,
        grade=pd.Categorical.from_codes(codes, ["none", "mild", "bad", "worst"], ordered=True),
        heavy=10 * (eta + rng.standard_t(2, n)) - 20,
        time=times.min(axis=0).round(1) + 0.1,
        status=(times.argmin(axis=0) + 1) % 3,
    )


def model(name, data=None, terms=TERMS, **options):
    """Return a family's model of the table."""
    formula, data = f"{RESPONSES[name]} ~ {terms}", table() if data is None else data
    return penreg.PenalizedGLM.from_formula(formula, data, **{"family": name} | options)
