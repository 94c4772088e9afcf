"""The coefficients in a summary, with or without inference."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Indices
from penreg.base.context import RegressionContext
from penreg.base.inference import Inference
from penreg.base.inference_table import Request, inference_table, ratio_name, ratio_texts
from penreg.checks import reject_unknown
from penreg.errors import NotAvailableError
from penreg.inference.registry import TABLE_OPTIONS
from penreg.losses import Cox
from penreg.report.summary import Report

_MANY = 20


def coefficient_table(report: Report, results: Any, request: Request) -> pd.DataFrame:
    """Return the table, with inference if it applies, and add its notes to the report."""
    if results._context.regression.loss.link == "softmax":
        report.notes.append(
            "No class is the reference: the differences between classes are log odds ratios."
        )
    ratio = request.ratio(results._context.regression.loss)
    if (inference := requested_inference(report, results, request)) is not None:
        return _with_inference(report, results, inference, request)
    if request.inference is None and is_penalized(results):
        report.notes.append("The usual standard errors do not apply to penalized coefficients.")
    return plain_table(report, results, request.most, ratio)


def requested_inference(report: Report, results: Any, request: Request) -> Inference | None:
    """Return the inference that a summary asks for. If it does not apply, a note says why."""
    given, options = request.inference, request.options
    if not isinstance(given, str):
        reject_unknown("summary, without the name of a method,", options, [], advise=False)
        if isinstance(given, Inference):
            given._require_fit(results._flat_params)
        elif given is not None:
            raise TypeError(
                "inference must be a method's name, the result of inference(), or None."
            )
        return given
    methods = results._methods
    names = (
        [given] if given != "auto" else methods.for_summary if request.fcr else [methods.default]
    )
    # An option can name its method, as n_draws does.
    fitting = [
        name for name in names[:-1] if {*options} <= {*TABLE_OPTIONS, *methods.registered()[name]}
    ]
    for name in fitting:
        with suppress(NotAvailableError):
            return results.inference(name, **options)
    picked = names[-1] == "debiased" and not _is_whole(results) and options.get("columns") is None
    if picked and not request.fcr and len(results.params) > _MANY:
        # The rows shown are so few of the tests that noise would look significant.
        options = {"adjust": "holm"} | options
    try:
        return results.inference(names[-1], **options)
    except NotAvailableError as reason:
        report.cautions.append(f"No inference is shown. {reason}")
        return None


def is_penalized(results: Any) -> bool:
    """Say whether the results have a positive `lam`."""
    return bool(getattr(results, "lam", 0) > 0)


def _is_whole(results: Any) -> bool:
    """Say whether the fit is the unpenalized one on all the columns."""
    return results._own_column == "penalized" and not is_penalized(results)


def shown_rows(report: Report, params: Any, context: RegressionContext, most: int) -> Indices:
    """Return the places of the intercept and of the selected columns, or of the largest."""
    first = int(context.intercept)
    slopes = pd.DataFrame(params).to_numpy()[first:]
    rows = np.flatnonzero(slopes.any(axis=1))
    if len(rows) > most:
        report.notes.append(
            f"The {most} largest of the {len(rows):,} selected coefficients are shown, by "
            "size. See params, or summary(max_rows=None), for all."
        )
        sizes = np.linalg.norm(slopes[rows] * context.regression.columns.spread[rows, None], axis=1)
        rows = rows[np.argsort(-sizes, kind="stable")[:most]]
    return np.append(np.arange(first), first + rows)


def _with_inference(
    report: Report, results: Any, inference: Inference, request: Request
) -> pd.DataFrame:
    context, places = results._context, inference._places
    if not inference._named:
        firsts = np.arange(context.regression.loss.outputs)[:, None] * len(context.labels)
        shown = firsts + shown_rows(report, results.params, context, request.most)
        places = shown[np.isin(shown, places)]
    could_cluster = "groups" in results._methods.registered().get(inference.method, ())
    independent = inference.method in ("debiased", "refit") and not inference._method.clustered
    if context.design.cv_groups is not None and could_cluster and independent:
        report.cautions.append(
            "The folds keep cv_groups whole, but these standard errors take the rows as "
            "independent. For clustered errors, pass the same groups= to summary."
        )
    elif context.design.cv_groups is not None and inference.method == "selective":
        report.cautions.append(
            "The folds keep cv_groups whole, but selective inference takes the rows as "
            "independent. For clustered errors, use the default method with groups=."
        )
    return inference_table(report, results, inference, places, request)


def plain_table(report: Report, results: Any, most: int, ratio: str | None) -> pd.DataFrame:
    """Return the coefficients without inference."""
    context: RegressionContext = results._context
    loss, rows = context.regression.loss, shown_rows(report, results.params, context, most)
    shown = results.params.iloc[rows]
    with np.errstate(over="ignore"):
        report.add_coefficients(np.exp(shown) if ratio else shown)
    table = pd.DataFrame(results.params, copy=True).rename(columns=str)
    if loss.outputs > 1:
        report.notes += ["The table shows exp(coef)."] * bool(ratio)
        return table.iloc[rows].apply(lambda logs: ratio_texts(logs, logs) if ratio else logs)
    table.columns = ["coef"]
    if ratio or isinstance(loss, Cox):
        table[ratio or ratio_name(loss.name, loss.link)] = ratio_texts(table["coef"], table["coef"])
    spreads = context.regression.columns.spread[:-1]
    table["per SD"] = table["coef"] * np.append([np.nan] * context.intercept, spreads)
    report.notes.append("'per SD' is the coefficient times the column's standard deviation.")
    return table.iloc[rows]
