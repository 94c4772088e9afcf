"""Rerun Table 3.1 of Luo (2009): a lasso path by LPGP, by the default solver and by glmnet."""

import numpy as np

import penreg
from benchmarks.in_r import run_r
from benchmarks.peers import best_time

SCRIPT = """
y <- read("y")
X <- matrix(read("X"), length(y))
seconds <- c()
for (k in 1:5) {
  start <- Sys.time()
  fit <- glmnet(X, y)
  seconds <- c(seconds, as.numeric(Sys.time() - start, units = "secs"))
}
result <- c(min(seconds), fit$lambda)
"""
# Luo (2009) stops where glmnet does, which is far short of penreg's default accuracy.
SOLVERS = {
    "default": {},
    "LPGP": {"solver": "lpgp", "tol": 1e-2},
    "hybrid": {"solver": penreg.LPGP(hybrid=True), "tol": 1e-2},
}


def draw(n, p, rho):
    """Return equally correlated columns, and a response whose signal is three times its noise."""
    rng = np.random.default_rng(0)
    X = np.sqrt(1 - rho) * rng.normal(size=(n, p)) + np.sqrt(rho) * rng.normal(size=(n, 1))
    signal = X @ ((-1) ** np.arange(1, p + 1) * np.exp(-np.arange(p) / 10))
    return signal + signal.std() / 3 * rng.normal(size=n), np.asfortranarray(X)


def main():
    """Print the milliseconds for each design, on glmnet's own values of lam."""
    print(f"{'n':>5}{'p':>6}{'rho':>5}", *(f"{name:>8}" for name in ["glmnet", *SOLVERS]))
    for n, p in [(1000, 100), (5000, 100), (100, 1000), (100, 5000)]:
        for rho in (0, 0.1, 0.5, 0.9):
            y, X = draw(n, p, rho)
            peer = run_r("glmnet", SCRIPT, X=X, y=y)
            times, lams = ([np.nan], None) if peer is None else ([peer[0]], peer[1:])
            for options in SOLVERS.values():

                def path(y=y, X=X, lams=lams, options=options):
                    return penreg.SparseLM(y, X).fit_path(lams, progress=False, **options)

                penreg.SparseLM(y, X[:, :9]).fit(0.1, **options)
                times.append(best_time(path, 0.3)[0])
            print(f"{n:5}{p:6}{rho:5}", *(f"{1000 * t:8.1f}" for t in times), flush=True)


if __name__ == "__main__":
    main()
