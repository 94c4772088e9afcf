"""R's outputs for a case: live through rpy2, or replayed from a record."""

import json
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

HERE = Path(__file__).parent
# Of a path's coefficients, every so many rows are recorded.
RECORDED_EVERY = 5


class Reference(NamedTuple):
    """Outputs, and where they come from. `rows` gives the place on the path of each of `params`."""

    outputs: dict
    version: str
    live: bool


@cache
def r_session():
    """Return R with the reference functions defined, or the reason why it cannot be had."""
    try:
        from rpy2 import robjects
    except Exception as error:  # Without R, rpy2 fails in many ways.
        return f"rpy2 or R cannot be loaded ({type(error).__name__}: {error})"
    robjects.r((HERE / "references.R").read_text())
    return robjects


@cache
def why_not_live(package):
    """Say why an R package cannot be run here, or return None if it can."""
    session = r_session()
    if isinstance(session, str):
        return session
    if not session.r(f"isTRUE(requireNamespace('{package}', quietly = TRUE))")[0]:
        return f"R has no {package}"
    return None


def live(case):
    """Run a case in R."""
    session, data = r_session(), case.data

    def to_r(array):
        vector = session.FloatVector(np.ravel(array, order="F"))
        return session.r.matrix(vector, nrow=len(array)) if np.ndim(array) == 2 else vector

    arrays = {"X": data.X, "y": data.y, **data.extras}
    session.globalenv["d"] = session.r.list(
        family=data.family, **{k: to_r(v) for k, v in arrays.items()}
    )
    result = session.r(f"{case.call}({', '.join(filter(None, ['d', case.arguments]))})")
    outputs = {name: np.array(values, dtype=float) for name, values in result.items()}
    if "params" in outputs:
        outputs["rows"] = np.arange(len(outputs["params"]))
    return Reference(outputs, session.r(f"as.character(packageVersion('{case.package}'))")[0], True)


def _record_path(package):
    return HERE / "records" / f"{package}.jsonl"


@cache
def _records(package):
    path = _record_path(package)
    lines = path.read_text().splitlines() if path.exists() else []
    return {record["case"]: record for record in map(json.loads, lines)}


def recorded(case):
    """Return the recorded outputs, or None if there are none for this call and this data."""
    record = _records(case.package).get(case.name)
    if record is None or record["call"] != [case.call, case.arguments]:
        return None
    if not np.isclose(record["data"], case.data.checksum(), rtol=1e-11, atol=0):
        return None
    outputs = {name: np.array(values) for name, values in record["outputs"].items()}
    return Reference(outputs, record["version"], False)


def record(package, references, names):
    """Record pairs of a case and its live reference. Other records stay if they are in `names`."""

    def rounded(values):
        return [rounded(row) for row in values] if np.ndim(values) else float(f"{values:.11g}")

    entries = dict(_records(package))
    for case, reference in references:
        outputs = {
            name: rounded(
                values[::RECORDED_EVERY]
                if name in ("params", "rows") and len(values) > 10
                else values
            )
            for name, values in reference.outputs.items()
        }
        entry = {
            "case": case.name,
            "version": reference.version,
            "call": [case.call, case.arguments],
        }
        entries[case.name] = entry | {"data": case.data.checksum(), "outputs": outputs}
    kept = [entries[name] for name in dict.fromkeys(names) if name in entries]
    lines = [json.dumps(entry, separators=(",", ":")) for entry in kept]
    _record_path(package).write_text("\n".join(lines) + "\n")
