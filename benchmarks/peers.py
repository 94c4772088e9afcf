"""Times one Python package on the problem in a folder, and writes its coefficients there.

It imports nothing from this project, so it runs in the peer's own environment.
"""

import importlib.util
import os
import sys
import time
import warnings

import numpy as np


def adelie_path(X, y, family, lams, group_size):
    """Return adelie's intercepts and slopes, with a row for each lam."""
    import adelie

    glm = getattr(adelie.glm, family)(y)
    state = adelie.grpnet(
        X,
        glm,
        groups=np.arange(0, X.shape[1], group_size),
        lmda_path=lams,
        early_exit=False,
        progress_bar=False,
    )
    return np.column_stack([state.intercepts, state.betas.toarray()])


def skglm_path(X, y, family, lams, group_size):
    """Return skglm's, from warm starts."""
    from skglm import GeneralizedLinearEstimator, Lasso, SparseLogisticRegression
    from skglm.datafits import Poisson
    from skglm.penalties import L1
    from skglm.solvers import ProxNewton

    if family == "poisson":
        model = GeneralizedLinearEstimator(Poisson(), L1(lams[0]), ProxNewton(warm_start=True))
    else:
        model = (Lasso if family == "gaussian" else SparseLogisticRegression)(warm_start=True)
    rows = []
    for lam in lams:
        (model.penalty if family == "poisson" else model).alpha = lam
        model.fit(X, y)
        rows.append(np.append(model.intercept_, model.coef_))
    return np.array(rows)


def best_time(call, budget):
    """Repeat a call for about `budget` seconds; return its best time and its last result."""
    seconds = []
    while len(seconds) < 50 and sum(seconds) < budget:
        start = time.perf_counter()
        result = call()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def main(peer, folder, family, penalty, budget):
    """Time the peer."""
    if importlib.util.find_spec(peer) is None:
        sys.exit(3)
    warnings.simplefilter("ignore")
    os.chdir(folder)
    y, lams = np.fromfile("y"), np.fromfile("lams")
    X = np.fromfile("X").reshape(-1, len(y)).T
    solve = {"adelie": adelie_path, "skglm": skglm_path}[peer]
    group_size = 5 if penalty == "group_lasso" else 1
    solve(X, y, family, lams[:3], group_size)  # Compiles.
    seconds, params = best_time(lambda: solve(X, y, family, lams, group_size), float(budget))
    np.append([seconds, len(params)], params).tofile("result")


if __name__ == "__main__":
    main(*sys.argv[1:])
