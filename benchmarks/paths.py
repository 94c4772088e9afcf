"""Time paths beside the peers that are installed, and check every solution."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import penreg
from benchmarks.peers import best_time
from benchmarks.workloads import GROUP_SIZE, LASSO, SHAPES, simulate

HERE = Path(__file__).parent
R_PEERS, PYTHON_PEERS = ("glmnet", "ncvreg"), ("adelie", "skglm")
NOT_INSTALLED = 3


def peer_python(peer):
    """Return the interpreter that has a peer: ADELIE_PYTHON or SKGLM_PYTHON, or else this one."""
    return os.environ.get(f"{peer.upper()}_PYTHON", sys.executable)


def peers_of(name):
    """Return the peers that solve a problem, the one to beat first."""
    if name in LASSO:
        return ["glmnet", "adelie", "skglm", "ncvreg"]
    return [{"lasso": "glmnet", "group_lasso": "adelie", "mcp": "ncvreg"}[SHAPES[name].penalty]]


def write(work, folder):
    """Write a problem as files of doubles, by columns."""
    parts = {"X": work.X, "y": work.y, "lams": work.lams}
    if not isinstance(work.X, np.ndarray):
        cells = work.X.tocoo()
        parts |= {"X": cells.data, "rows": cells.row, "columns": cells.col}
    for name, values in parts.items():
        values.T.astype(float).tofile(folder / name)


def time_penreg(work, budget):
    """Time the public call, the model's construction included."""
    penalty = work.penalty
    if penalty == "group_lasso":
        penalty = penreg.GroupLasso(np.arange(work.X.shape[1]) // GROUP_SIZE)

    def call():
        model = penreg.PenalizedGLM(work.y, work.X, family=work.family, penalty=penalty)
        return model.fit_path(lams=work.lams, progress=False)

    warnings.filterwarnings("ignore", "The path has")  # The table says so.
    call()  # Compiles, or loads the kernels.
    seconds, path = best_time(call, budget)
    return seconds, path.params.to_numpy()


def time_peer(peer, work, folder, budget):
    """Time a peer in a process of its own; return None if it is not installed."""
    if peer in R_PEERS and not shutil.which("Rscript"):
        return None
    program = (
        ["Rscript", HERE / "peers.R"] if peer in R_PEERS else [peer_python(peer), HERE / "peers.py"]
    )
    run = subprocess.run(
        [*program, peer, folder, work.family, work.penalty, str(budget)], check=False
    )
    if run.returncode == NOT_INSTALLED:
        return None
    run.check_returncode()
    result = np.fromfile(folder / "result")
    return result[0], result[2:].reshape(int(result[1]), -1)


def main():
    """Print a row for each problem and package, and then the speed-ups."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(SHAPES), help=", ".join(SHAPES))
    parser.add_argument("--peers", default=",".join(R_PEERS + PYTHON_PEERS))
    parser.add_argument("--seconds", type=float, default=3, help="how long to repeat each call")
    options = parser.parse_args()

    print(f"{'problem':16}{'package':10}{'seconds':>10}{'KKT':>9}{'ratio':>9}")
    speed_ups, absent = {}, set()
    for name in options.problems:
        work = simulate(*SHAPES[name])
        results = {"penreg": time_penreg(work, options.seconds)}
        with tempfile.TemporaryDirectory() as folder:
            write(work, Path(folder))
            for peer in (peer for peer in peers_of(name) if peer in options.peers):
                results[peer] = time_peer(peer, work, Path(folder), options.seconds)
        for package, result in results.items():
            if result is None:
                absent.add(package)
                continue
            seconds, params = result
            ratio = seconds / results["penreg"][0]
            short = "" if len(params) == len(work.lams) else f"  (only {len(params)} lams)"
            kkt = work.violation(params)
            print(f"{name:16}{package:10}{seconds:10.4f}{kkt:9.1e}{ratio:9.2f}{short}", flush=True)
            if package == peers_of(name)[0]:
                kind = "Gaussian lasso" if work.family == "gaussian" else "GLM lasso"
                kind = kind if name in LASSO else name.partition("-")[0]
                speed_ups.setdefault(f"{kind}, over {package}", []).append(ratio)
    for kind, ratios in speed_ups.items():
        mean = np.exp(np.log(ratios).mean())
        print(f"Speed-up, {kind}: geometric mean {mean:.2f}, least {min(ratios):.2f}")
    if absent:
        print("Not installed:", ", ".join(sorted(absent)))


if __name__ == "__main__":
    main()
