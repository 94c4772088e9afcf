"""What a file holds of a fit: its attributes, its summaries, its inference and its predictor."""

from contextlib import suppress
from dataclasses import replace
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd

from penreg.base.inference import Inference
from penreg.errors import NotAvailableError, warnings_muted
from penreg.inference.method import Wald
from penreg.inference.nodewise import Nodewise
from penreg.inference.options import NOISE_OPTIONS
from penreg.saving.codec import RECORDS
from penreg.saving.state import without_code

INFERRED = (
    "bse",
    "tvalues",
    "pvalues",
    "conf_int",
    "cov_params",
    "t_test",
    "wald_test",
    "f_test",
    "wald_test_terms",
)
_BY_ROW = (
    *("fittedvalues", "resid", "resid_pearson", "resid_deviance", "schoenfeld_residuals"),
    *("posterior", "labels"),
)
_FROM_INFERENCE = ("mixing_bse", "sigma_bse", "shadow_bse")
_NO_ROWS = "The results were saved without their rows. Save them with rows=True."
_NO_INFERENCE = "The results were saved with inference=None."
# With more coefficients, their covariance is left out, and nodewise inference covers the largest.
_MOST_INFERRED = 300
# With more, predictions have no intervals for the mean.
_MOST_PREDICTED = 500


def contents_of(results: Any, rows: bool, options: dict[str, Any]) -> dict[str, Any]:
    """Return all that is saved. `options` are those of the summary."""
    plain = "inference" in options and options["inference"] is None
    left_out = dict.fromkeys(_FROM_INFERENCE if plain else (), _NO_INFERENCE)
    if not rows:
        design = getattr(results, "_design", None)
        by_row = (
            (*_BY_ROW, "group_weights") if design is not None and design.groups is None else _BY_ROW
        )
        left_out |= dict.fromkeys(by_row, _NO_ROWS)
    with warnings_muted():
        values, missing = _attributes(results, left_out)
        summaries = _summaries(results, options)
        inference = None if plain else _inference(results, options)
        path = _attributes(values.pop("path"), {}) if "path" in values else None
        intervals = None if plain else _intervals(results, options)
        if "cv" in values:
            values["cv"] = _cross_validation(values["cv"], rows)
    if rows:
        values |= results._training_data()
    if values.get("penalty") is not None and type(values["penalty"]) not in RECORDS.values():
        del values["penalty"]
        missing["penalty"] = "The penalty is code of your own, which a file cannot hold."
    state, model = results._predictor.state(), results.model
    encoder, lacking = without_code(state["encoder"])
    names = ("formula", "endog_names", "exog_names")
    return {
        "kind": results._kind,
        "text": repr(results),
        "attributes": (values, missing),
        "model": {name: getattr(model, name) for name in names if hasattr(model, name)},
        "path": path,
        "summaries": summaries,
        "inference": inference,
        "intervals": intervals,
        "predictor": state | {"encoder": encoder},
        "lacking": lacking + state.get("functions", []),
    }


def _cross_validation(cv: Any, rows: bool) -> Any:
    if rows:
        return replace(cv, _predictions=getattr(cv, "predictions", None))
    return replace(cv, folds=pd.Series([], dtype=np.int64, name="fold"), _predictions=None)


def _intervals(results: Any, options: dict[str, Any]) -> dict[str, Any] | None:
    """Return what `get_prediction` needs. The mean's method takes the summary's options."""
    found = results._saved_intervals()
    if found and "observation" in found and len(results.params) <= _MOST_PREDICTED:
        own = {name: options[name] for name in NOISE_OPTIONS if name in options}
        with suppress(ValueError, TypeError):
            if (mean := results._distribution(None, own)) is not None:
                found["mean"] = replace(mean, covariance=mean.times(np.eye(len(mean.estimate))))
    return found


def _attributes(source: Any, left_out: dict[str, str]) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the public attributes, and the reason why each of the others is missing."""
    values, missing = {}, {}
    for name in dir(source):
        if name.startswith("_") or name == "model" or name in INFERRED:
            continue
        if name in left_out:
            missing[name] = left_out[name]
        else:
            try:
                if not callable(value := getattr(source, name)):
                    values[name] = value
            except NotAvailableError as reason:
                missing[name] = str(reason)
    return values, missing


def _summaries(results: Any, options: dict[str, Any]) -> dict[str, Any]:
    takes = signature(results.summary).parameters
    if "inference" not in takes and options.get("inference") is None:
        options = {name: one for name, one in options.items() if name != "inference"}
    variants = {"default": options}
    if "inference" in takes:
        variants["plain"] = {"inference": None}
    found = {name: results.summary(**given).parts() for name, given in variants.items()}
    if "exponentiate" in takes:
        with suppress(ValueError):  # The link gives no ratios.
            found["ratios"] = results.summary(**options | {"exponentiate": True}).parts()
    return found


def _inference(results: Any, options: dict[str, Any]) -> dict[str, Any] | None:
    """Return the table of the summary's method, or of the default one."""
    given = options.get("inference")
    own = {
        name: one
        for name, one in options.items()
        if name not in ("inference", "max_rows", "exponentiate", "fcr")
    }
    try:
        named = [given] if isinstance(given, str) and given not in ("auto", "mfdr") else []
        found = given if isinstance(given, Inference) else results.inference(*named, **own)
        method, places, fitted = found._method, found._places, found._fitted
        if isinstance(method, Nodewise) and len(places) > _MOST_INFERRED:
            largest = np.argsort(-np.abs(fitted.to_numpy()), kind="stable")[:_MOST_INFERRED]
            places = np.intersect1d(places, largest[fitted.to_numpy()[largest] != 0])
        table = np.vstack([*method.tests(places), method.intervals(places, found.alpha)])
    except AttributeError:  # The model has no inference, or this fit has none.
        return None
    covariance = None
    with suppress(NotAvailableError):
        covariance = method.covariance(places) if len(places) <= _MOST_INFERRED else None
    return ({"reference": method.reference(places)} if method.own_dfs else {}) | {
        "name": found.method,
        "columns": tuple(found._facts),
        "fitted": fitted,
        "places": places,
        "table": table,
        "covariance": covariance,
        "alpha": found.alpha,
        "wald": type(method).intervals is Wald.intervals,
        "facts": {
            name: getattr(method, name)
            for name in ("title", "notes", "df", "sigma", "adjusted", "overdispersion")
        },
    }
