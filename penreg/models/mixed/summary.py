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
    _add_effects(report, results, request)
    _add_tails(report, results)
    return report


def describe_generalized(results: Any, request: Request) -> Report:
    """Return the summary of some `GLMMResults`."""
    report, points = Report("Generalized Linear Mixed Model Results"), results._estimator.points
    add_model(report, results)
    report.model["Method"] = "Laplace" if points == 1 else f"quadrature, {points} points"
    add_selection(report, results, show_lam=results.lam > 0)
    _add_effects(report, results, request)
    with suppress(NotAvailableError):
        report.fit["Theta"] = number(results.theta)
    return report


def _add_effects(report: Report, results: Any, request: Request) -> None:
    _add_fit(report, results)
    add_data(report, results)
    report.tables[""] = coefficient_table(report, results, request)
    report.tables["Variance components"] = _variances(results)
    names = [] if results._design.random is None else dict.fromkeys(results._design.random.names)
    dropped = [name for name in names if results.params.get(name) == 0 < results.lam]
    if dropped:
        report.notes.append(
            f"The fixed effect of {listing(dropped)} is not selected, and its random effect may "
            "have absorbed it. Leave it unpenalized, with penalty_factor."
        )
    if (
        results.singular
        and results._problem.reml
        and len(results._problem.blocks) > max(len(results._factors), 1)
    ):
        report.cautions.append(
            "The fit is singular: a variance is zero, or a correlation is 1 in size. With few "
            "groups the intervals are then too short. Fit with reml=False, which allows for that."
        )
    elif results.singular:
        report.notes.append(
            "The fit is singular: a variance is zero, or a correlation is 1 in size. That is a "
            "valid estimate, and suggests simpler random effects."
        )
    if results._estimator.is_crossed:
        report.notes.append(
            "The factors are crossed: a label means the same group wherever it occurs. If labels "
            "start anew within each group of another factor, write (1 | outer/inner)."
        )


def _add_fit(report: Report, results: Any) -> None:
    design, sizes = results._design, results._problem.grouping.sizes
    add_rows(report, results, len(design.names))
    if len(results._factors) > 1:
        report.fit |= {f"Groups, {one.name}": f"{len(one.levels):,}" for one in results._factors}
    elif design.groups is not None:
        report.fit["No. Groups"] = f"{len(sizes):,}"
        report.fit["Group size"] = " to ".join(
            f"{size:,.0f}" for size in np.unique([sizes.min(), sizes.max()])
        )
    report.fit["Parameters"] = f"{round(results.df_model, 2):g}"
    add_likelihood(report, results)


def _variances(results: Any) -> pd.DataFrame:
    factors, rows = results._factors, dict[str, dict[str, Any]]()
    titles = (
        ["variance", "std dev"] if getattr(results, "q", 1) == 1 else ["scale squared", "scale"]
    )
    for factor in factors:
        matrix, names = results._block(factor), list(map(str, results._names(factor)))
        blocks, roots = results._problem.blocks[factor.effects], np.sqrt(matrix.diagonal())
        for j, name in enumerate(names):
            row = dict(zip(titles, [matrix[j, j], roots[j]], strict=True))
            for k in np.flatnonzero((blocks == blocks[j]) & (roots * roots[j] > 0))[: j + 1]:
                if k < j:
                    row[f"corr {names[k]}"] = f"{matrix[j, k] / (roots[j] * roots[k]):.3f}"
            rows[f"{name} | {factor.name}" if len(factors) > 1 else name] = row
    if hasattr(results, "scale"):
        rows["Residual"] = dict(zip(titles, [results.scale, results.scale**0.5], strict=True))
    table = pd.DataFrame(list(rows.values()), list(rows))
    return table.fillna(dict.fromkeys(table.columns[2:], ""))


def _add_tails(report: Report, results: Any) -> None:
    if results._estimator.is_crossed:
        report.model["q"] = "1 (crossed factors)"
        report.notes.append("Crossed factors leave no independent groups, so q is 1: Gaussian.")
        return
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
