"""The rows of a summary that show inference, with control of their false coverage rate."""

import math
import sys
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from penreg.arrays import Indices
from penreg.base.context import RegressionContext
from penreg.base.inference import Inference
from penreg.checks import check_count, check_flag
from penreg.inference.debiased import CHOSEN_BEFORE
from penreg.inference.hypotheses import names_of
from penreg.losses import Cox, Loss
from penreg.report.summary import FRAME_COLUMNS, Report, number

_RATIOS = {"logit": "odds ratio", "log": "mean ratio", "softmax": "exp(coef)"}
_SCALED = ["penalized", "estimate", "lower", "upper"]
# These methods speak of the model of all the columns, whichever were selected.
_OF_THE_FULL_MODEL = ("debiased", "sandwich", "fieller")


class Request(NamedTuple):
    """The options of `summary`. `most` limits the rows beside the intercept."""

    inference: str | Inference | None
    options: dict[str, Any]
    exponentiate: bool
    most: int
    fcr: bool

    @classmethod
    def checked(
        cls,
        inference: Any,
        options: dict[str, Any],
        exponentiate: Any,
        max_rows: Any,
        fcr: Any = True,
    ) -> "Request":
        """Return the request of the user's options."""
        most = sys.maxsize if max_rows is None else check_count("max_rows", max_rows, 1)
        return cls(
            inference,
            options,
            check_flag("exponentiate", exponentiate),
            most,
            check_flag("fcr", fcr),
        )

    def ratio(self, loss: Loss) -> str | None:
        """Return what exp(coef) is called, if it is asked for."""
        return ratio_name(loss.name, loss.link) if self.exponentiate else None


def ratio_name(family: str, link: str) -> str:
    """Return what the exponential of a coefficient is called."""
    if link not in _RATIOS:
        raise ValueError(
            f"With the {link} link, exp(coef) is no ratio. exponentiate= is for log and logit "
            "links, and for Cox models."
        )
    named = {"cox": "hazard ratio", "fine_gray": "subhazard ratio", "binomial": "risk ratio"}
    named |= dict.fromkeys(["poisson", "quasipoisson", "negative_binomial"], "rate ratio")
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


def _control_fcr(
    report: Report, results: Any, inference: Inference, places: Indices, table: pd.DataFrame
) -> bool:
    """Widen the intervals of the selected rows (Benjamini and Yekutieli 2005), if any need it."""
    context: RegressionContext = results._context
    factors, varies = context.regression.factors, context.regression.columns.usable[:-1]
    of_columns = np.append(
        np.zeros(int(context.intercept), bool), varies & (factors > 0) & (factors < np.inf)
    )
    candidates = np.tile(of_columns, len(results._values))
    chosen, count = candidates[places], int(candidates.sum())
    if not 0 < chosen.sum() < count:
        return False
    share, alpha = chosen.sum() / count, inference.alpha
    method = inference._method.for_selected_rows()
    table.loc[chosen, ["lower", "upper"]] = method.intervals(places[chosen], alpha * share).T
    table.loc[chosen, "pvalue"] = np.minimum(method.tests(places[chosen]).pvalue / share, 1.0)
    few = ""
    if method is not inference._method:
        what = "events" if isinstance(context.regression.loss, Cox) else "rows"
        wider = f", and {method.widening:.2f} times the standard error" * (method.widening > 1)
        few = f" As {what} are few, they take t with {method.df:.0f} df{wider}."
    level = (
        f"{100 * (1 - alpha * share):.{max(1 - math.floor(math.log10(100 * alpha * share)), 0)}f}"
    )
    report.notes.append(
        f"The p-values and intervals allow for selecting {chosen.sum():,} of {count:,} "
        f"coefficients: each of those has the level {level}%, for a false coverage rate (FCR) of "
        f"{100 * alpha:g}%.{few} For the unadjusted ones, use fcr=False."
    )
    return True


def inference_table(
    report: Report, results: Any, inference: Inference, places: Indices, request: Request
) -> pd.DataFrame:
    """Return the rows of some coefficients as they are printed, and add the rest to the report."""
    method, table = inference._method, inference._table(places)
    table["penalized"] = results.params.to_numpy().T.ravel()[places]
    selected = request.fcr and not inference._named and inference.method in _OF_THE_FULL_MODEL
    controlled = selected and _control_fcr(report, results, inference, places, table)
    report.model["Inference"], report.inference = method.title, inference
    report.cautions += [*method.cautions, *filter(None, [inference._fragility(places)])]
    report.cautions += method.checks(places) if results._context.has_rows else []
    unsaid = [CHOSEN_BEFORE] if selected or inference._named else []
    report.notes += [note for note in inference.notes if note not in unsaid]
    if inference.adjust:
        family = inference._family
        report.notes.append(
            f"'p adj' allows for all {len(family):,} tests by the {inference.adjust} method"
            + ("." if np.isin(family, places).all() else ", with those not shown counted as 1.")
        )
    if method.clustered and (table["std_err"].isna() & table["estimate"].notna()).any():
        report.notes.append("A cluster's own effect has no clustered standard error.")
    elif table["pvalue"].isna().sum() > len(results.aliased) * len(results._values):
        report.notes.append(
            "A blank row is a coefficient that the data does not determine: its column is "
            "constant, or a combination of others."
        )
    ratio = request.ratio(results._context.regression.loss)
    frame = table.filter([*FRAME_COLUMNS, "pvalue_adj", "std_err_adj", "df"]).copy()
    if ratio:
        with np.errstate(over="ignore"):
            frame[_SCALED] = np.exp(frame[_SCALED])
    report.coefficients = frame
    if "df" in table and _is_widened(table):
        report.notes.append("The tests and intervals use 'adj SE', which has REML's variances.")
    own = None if results._shares_estimates(inference) else results._own_column
    return _printed(table, inference, own, ratio, controlled)


def _is_widened(table: pd.DataFrame) -> bool:
    return bool((table["std_err_adj"] > 1.005 * table["std_err"]).any())


def _printed(
    table: pd.DataFrame, inference: Inference, own: str | None, ratio: str | None, fcr: bool
) -> pd.DataFrame:
    """Name and format the columns. `own` heads the fit's coefficients, if they are shown."""
    scaled: Any = partial(ratio_texts, resolutions=table["std_err"]) if ratio else np.asarray
    columns: dict[str, Any] = {} if own is None else {own: scaled(table["penalized"])}
    columns[ratio or ("coef" if own is None else "estimate")] = scaled(table["estimate"])
    columns["SE of log" if ratio else "std err"], statistics = table["std_err"], table["statistic"]
    if "df" in table:
        if _is_widened(table):
            columns["adj SE"] = table["std_err_adj"]
            statistics = table["estimate"] / table["std_err_adj"]
        columns["df"] = ["" if math.isnan(df) else f"{df:.1f}" for df in table["df"]]
    letter = "t" if math.isfinite(inference.df_resid) else "z"
    columns[letter] = ["" if math.isnan(t) else f"{t:.2f}" for t in statistics]
    columns["FCR p" if fcr else "p"] = table["pvalue"].map(p_text)
    if inference.adjust:
        columns["p adj"] = table["pvalue_adj"].map(p_text)
    half = inference.alpha / 2
    heads = ("FCR lower", "FCR upper") if fcr else (f"[{half:g}", f"{1 - half:g}]")
    columns |= {
        head: scaled(table[end]) for head, end in zip(heads, ["lower", "upper"], strict=True)
    }
    values = {name: np.asarray(column) for name, column in columns.items()}
    return pd.DataFrame(values, index=names_of(table.index))
