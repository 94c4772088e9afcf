"""A summary in the form of statsmodels' ``summary2``, whose tables are data frames."""

from typing import Any

import numpy as np
import pandas as pd

from penreg.report.tables import TextSummary


def as_summary2(summary: TextSummary, float_format: str) -> Any:
    """Return the header, the printed rows of coefficients as numbers, and the notes."""
    from statsmodels.iolib.summary2 import Summary

    parts, frame = summary.parts(), summary.coefficients()
    (head, _, _, title), *others = parts["tables"]
    if frame["estimate"].isna().all():
        table = frame[["penalized"]].set_axis(["Coef."], axis=1)
    else:
        heads = next(rows[0] for rows, *_ in others if {"t", "z"} & {*rows[0]})
        letter = "t" if "t" in heads else "z"
        errors = frame.get("std_err_adj", frame["std_err"])
        columns = {"Coef.": frame["estimate"], "Std.Err.": errors}
        columns[letter] = frame["estimate"] / errors
        columns["FCR p" if "FCR p" in heads else f"P>|{letter}|"] = frame["pvalue"]
        columns |= {heads[-2]: frame["lower"], heads[-1]: frame["upper"]}
        if not np.allclose(
            frame["penalized"].where(errors.notna()),
            frame["estimate"].where(errors.notna()),
            rtol=1e-5,
            atol=0,
            equal_nan=True,
        ):
            columns[heads[1].capitalize()] = frame["penalized"]
        table = pd.DataFrame(columns)
    found = Summary()
    found.add_title(title)
    found.add_array(np.array(head), align="l")
    found.add_df(table, float_format=float_format)
    for k, note in enumerate(parts["notes"], 1):
        found.add_text(f"[{k}] {note}")
    return found
