"""Checks of options, with errors that name the nearest spelling or the range."""

import difflib
import math
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np

from penreg.arrays import Vector
from penreg.errors import listing, shown

# The most values of lam, draws, splits, starts or members: far beyond any use.
MOST_REPETITIONS = 100_000

_STRENGTH = "The strength of the penalty is lam, as in model.fit(lam=0.1)."
_MIX = "The mix of lasso and ridge is l1_ratio, as in penalty=ElasticNet(l1_ratio=0.5)."
# Names from statsmodels, scikit-learn and R, and options that are given in the wrong place.
_ADVICE = {
    "alpha": f"It is the strength in statsmodels and the mix in glmnet. {_STRENGTH} {_MIX}",
    **dict.fromkeys(["lam", "lambda", "lambda_"], _STRENGTH),
    **dict.fromkeys(["l1_ratio", "L1_wt"], _MIX),
    **dict.fromkeys(["nfolds", "foldid", "cv"], "Folds are set by model.fit(cv=...)."),
    **dict.fromkeys(["type_measure", "scoring", "metric"], "Use model.fit(measure=...)."),
    "sample_weight": "Use freq_weights= for counts of rows, or var_weights= for precisions.",
    "cv_groups": "It is an option of fit, as in model.fit(cv_groups='id').",
    "gamma": "It belongs to the penalty, as in penalty=MCP(gamma=3).",
    "family": "It is an option of the model, as in PenalizedGLM(y, X, family='binomial').",
    "penalty": "It is an option of the model, as in SparseLM(y, X, penalty='mcp').",
    "intercept": "A formula has an intercept unless it says otherwise: 'y ~ 0 + x'.",
    **dict.fromkeys(["lower_limits", "upper_limits", "positive"], "Use bounds=(lower, upper)."),
    **dict.fromkeys(["dfmax", "pmax"], "Use model.fit(max_selected=...)."),
    "groups": (
        "Groups of rows are given by model.fit(cv_groups=...), and groups of columns by "
        "penalty=GroupLasso(groups=...)."
    ),
    "reml": "It is an option of QGaussianLMM's fit, as in model.fit(reml=True).",
    "vc_formula": "Write each factor in the formula, as in (1 | a/b) or (1 | a) + (1 | b).",
    "exposure": "Give its logarithm as offset=.",
    **dict.fromkeys(["cov_type", "use_t", "sigma"], "It is an option of res.inference()."),
    "cov_kwds": "Clusters are given by res.inference(groups=...).",
    "missing": "It is an option of the model, as in SparseLM(y, X, missing='impute').",
    "unseen": "It is an option of predictions, as in res.predict(new, unseen='average').",
    "random_state": "Use model.fit(seed=...).",
}


def suggestion(name: object, known: Iterable[object]) -> str:
    """Return a sentence that offers the nearest known name, or nothing if none is near."""
    spellings = {str(option).lower(): option for option in known}
    near = difflib.get_close_matches(str(name).lower(), spellings, n=1)
    return f" Did you mean {shown(spellings[near[0]])}?" if near else ""


def check_choice(option: str, value: object, choices: Collection[str]) -> str:
    """Return `value` if it is one of `choices`."""
    if isinstance(value, str) and value in choices:
        return value
    raise ValueError(
        f"Unknown {option} {shown(value)}.{suggestion(value, choices)} "
        f"The choices are {listing(list(choices), most=20)}."
    )


def reject_unknown(
    owner: str, given: Iterable[str], known: Collection[str], *, advise: bool = True
) -> None:
    """Refuse the first of the `given` keywords that is not `known`. `advise` is for fitting."""
    for name in given:
        if name not in known:
            usual = name in _ADVICE and (advise or name == "cov_kwds")
            advice = f" {_ADVICE[name]}" if usual else suggestion(name, known)
            options = f" Its options are {listing(list(known), most=20)}." if known else ""
            raise TypeError(f"{owner} has no option {name!r}.{advice or options}")


def check_number(
    option: str, value: Any, low: float, high: float = math.inf, *, ends: str = "()"
) -> float:
    """Return `value` if it lies in the interval; `ends` holds the interval's two brackets."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        above = number >= low if ends[0] == "[" else number > low
        below = number <= high if ends[1] == "]" else number < high
        if above and below:
            return number
    if high < math.inf:
        rule = f"in {ends[0]}{low:g}, {high:g}{ends[1]}"
    else:
        rule = f"of at least {low:g}" if ends[0] == "[" else f"greater than {low:g}"
    raise ValueError(f"{option} must be a finite number {rule}, not {shown(value)}.")


def check_each(option: str, values: Any, low: float) -> Vector:
    """Return a vector of the `values`, if each is finite and at least `low`."""
    array = np.ravel(values)
    if array.dtype.kind not in "fiu" or not np.all((array >= low) & (array < math.inf)):
        for value in array.tolist():
            check_number(f"Each of {option}", value, low, ends="[)")
    return array.astype(float)


def check_count(option: str, value: Any, low: int, high: float = math.inf) -> int:
    """Return `value` if it is a whole number of at least `low`, and within the limit `high`."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < low:
        raise ValueError(f"{option} must be a whole number of at least {low}, not {shown(value)}.")
    if int(value) > high:
        raise ValueError(f"{option} is {value:,}, which is past the limit of {high:,}. Use fewer.")
    return int(value)


def check_seed(seed: Any) -> Any:
    """Return `seed` if NumPy's generators take it."""
    return seed if isinstance(seed, np.random.Generator | None) else check_count("seed", seed, 0)


def check_flag(option: str, value: object) -> bool:
    """Return `value` if it is True or False."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise ValueError(f"{option} must be True or False, not {shown(value)}.")
