"""The part of a summary that shows inference, for any model."""

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Indices
from penreg.base.inference import Inference
from penreg.inference.hypotheses import names_of
from penreg.report.summary import Report, number

_RATIOS = {"logit": "odds ratio", "log": "mean ratio", "softmax": "exp(coef)"}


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
