"""What the summary of a mixed model says."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from penreg.base.coefficient_table import coefficient_table
from penreg.base.describe import add_data, add_likelihood, add_model, add_rows, add_selection
from penreg.base.inference_table import Request, p_text
from penreg.errors import NotAvailableError, listing, shown
from penreg.report.summary import Report, number

_LOW_WEIGHT, _MOST_NAMED = 0.5, 5


def describe(results: Any, request: Request) -> Report:
    """Return the summary of some `MixedResults`."""
    report = Report("q-Gaussian Mixed Model Results")
    add_model(report, results, family=False)
    report.model["Method"] = "REML" if results.reml else "ML"
    add_selection(report, results, show_lam=results.lam > 0)
    _add_fit(report, results)
    add_data(report, results)
    report.tables[""] = coefficient_table(report, results, request)
    report.tables["Variance components"] = _variances(results)
    _add_tails(report, results)
    dropped = [name for name in results.cov_re.index if results.params.get(name) == 0 < results.lam]
    if dropped:
        report.notes.append(
            f"The fixed effect of {listing(dropped)} is not selected, and its random effect may "
            "have absorbed it. Leave it unpenalized, with penalty_factor."
        )
    if results.singular and results._problem.reml and len(results.cov_re) > 1:
        report.cautions.append(
            "The fit is singular: a variance is zero, or a correlation is 1 in size. With few "
            "groups the intervals are then too short. Fit with reml=False, which allows for that."
        )
    elif results.singular:
        report.notes.append(
            "The fit is singular: a variance is zero, or a correlation is 1 in size. That is a "
            "valid estimate, and suggests simpler random effects."
        )
    return report


def _add_fit(report: Report, results: Any) -> None:
    design, sizes = results._design, results._problem.grouping.sizes
    add_rows(report, results, len(design.names))
    if design.groups is not None:
        report.fit["No. Groups"] = f"{len(sizes):,}"
        report.fit["Group size"] = " to ".join(
            f"{size:,.0f}" for size in np.unique([sizes.min(), sizes.max()])
        )
    report.fit["Parameters"] = f"{round(results.df_model, 2):g}"
    add_likelihood(report, results)


def _variances(results: Any) -> pd.DataFrame:
    matrix, names = results.cov_re.to_numpy(), list(map(str, results.cov_re.index))
    squares = np.append(matrix.diagonal(), results.scale)
    titles = ["variance", "std dev"] if results.q == 1 else ["scale squared", "scale"]
    table = pd.DataFrame(np.column_stack([squares, np.sqrt(squares)]), [*names, "Residual"], titles)
    blocks, roots = results._problem.blocks, np.sqrt(squares)
    for k, name in enumerate(names):
        later = np.flatnonzero(
            (blocks == blocks[k]) & (np.arange(len(names)) > k) & (roots[:-1] * roots[k] > 0)
        )
        if len(later):
            cells = {j: f"{matrix[j, k] / (roots[j] * roots[k]):.3f}" for j in later.tolist()}
            table[f"corr {name}"] = [cells.get(j, "") for j in range(len(table))]
    return table


def _add_tails(report: Report, results: Any) -> None:
    given = results._problem.tau is not None
    report.model["q"] = f"{number(results.q)} ({'given' if given else 'estimated'})"
    report.model["nu"] = number(results.nu)
    if results._estimator.psi_root is not None:
        report.notes.append(
            "The rows are one draw with a known correlation. That resists no outliers."
        )
        return
    with suppress(NotAvailableError):
        lower, upper = results.q_interval()
        above = f"to {upper:.3f}" if upper < 3 else "or more"
        report.model["95% interval of q"] = f"{lower:.3f} {above}"
        report.model["Test of q = 1, p"] = p_text(results.q_test().pvalue)
    weights = results.group_weights.sort_values(kind="stable")
    if len(low := weights[weights < _LOW_WEIGHT]):
        what = "rows" if results._design.groups is None else "groups"
        least = low.iloc[:_MOST_NAMED].items()
        named = ", ".join(f"{shown(name)} ({number(weight, 2)})" for name, weight in least)
        report.notes.append(
            f"The most down-weighted {what}, with their weights: {named}. In all, {len(low):,} of "
            f"{len(weights):,} weigh under {_LOW_WEIGHT}; see res.group_weights."
        )
