"""Stepwise selection by a fresh statsmodels fit of every candidate."""

import numpy as np
import statsmodels.api as sm

FAMILIES = {"binomial": sm.families.Binomial(), "poisson": sm.families.Poisson()}


def stepwise(y, X, terms, family, eta1, eta2, forced=()):
    """Return each step's action, term and log-likelihood. `terms` maps names to columns of X."""

    def fit(names):
        columns = [j for name in (*forced, *names) for j in terms[name]]
        exog = np.column_stack([np.ones(len(y)), X[:, columns]])
        if family == "gaussian":
            return sm.OLS(y, exog).fit().llf, exog.shape[1]
        return sm.GLM(y, exog, FAMILIES.get(family, family)).fit().llf, exog.shape[1]

    offered = [name for name in terms if name not in forced]
    pool, log_n = sum(len(terms[name]) for name in offered), np.log(len(y))
    chosen, now = [], fit([])
    steps = [("start", "", now[0])]
    for action, charge in (("add", log_n + 2 * eta1 * np.log(pool)), ("drop", eta2 * log_n)):
        while True:
            if action == "add":
                models = {name: [*chosen, name] for name in offered if name not in chosen}
            else:
                models = {name: [other for other in chosen if other != name] for name in chosen}
            fits = {None: now} | {name: fit(names) for name, names in models.items()}
            best = min(fits, key=lambda name: charge * fits[name][1] - 2 * fits[name][0])
            if best is None:
                break
            chosen, now = models[best], fits[best]
            steps.append((action, best, now[0]))
    return steps
