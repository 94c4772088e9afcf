"""The coefficients in a summary, with or without inference."""

import math
import sys
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from penreg.arrays import Indices
from penreg.base.context import RegressionContext
from penreg.base.inference import Inference
from penreg.checks import check_count, check_flag, reject_unknown
from penreg.errors import NotAvailableError
from penreg.inference.hypotheses import names_of
from penreg.losses import Cox
from penreg.losses.base import Loss
from penreg.report.summary import Report, number

_MANY = 20
_RATIOS = {"logit": "odds ratio", "log": "mean ratio", "softmax": "exp(coef)"}


class Request(NamedTuple):
    """The options of `summary`. `most` limits the rows beside the intercept."""

    inference: str | Inference | None
    options: dict[str, Any]
    exponentiate: bool
    most: int

    @classmethod
    def checked(
        cls, inference: Any, options: dict[str, Any], exponentiate: Any, max_rows: Any
    ) -> "Request":
        """Return the request of the user's options."""
        most = sys.maxsize if max_rows is None else check_count("max_rows", max_rows, 1)
        return cls(inference, options, check_flag("exponentiate", exponentiate), most)

    def ratio(self, loss: Loss) -> str | None:
        """Return what exp(coef) is called, if it is asked for."""
        return ratio_name(loss.name, loss.link) if self.exponentiate else None


def coefficient_table(report: Report, results: Any, request: Request) -> pd.DataFrame:
    """Return the table, with inference if it applies, and add its notes to the report."""
    if results._context.regression.loss.link == "softmax":
        report.notes.append(
            "No class is the reference: the differences between classes are log odds ratios."
        )
    ratio = request.ratio(results._context.regression.loss)
    if (inference := requested_inference(report, results, request)) is not None:
        return _with_inference(report, results, inference, request.most, ratio)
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
    name = results._methods.default if given == "auto" else given
    picked = name == "debiased" and not _is_whole(results) and options.get("columns") is None
    if picked and len(results.params) > _MANY:
        # The rows shown are so few of the tests that noise would look significant.
        options = {"adjust": "holm"} | options
    try:
        return results.inference(name, **options)
    except NotAvailableError as reason:
        report.notes.append(f"No inference is shown. {reason}")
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
    report: Report, results: Any, inference: Inference, most: int, ratio: str | None
) -> pd.DataFrame:
    context, places = results._context, inference._places
    if not inference._named:
        firsts = np.arange(context.regression.loss.outputs)[:, None] * len(context.labels)
        shown = firsts + shown_rows(report, results.params, context, most)
        places = shown[np.isin(shown, places)]
    could_cluster = "groups" in results._methods.registered().get(inference.method, ())
    independent = inference.method in ("debiased", "refit") and not inference._method.clustered
    if context.design.cv_groups is not None and could_cluster and independent:
        report.notes.append(
            "The folds keep cv_groups whole, but these standard errors take the rows as "
            "independent. For clustered errors, pass the same groups= to summary."
        )
    beside = not results._shares_estimates(inference)
    return inference_table(report, inference, places, beside, ratio, results._own_column)


def plain_table(report: Report, results: Any, most: int, ratio: str | None) -> pd.DataFrame:
    """Return the coefficients without inference."""
    context: RegressionContext = results._context
    loss, rows = context.regression.loss, shown_rows(report, results.params, context, most)
    table = pd.DataFrame(results.params, copy=True).rename(columns=str)
    if loss.outputs > 1:
        report.notes += ["The table shows exp(coef)."] * bool(ratio)
        return table.iloc[rows].apply(lambda logs: ratio_texts(logs, logs) if ratio else logs)
    table.columns = ["coef"]
    if ratio or isinstance(loss, Cox):
        table[ratio or "hazard ratio"] = ratio_texts(table["coef"], table["coef"])
    spreads = context.regression.columns.spread[:-1]
    table["per SD"] = table["coef"] * np.append([np.nan] * context.intercept, spreads)
    report.notes.append("'per SD' is the coefficient times the column's standard deviation.")
    return table.iloc[rows]


def ratio_name(family: str, link: str) -> str:
    """Return what the exponential of a coefficient is called."""
    if link not in _RATIOS:
        raise ValueError(
            f"With the {link} link, exp(coef) is no ratio. exponentiate= is for log and logit "
            "links, and for Cox models."
        )
    named = {"cox": "hazard ratio", "poisson": "rate ratio", "binomial": "risk ratio"}
    return named.get(family, _RATIOS[link]) if link == "log" else _RATIOS[link]


def ratio_texts(logs: Any, resolutions: Any) -> list[str]:
    """Write exp(logs), with enough digits to show a change of `resolutions` in the logs."""
    with np.errstate(all="ignore"):
        ratios, decimals = np.exp(np.asarray(logs)), -np.floor(np.log10(np.abs(resolutions)))
    digits = np.clip(np.nan_to_num(np.asarray(decimals), nan=0, posinf=0) + 2, 4, 15).astype(int)
    return [number(ratio, count) for ratio, count in zip(ratios, digits.tolist(), strict=True)]


def p_text(value: float) -> str:
    """Write a p-value."""
    return "" if math.isnan(value) else f"{value:.3f}" if value >= 0.0005 else "<0.001"


def inference_table(
    report: Report,
    inference: Inference,
    places: Indices,
    penalized: bool,
    ratio: str | None,
    own_column: str = "penalized",
) -> pd.DataFrame:
    """Return the rows of some coefficients, and add the method's notes to the report.

    With `penalized`, the fit's own coefficients stand beside the method's estimates.
    """
    table, alpha = inference._table(places), inference.alpha
    letter = "t" if math.isfinite(inference.df_resid) else "z"
    with np.errstate(over="ignore"):
        scaled: Any = partial(ratio_texts, resolutions=table["std_err"]) if ratio else np.asarray
        columns: dict[str, Any] = {}
        if penalized:
            columns[own_column] = scaled(inference._fitted.iloc[places])
        columns[ratio or ("estimate" if penalized else "coef")] = scaled(table["estimate"])
        columns["SE of log" if ratio else "std err"] = table["std_err"]
        columns[letter] = ["" if math.isnan(t) else f"{t:.2f}" for t in table["statistic"]]
        columns["p"] = table["pvalue"].map(p_text)
        if inference.adjust:
            columns["p adj"] = table["pvalue_adj"].map(p_text)
        columns[f"[{alpha / 2:g}"] = scaled(table["lower"])
        columns[f"{1 - alpha / 2:g}]"] = scaled(table["upper"])
    report.model["Inference"] = inference._method.title
    report.notes += inference.notes
    report.notes += filter(None, [inference._fragility(places)])
    if inference.adjust:
        family = inference._family
        report.notes.append(
            f"'p adj' allows for all {len(family):,} tests by the {inference.adjust} method"
            + ("." if np.isin(family, places).all() else ", with those not shown counted as 1.")
        )
    if table["pvalue"].isna().any():
        report.notes.append(
            "A blank row is a coefficient that the data does not determine: its column is "
            "constant, or a combination of others."
        )
    values = {name: np.asarray(column) for name, column in columns.items()}
    return pd.DataFrame(values, index=names_of(table.index))
