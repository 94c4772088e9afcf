"""Time paths and cross-validations beside the installed peers, and check every solution."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import penreg
from benchmarks.peers import best_time
from benchmarks.workloads import EVERYDAY, GROUP_SIZE, LASSO, REAL, SHAPES, workload

HERE = Path(__file__).parent
R_PEERS = ("glmnet", "ncvreg")
NOT_INSTALLED = 3
# Each tenth of the tolerance can take ten times as long, so stop after so many seconds.
_PATIENCE = 5
# cv.ncvreg takes minutes on the other two.
CROSS_VALIDATED = [
    *LASSO,
    "cox-tall",
    "cox-wide",
    *EVERYDAY,
    "randhie",
    "mcp-wide",
    "mcp-wide-ar",
    "mcp-logit-wide",
]
PATHS = [name for name in [*SHAPES, *REAL] if name not in EVERYDAY]


def peers_of(work, folds):
    """Return the peers that solve a problem. adelie's multinomial lasso is a grouped one."""
    if work.penalty != "lasso":
        return [{"group_lasso": "adelie", "mcp": "ncvreg"}[work.penalty]]
    return ["glmnet"] if folds or work.family == "multinomial" else ["glmnet", "adelie"]


def kind_of(name, work, folds):
    """Return the set of problems in whose mean this one counts."""
    if work.penalty != "lasso" or name == "sparse" or name in REAL:
        return "real data" if name in REAL else name.partition("-")[0]
    if name in EVERYDAY:
        return "everyday logistic" if work.family == "binomial" else "other everyday"
    named = {"gaussian": "Gaussian", "multinomial": "multinomial"}
    return named.get(work.family) or (
        "GLM and Cox" if not folds else "Cox" if work.family == "cox" else "GLM"
    )


def write(work, folder):
    """Write a problem as files of doubles, by columns."""
    parts = {"X": work.X, "y": work.y, "lams": work.lams}
    if not isinstance(work.X, np.ndarray):
        cells = work.X.tocoo()
        parts |= {"X": cells.data, "rows": cells.row, "columns": cells.col}
    for name, values in parts.items():
        values.T.astype(float).tofile(folder / name)


def time_penreg(work, folds, budget, threads=None):
    """Time the public call, the model's construction included."""
    penalty = work.penalty
    if penalty == "group_lasso":
        penalty = penreg.GroupLasso(np.arange(work.X.shape[1]) // GROUP_SIZE)

    def call():
        model = penreg.PenalizedGLM(work.y, work.X, family=work.family, penalty=penalty)
        if folds:
            return model.fit(lams=work.lams, cv=folds, n_jobs=threads, progress=False).path
        return model.fit_path(lams=work.lams, progress=False)

    with threadpool_limits(threads), warnings.catch_warnings():
        warnings.simplefilter("ignore", penreg.PenregWarning)  # The table shows a short path.
        seconds, path = best_time(call, budget, least=2)
    return seconds, path.params.to_numpy()


def time_peer(peer, work, folds, folder, budget, *tol):
    """Time a peer in a process of its own; return None if it is not installed."""
    if peer in R_PEERS and not shutil.which("Rscript"):
        return None
    python = os.environ.get("ADELIE_PYTHON", sys.executable)
    program = ["Rscript", HERE / "peers.R"] if peer in R_PEERS else [python, HERE / "peers.py"]
    given = [peer, folder, work.family, work.penalty, str(budget), str(folds), *tol]
    run = subprocess.run([*program, *given], check=False)
    if run.returncode == NOT_INSTALLED:
        return None
    run.check_returncode()
    result = np.fromfile(folder / "result")
    return result[0], result[2:].reshape(int(result[1]), -1)


def adelie_at(work, kkt, budget):
    """Say how long adelie takes at the tolerance that gives this KKT violation, or on the way."""
    with tempfile.TemporaryDirectory() as folder:
        write(work, Path(folder))
        for tol in (f"1e-{digits}" for digits in range(8, 15)):
            if (found := time_peer("adelie", work, 0, Path(folder), budget, tol)) is None:
                return "adelie is not installed"
            if (violation := work.violation(found[1])) <= kkt or found[0] > _PATIENCE:
                break
    return f"adelie takes {found[0]:.2g} s at tol={tol}, for a KKT violation of {violation:.0e}"


def floor(work, params):
    """Time the products that checking every column at every lam takes, by the cheaper route.

    One is the fitted values and then the scores. The other, for least squares, is the Gram matrix.
    """
    X, (n, p) = work.X, work.X.shape
    slopes = params.reshape(-1, p + (work.family != "cox"))[:, -p:]
    used = slopes.any(axis=0)
    own, slopes = X[:, used], np.ascontiguousarray(slopes[:, used])
    routes = [lambda: (slopes @ own.T) @ X]
    if work.family == "gaussian" and isinstance(X, np.ndarray) and p <= n:
        routes.append(lambda: slopes @ (X.T @ X)[used])
    return min(best_time(route, 0.3, least=2)[0] for route in routes)


def row_of(work, folds, budget):
    """Return the cells of one problem's row, and its speed-up over the faster peer if any ran."""
    before, params = time_penreg(work, folds, budget / 2)
    with tempfile.TemporaryDirectory() as folder:
        write(work, Path(folder))
        found = {
            peer: time_peer(peer, work, folds, Path(folder), budget)
            for peer in peers_of(work, folds)
        }
    # Timing penreg on both sides of the peers evens out the machine's drift.
    seconds = min(before, time_penreg(work, folds, budget / 2)[0])
    cells = [f"{seconds:.2g}", f"{time_penreg(work, folds, budget / 2, 1)[0]:.2g}"]
    if not folds:
        least = floor(work, params)
        cells += [f"{least:.2g}", f"{seconds / least:.1f}", f"{work.violation(params):.0e}"]
    if not (ran := {peer: one for peer, one in found.items() if one is not None}):
        return [*cells, f"{' and '.join(found)}: not installed"], None
    peer = min(ran, key=lambda name: ran[name][0])
    cells += [peer + "".join(f" (no {one})" for one in found.keys() - ran), f"{ran[peer][0]:.2g}"]
    cells += [] if folds else [f"{work.violation(ran[peer][1]):.0e}"]
    cells += [f"{ran[peer][0] / seconds:.1f}"]
    cells += [f"({len(params)} lams)"] * (len(params) < len(work.lams))
    return cells, ran[peer][0] / seconds


def main():
    """Print a table of the problems, and then the mean speed-ups."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", help=", ".join([*SHAPES, *REAL]))
    parser.add_argument("--folds", type=int, default=0, help="cross-validate, with so many folds")
    parser.add_argument("--seconds", type=float, default=2, help="how long to repeat each call")
    options = parser.parse_args()
    folds, speed_ups, notes = options.folds, defaultdict(list), []
    own, theirs = ("", "") if folds else ("Floor, s | Multiple | KKT | ", "Its KKT | ")
    print(f"| Problem | Size | penreg, s | One thread | {own}Peer | Its s | {theirs}Speed-up |")
    for name in options.problems or (CROSS_VALIDATED if folds else PATHS):
        work = workload(name)
        cells, speed_up = row_of(work, folds, options.seconds)
        size = "{:,} × {:,}".format(*work.X.shape)
        print("|", " | ".join([name, size, *cells]), "|", flush=True)
        if speed_up is not None:
            speed_ups[kind_of(name, work, folds)].append(speed_up)
        if work.penalty == "group_lasso" and not folds:
            notes.append(f"{name}: {adelie_at(work, 1e-3, options.seconds / 2)}")
    print(*notes, sep="\n")
    for kind, ratios in speed_ups.items():
        mean = np.exp(np.log(ratios).mean())
        print(f"Speed-up, {kind}: geometric mean {mean:.2f}, least {min(ratios):.2f}")


if __name__ == "__main__":
    main()
