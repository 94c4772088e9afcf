"""Time the graphical lasso of 500 variables beside R's glasso, at equal accuracy."""

import numpy as np

import penreg
from benchmarks.in_r import run_r
from benchmarks.peers import best_time

# glasso gets the loosest threshold at which it is as accurate as penreg's default promises.
SCRIPT = """
S <- cor(matrix(read("X"), ncol = 500))
rho <- read("lam")
for (thr in 10^-(4:12)) {
  seconds <- system.time(fit <- glasso(S, rho, thr = thr))[["elapsed"]]
  if (thr == 1e-4) default <- seconds
  theta <- (fit$wi + t(fit$wi)) / 2
  score <- solve(theta) - S
  kkt <- max(ifelse(theta != 0, abs(score - rho * sign(theta)), abs(score) - rho)) / rho
  if (kkt <= 1e-6) break
}
result <- c(seconds, default, theta)
"""


def draw(structure, n):
    """Return a chain of variables, or ones that share ten factors."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 500))
    if structure == "factors":
        return X + rng.normal(size=(n, 10)) @ rng.normal(size=(10, 500)) / 3
    for j in range(1, 500):
        X[:, j] = 0.5 * X[:, j - 1] + 0.75**0.5 * X[:, j]
    return X


def main():
    """Print a row for each problem."""
    for structure, n, lam in [("chain", 1000, 0.3), ("chain", 250, 0.1), ("factors", 250, 0.2)]:
        X = draw(structure, n)
        penreg.GraphicalLasso(X[:, :9]).fit(lam)
        seconds, res = best_time(lambda X=X, lam=lam: penreg.GraphicalLasso(X).fit(lam), 3)
        line = f"{structure}, n={n}, lam={lam}: {res.df_model:,} edges, penreg {seconds:.2f} s"
        if (peer := run_r("glasso", SCRIPT, X=X, lam=lam)) is not None:
            ours = res.precision.to_numpy() * np.outer(X.std(axis=0), X.std(axis=0))
            gap = np.abs(ours.ravel() - peer[2:]).max()
            line += f"; glasso {peer[0]:.2f} s, or {peer[1]:.2f} s by default; gap {gap:.0e}"
        print(line, flush=True)


if __name__ == "__main__":
    main()
