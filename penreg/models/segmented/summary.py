"""What the summary of a segmented regression says."""

import math
from typing import Any

import numpy as np
import pandas as pd

from penreg.base.coefficient_table import Request, shown_rows
from penreg.base.describe import add_convergence, add_data, add_rows
from penreg.errors import listing
from penreg.models.segmented.results import SegmentedResults
from penreg.report.summary import Report, number
from penreg.report.tables import TextSummary


def doubts_of(results: SegmentedResults) -> list[str]:
    """Return what deserves doubt."""
    doubts = []
    if results.grid["twins"].loc[results.n_segments, results.n_components]:
        doubts.append(
            "Two neighbouring segments hardly differ in their regression, so the change point "
            "between them means little. Let n_segments include fewer."
        )
    values, counts = np.unique(results._context.estimator.loss.y, return_counts=True)
    if results.n_segments > 1 and counts.max() > max(0.2 * results.nobs, 3):
        doubts.append(
            f"The response is {values[counts.argmax()]:g} in {counts.max() / results.nobs:.0%} of "
            "the rows. The model is for a continuous response, and takes a chance run of equal "
            "values for a segment with no error. Raise min_size, or sum over longer times."
        )
    strong = max(0.3, 3 / math.sqrt(results.nobs))
    if results.n_segments > 1 and results.autocorrelation > strong:
        doubts.append(
            f"The residuals have an autocorrelation of {results.autocorrelation:.2f}, and such "
            "errors look like segments. Add the lagged response, or take differences."
        )
    return doubts


def describe(results: SegmentedResults, max_rows: int | None) -> TextSummary:
    """Return the summary."""
    report, context = Report("Segmented Regression Results"), results._context
    most = Request.checked(None, {}, False, max_rows).most
    report.model["Dep. Variable"] = context.design.response.name
    report.model["Model"] = type(results.model).__name__
    for fact, name in (("Segments", "n_segments"), ("Components", "n_components")):
        tried, chosen = results.grid.index.unique(name).to_list(), getattr(results, name)
        report.model[fact] = f"{chosen} of {listing(tried)}" if len(tried) > 1 else str(chosen)
        ends = chosen == tried[-1] > tried[0]
        if ends and (name == "n_segments" or chosen < context.estimator.base.allowed[:-1].sum()):
            report.notes.append(f"The best {name} is the largest tried.")
    report.model["Chosen by"] = (
        str(context.options.lam).upper() if len(results.grid) > 1 else "user"
    )
    report.model["lam"] = f"{results.lam:g}"
    add_convergence(report, results)
    add_rows(report, results, context.design)
    report.fit["Log-Likelihood"] = f"{results.llf:.2f}"
    for name in dict.fromkeys(["icomp", "aic", "caic", str(context.options.lam)]):
        report.fit[name.upper()] = f"{getattr(results, name):.2f}"
    report.notes.append(
        "'coef' is in the units of the data. The PCs are the loadings of the standardized columns."
    )
    report.notes += doubts_of(results)
    add_data(report, results, context)
    blocks = {}
    for k, first, last, rows, _, sigma in results.segments.itertuples():
        table = results.params[[k]].set_axis(["coef"], axis=1)
        for component in range(results.n_components):
            table[f"PC{component}"] = results.loadings[k, component]
        shown = table.iloc[shown_rows(report, table[["coef"]].to_numpy(), context, most)]
        span = f"{_time_text(first)} to {_time_text(last)}"
        blocks[f"Segment {k}: {span}, {rows:,} rows, sigma {number(sigma, 3)}"] = shown
    return report.summary(blocks)


def _time_text(time: Any) -> str:
    if isinstance(time, pd.Timestamp) and time == time.normalize():
        return str(time.date())
    return f"{time:.10g}" if isinstance(time, float) else str(time)
