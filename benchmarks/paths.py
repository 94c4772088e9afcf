"""Time lasso paths beside the peers that are installed, and check every solution."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import penreg
from benchmarks.peers import best_time
from benchmarks.workloads import SHAPES, simulate

HERE = Path(__file__).parent
R_PEERS, PYTHON_PEERS = ("glmnet", "ncvreg"), ("adelie", "skglm")
NOT_INSTALLED = 3


def peer_python(peer):
    """Return the interpreter that has a peer: ADELIE_PYTHON or SKGLM_PYTHON, or else this one."""
    return os.environ.get(f"{peer.upper()}_PYTHON", sys.executable)


def time_penreg(work, budget):
    """Time the public call, the model's construction included."""

    def call():
        model = penreg.PenalizedGLM(work.y, work.X, family=work.family)
        return model.fit_path(lams=work.lams, progress=False)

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
    run = subprocess.run([*program, peer, folder, work.family, str(budget)], check=False)
    if run.returncode == NOT_INSTALLED:
        return None
    run.check_returncode()
    result = np.fromfile(folder / "result")
    return result[0], result[1:].reshape(-1, work.X.shape[1] + 1)


def main():
    """Print a row for each problem and package, and then the speed-ups over glmnet."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(SHAPES), help=", ".join(SHAPES))
    parser.add_argument("--peers", default=",".join(R_PEERS + PYTHON_PEERS))
    parser.add_argument("--seconds", type=float, default=3, help="how long to repeat each call")
    options = parser.parse_args()

    print(f"{'problem':12}{'package':10}{'seconds':>10}{'KKT':>9}{'ratio':>9}")
    over_glmnet, absent = {}, set()
    for name in options.problems:
        work = simulate(*SHAPES[name])
        results = {"penreg": time_penreg(work, options.seconds)}
        with tempfile.TemporaryDirectory() as folder:
            for part in ("X", "y", "lams"):
                getattr(work, part).T.tofile(Path(folder) / part)
            for peer in filter(None, options.peers.split(",")):
                results[peer] = time_peer(peer, work, Path(folder), options.seconds)
        for package, result in results.items():
            if result is None:
                absent.add(package)
                continue
            seconds, params = result
            ratio = seconds / results["penreg"][0]
            short = "" if len(params) == len(work.lams) else f"  (only {len(params)} lams)"
            kkt = work.violation(params[:, 0], params[:, 1:].T)
            print(f"{name:12}{package:10}{seconds:10.4f}{kkt:9.1e}{ratio:9.2f}{short}", flush=True)
            if package == "glmnet":
                kind = "Gaussian" if work.family == "gaussian" else "GLM"
                over_glmnet.setdefault(kind, []).append(ratio)
    for kind, ratios in over_glmnet.items():
        mean = np.exp(np.log(ratios).mean())
        print(f"{kind} speed-up over glmnet: geometric mean {mean:.2f}, least {min(ratios):.2f}")
    if absent:
        print("Not installed:", ", ".join(sorted(absent)))


if __name__ == "__main__":
    main()
