"""What the summary of a shadow model says."""

from contextlib import suppress

import numpy as np
import pandas as pd

from penreg.base.coefficient_table import Request, requested_inference, shown_rows
from penreg.base.describe import add_choice, add_data, add_model, add_rows
from penreg.base.inference_table import inference_table
from penreg.errors import NotAvailableError, shown
from penreg.models.shadow.results import ShadowResults
from penreg.report.summary import Report, number
from penreg.report.tables import TextSummary


def describe(results: ShadowResults, request: Request) -> TextSummary:
    """Return the summary."""
    context, report = results._context, Report("Shadow Variable Regression Results")
    add_model(report, results, context.outcome)
    del report.model["Family"]
    level = "" if context.event is None else f" = {shown(context.event)}"
    report.model["Shadow"] = context.shadow_name + level
    report.model["Shadow model"] = "logistic" if context.estimator.shadow.logistic else "gaussian"
    add_choice(
        report,
        results,
        results._selection,
        len(results._fits),
        "deviance",
        show_lam=results.lam > 0,
    )
    _add_fit(report, results)
    add_data(report, results, context.outcome, other_weights="sampling weights")
    table = _coefficients(report, results, request)
    report.notes += results._diagnostics
    report.notes.append(
        "The coefficients adjust for the shadow variable. They hold only if it says nothing of "
        "whether the response is missing, given the response and the predictors; the data cannot "
        "confirm that. 'complete' is least squares on the complete rows. The intercept is not "
        "identified."
    )
    if not (results.missing_share or results._design.dropped):
        report.notes.append("No response is missing, so least squares is right, and more precise.")
    return report.summary(table)


def _add_fit(report: Report, results: ShadowResults) -> None:
    add_rows(report, results, results._design)
    report.fit["With a response"] = f"{results.n_complete:,}"
    report.fit["Response missing"] = f"{results.missing_share:.1%}"
    all_pairs = results.n_complete * (results.n_complete - 1) // 2
    report.fit["Pairs" if results.n_pairs == all_pairs else "Pairs (a subset)"] = (
        f"{results.n_pairs:,}"
    )
    report.fit["Shadow coef"] = number(results.shadow_coef)
    with suppress(NotAvailableError):
        weak = " (weak)" * results.weak_shadow
        report.fit["Shadow strength, z"] = f"{results.shadow_strength:.2f}{weak}"


def _coefficients(report: Report, results: ShadowResults, request: Request) -> pd.DataFrame:
    inference, outcome = requested_inference(report, results, request), results._context.outcome
    first = int(outcome.estimator.intercept)
    if inference is not None and inference._named:
        rows = inference._places
    else:
        padded = np.append(np.zeros(first), results.params)[:, None]
        rows = shown_rows(report, padded, outcome, request.most)[first:] - first
    if inference is None:
        table = results.params.iloc[rows].to_frame("coef")
    else:
        beside = results.lam > 0 and inference.method != "perturbation"
        table = inference_table(report, inference, rows, beside, None)
    table.insert(0, "complete", results.complete_case["estimate"].to_numpy()[rows])
    return table
