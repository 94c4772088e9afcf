"""The functions that a formula can call: patsy's, NumPy as ``np``, and R's usual ones.

A saved model holds code that calls them by name, so a name must never change its meaning. Where R's
function differs from what its plain name means here, new code calls one with an underscore.
"""

from collections.abc import Collection
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from penreg.design import categorical, logic, numeric, splines
from penreg.design.categorical import AsFactor


def _of_one(function: np.ufunc) -> Any:
    """Return a function that takes no second argument, which NumPy would write its result to."""
    return lambda x: function(x)


def _as_numeric(x: Any) -> pd.Series:
    if isinstance(x, AsFactor) or isinstance(getattr(x, "dtype", None), pd.CategoricalDtype):
        raise ValueError("the numbers of a factor are ambiguous; convert the column in the frame")
    if np.shape(x)[1:] == (1,):
        x = np.ravel(x)
    return pd.to_numeric(x).astype(float) if np.ndim(x) else float(x)


def _stateful(**kinds: type) -> dict[str, Any]:
    return {name: patsy.stateful_transform(kind) for name, kind in kinds.items()}


FACTOR_FUNCTIONS = {
    "C": categorical.as_factor,
    "factor": categorical.factor,
    "as_factor": categorical.as_factor,
    "relevel": categorical.relevel,
    "ordered": categorical.ordered,
    **_stateful(_factor=categorical.Labelled, _ordered=categorical.OrderedLabelled),
}
_NUMPY_NAMES = [
    "exp",
    "expm1",
    "log2",
    "log10",
    "log1p",
    "sqrt",
    "sign",
    "sin",
    "cos",
    "tan",
    "floor",
]
# These take booleans and missing values as they are.
_LOGIC = {
    "_compare": logic.compare,
    "_is_in": logic.is_in,
    "_and": logic.all_true,
    "_or": logic.any_true,
    "_negate": logic.negate,
    "_is_na": logic.is_na,
    "_c": numeric.combine,
}
BUILT_IN: dict[str, Any] = {
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__ if name != "Q"},
    **{name: _of_one(getattr(np, name)) for name in _NUMPY_NAMES},
    **FACTOR_FUNCTIONS,
    **_LOGIC,
    **_stateful(
        bs=splines.BSpline,
        ns=splines.NaturalSpline,
        cr=splines.CubicSpline,
        cc=splines.CyclicSpline,
        te=splines.TensorProduct,
        poly=splines.OrthogonalPolynomial,
        _cut=categorical.Cut,
        _scale=numeric.Scale,
        _dates=numeric.DatesAsNumbers,
    ),
    "np": np,
    "pd": pd,
    "ceiling": _of_one(np.ceil),
    "as_numeric": _as_numeric,
    "cbind": lambda *columns: np.column_stack(columns),
    "range": numeric.bounded_range,
    "TRUE": True,
    "FALSE": False,
    "pi": np.pi,
    "_NA": np.nan,
    "_Inf": np.inf,
    "_log": numeric.log,
    "_round": numeric.round_to,
    "_pmin": numeric.pmin,
    "_pmax": numeric.pmax,
    "_ifelse": logic.ifelse,
    "_sequence": numeric.sequence,
    # Saved models call these.
    "log": lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base),
    "pmin": lambda *values: reduce(np.minimum, values),
    "pmax": lambda *values: reduce(np.maximum, values),
    "ifelse": np.where,
    "c": lambda *values: list(values),
    **{function.__name__: function for function in (abs, round, float, int, bool, str, list)},
}
# The functions that take a boolean as 0 or 1.
NUMERIC_FUNCTIONS = frozenset(BUILT_IN.keys() - {*FACTOR_FUNCTIONS, *_LOGIC, "I", "pd", "list"})
# The functions whose value in a row comes from that row of their arguments.
ELEMENTWISE = {
    *_NUMPY_NAMES,
    *("I", "abs", "ceiling", "_arithmetic", "_log", "_round", "_pmin", "_pmax", "_scale", "_dates"),
    *("_compare", "_and", "_or", "_negate", "_is_na", "_ifelse"),
}

# R's names, and what stands for each in code. A column or a name of the user's comes first.
CONSTANTS = {"T": "True", "F": "False", "NA": "_NA", "NaN": "_NA", "Inf": "_Inf", "NULL": "None"}
CALLED = {
    "as.factor": "as_factor",
    "as.numeric": "as_numeric",
    "as.ordered": "ordered",
    "is.na": "_is_na",
    **{
        name: f"_{name}" for name in ("c", "cut", "ifelse", "log", "pmax", "pmin", "round", "scale")
    },
}
# These take dates as R's numbers for them.
TAKE_DATES = {"as_numeric", "bs", "ns", "poly", "_scale"}


def variant(name: str, positional: int, keywords: Collection[str]) -> str:
    """Return the function that a call of a built-in one with these arguments means."""
    if name == "_scale" and (positional > 3 or {"rescale", "ddof"} & {*keywords}):
        return "standardize"
    if name in ("factor", "ordered") and (positional > 2 or "labels" in keywords):
        return f"_{name}"
    return name
