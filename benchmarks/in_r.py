"""Time an R expression on a data frame, in a process of its own."""

import shutil
import subprocess
import tempfile
from pathlib import Path

_SCRIPT = """
if (!suppressMessages(require({package}, quietly = TRUE))) quit(status = 3)
data <- read.csv("data.csv")
seconds <- c()
while (length(seconds) < 3 || sum(seconds) < 5) {{
  seconds <- c(seconds, system.time(fit <- {call})[["elapsed"]])
}}
cat(sprintf("%.10f", c(min(seconds), logLik(fit))))
"""


def time_in_r(package, call, data):
    """Return the best time of `call` and its fit's log-likelihood, or None without the package."""
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder) / "data.csv", index=False)
        (Path(folder) / "run.R").write_text(_SCRIPT.format(package=package, call=call))
        run = subprocess.run(["Rscript", "run.R"], cwd=folder, stdout=subprocess.PIPE, check=False)
    if run.returncode == 3:
        return None
    run.check_returncode()
    return tuple(map(float, run.stdout.split()))
