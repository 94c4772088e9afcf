"""Compare the designs of random formulas with R's ``model.matrix``."""

import argparse
import io
import json
import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from penreg import PenregWarning
from penreg.design.design import Sides
from penreg.design.from_formula import FormulaSource
from validation.formula_generator import formulas, table

RECORD = Path(__file__).parents[1] / "tests" / "design" / "model_matrices.jsonl"
TRAINING_ROWS, NEW_ROWS = 30, 6
SAME, RECODED, WARNED, REFUSED, DIFFERS = (
    "same columns",
    "same column space",
    "larger model, with a warning",
    "refused",
    "DIFFERS",
)


def run_in_r(seed, count):
    """Return the tables as CSV, and R's matrices for `count` formulas that R accepts."""
    tables = {
        "training": table(seed, TRAINING_ROWS).to_csv(index=False),
        "new": table(seed + 1, NEW_ROWS).to_csv(index=False),
    }
    texts = list(islice(formulas(seed), count + count // 4 + 10))
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in ("training", "new", "formulas")]
        for path, text in zip(paths, [*tables.values(), "\n".join(texts) + "\n"], strict=True):
            path.write_text(text)
        command = ["Rscript", Path(__file__).with_suffix(".R"), *paths]
        lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    cases = [
        {"formula": text, **json.loads(line)}
        for text, line in zip(texts, lines.splitlines(), strict=True)
    ]
    return tables, [case for case in cases if case["training"]][:count]


def recorded():
    """Return what `run_in_r` gave when the record was made."""
    tables, *cases = map(json.loads, RECORD.read_text().splitlines())
    return tables, cases


def _frame(text):
    rows = pd.read_csv(io.StringIO(text), parse_dates=["d"])
    return rows.assign(f=pd.Categorical(rows.f, ["low", "mid", "high"]))


def _rank(matrix):
    sizes = np.abs(matrix).max(axis=0, initial=0)
    matrix = matrix[:, sizes > 1e-12] / sizes[sizes > 1e-12]
    return np.linalg.matrix_rank(matrix, tol=1e-8) if matrix.size else 0


def _close(ours, theirs):
    return np.allclose(ours, theirs, rtol=1e-9, atol=1e-10)


def _same_columns(ours, theirs):
    """Say whether two matrices differ only in the order of their columns."""
    left = list(theirs.T)
    for column in ours.T:
        place = next((j for j, other in enumerate(left) if _close(column, other)), None)
        if place is None:
            return False
        del left[place]
    return not left


def verdict(tables, case):
    """Compare a formula's rows, offset and columns with R's, on the training and the new rows."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PenregWarning)
        try:
            source = FormulaSource(case["formula"], _frame(tables["training"]), None)
            design = source.design(Sides(), "drop")
            parts = [(design.origin.rows, design.matrix, design.offset, case["training"])]
            # R fails on new rows where it learns a term again, as it does the breaks of cut(x, 3).
            if case["new"]:
                new = design.encoder.encode(_frame(tables["new"]), None, "raise")
                parts.append((new.rows, new.matrix, new.offset, case["new"]))
        except ValueError as error:
            return REFUSED, str(error)
    ours, theirs = [], []
    for rows, matrix, offset, in_r in parts:
        if rows.tolist() != in_r["rows"] or not _close(offset, in_r["offset"] or 0):
            return DIFFERS, "rows or offset"
        ours.append(np.c_[np.ones((len(rows), int(design.intercept))), matrix])
        theirs.append(np.reshape(in_r["columns"], (len(in_r["columns"]), len(rows))).T)
    ours, theirs = np.vstack(ours), np.vstack(theirs)
    told = any("smaller model" in str(one.message) for one in caught)
    if _same_columns(ours, theirs) and not told:
        return SAME, ""
    both = _rank(np.c_[ours, theirs])
    if told and both == _rank(ours) and ours.shape[1] > _rank(theirs):
        return WARNED, ""
    # Only an interaction with a factor can be coded in two ways.
    has_factor = any(one.levels is not None for one in design.encoder.coding.variables.values())
    if has_factor and design.interactions and not told and both == _rank(ours) == _rank(theirs):
        return RECODED, ""
    return DIFFERS, f"{ours.shape[1]} columns, and {theirs.shape[1]} in R"


def main():
    """Print the formulas that are refused or differ, and the counts. Return 1 if any differs."""
    parser = argparse.ArgumentParser(prog="python -m validation.formulas", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=400)
    parser.add_argument("--record", action="store_true", help="replace the record of the tests")
    options = parser.parse_args()
    tables, cases = run_in_r(options.seed, options.count)
    if options.record:
        lines = (json.dumps(one, separators=(",", ":")) + "\n" for one in (tables, *cases))
        RECORD.write_text("".join(lines))
    counts = Counter()
    for case in cases:
        result, reason = verdict(tables, case)
        counts[result] += 1
        if reason:
            print(f"{result}: {case['formula']}\n    {reason}")
    for result, count in counts.most_common():
        print(f"{count:6} {result}")
    print(f"{sum(bool(case['new']) for case in cases):6} were also compared on new rows")
    return int(DIFFERS in counts)


if __name__ == "__main__":
    sys.exit(main())
