"""Run R code on some data, in a process of its own."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

_FRAME = """
if (!suppressMessages(require({package}, quietly = TRUE))) quit(status = 3)
read <- function(name) readBin(name, "double", file.size(name) / 8)
{script}
writeBin(as.numeric(result), "result")
"""
_TIMING = """
data <- read.csv("data")
seconds <- c()
while (length(seconds) < 3 || sum(seconds) < 5) {{
  seconds <- c(seconds, system.time(fit <- {call})[["elapsed"]])
}}
result <- c(min(seconds), logLik(fit))
"""


def run_r(package, script, **inputs):
    """Return the script's `result`, or None without the package. Each input becomes a file."""
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for label, value in inputs.items():
            if hasattr(value, "to_csv"):
                value.to_csv(folder / label, index=False)
            else:
                np.ravel(value, order="F").astype(float).tofile(folder / label)
        (folder / "run.R").write_text(_FRAME.format(package=package, script=script))
        run = subprocess.run(["Rscript", "run.R"], cwd=folder, stdout=subprocess.PIPE, check=False)
        if run.returncode == 3:
            return None
        run.check_returncode()
        return np.fromfile(folder / "result")


def time_in_r(package, call, data):
    """Return the best time of `call` and its fit's log-likelihood, or None without the package."""
    result = run_r(package, _TIMING.format(call=call), data=data)
    return None if result is None else tuple(result)
