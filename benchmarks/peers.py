"""Times adelie on the problem in a folder, and writes its coefficients there.

It imports nothing from this project, so it runs in the peer's own environment.
"""

import importlib.util
import os
import sys
import time
import warnings

import numpy as np


def best_time(call, budget, least=1):
    """Repeat a call for about `budget` seconds; return its best time and its last result."""
    seconds = []
    while len(seconds) < least or (len(seconds) < 50 and sum(seconds) < budget):
        start = time.perf_counter()
        result = call()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def main(peer, folder, family, penalty, budget, folds, tol=None):
    """Time adelie's path. The arguments are those that the R peers get, and its tolerance."""
    if importlib.util.find_spec(peer) is None:
        sys.exit(3)
    import adelie
    from scipy import sparse

    warnings.simplefilter("ignore")
    os.chdir(folder)
    y, lams, X = np.fromfile("y"), np.fromfile("lams"), np.fromfile("X")
    if family == "cox":
        y, events = y.reshape(2, -1)
    if os.path.exists("rows"):
        X = sparse.csc_matrix((X, [np.fromfile(name).astype(int) for name in ("rows", "columns")]))
    else:
        X = X.reshape(-1, len(y)).T

    def path():
        response = (0 * y, y, events) if family == "cox" else (y,)
        state = adelie.grpnet(
            adelie.matrix.sparse(X) if sparse.issparse(X) else X,
            getattr(adelie.glm, family)(*response),
            groups=np.arange(0, X.shape[1], 5 if penalty == "group_lasso" else 1),
            intercept=family != "cox",
            lmda_path=lams,
            early_exit=False,
            progress_bar=False,
            **({} if tol is None else {"tol": float(tol), "max_iters": 10**8}),
        )
        return np.column_stack([state.intercepts, state.betas.toarray()])

    seconds, params = best_time(path, float(budget))
    np.append([seconds, len(params)], params).tofile("result")


if __name__ == "__main__":
    main(*sys.argv[1:])
