"""The steps that bring the contents of an older file up to the present format."""

from collections.abc import Callable
from typing import Any

import numpy as np

Contents = dict[str, Any]
# Versions 1 and 2 tag records, and predictors, with the names that their classes then had.
FORMER_TAGS = {
    "ArrayEncoder": "array_encoder",
    "FormulaEncoder": "formula_encoder",
    "RandomCoding": "random_coding",
    "Coding": "coding",
    "Block": "coding_block",
    "Variable": "variable",
    "Factor": "factor",
    "CrossValidation": "cross_validation",
    "GridValidation": "grid_validation",
    "Domain": "domain",
    "Member": "ensemble_member",
    "Parameters": "mixture_parameters",
}
_PREDICTOR_TAGS = {
    **dict.fromkeys(["PenalizedResults", "StepwiseResults", "NonlocalResults"], "regression"),
    "CoxResults": "cox",
    "DWDResults": "dwd",
    "EnsembleResults": "ensemble",
    "MixtureResults": "mixture",
    "MixedResults": "mixed",
    "ShadowResults": "shadow",
    "SegmentedResults": "segmented",
    "DensityResults": "density",
    "GraphResults": "none",
}


def _from_version_1(contents: Contents) -> None:
    state = contents["predictor"]
    if contents["inference"] is not None:
        contents["inference"]["facts"]["overdispersion"] = None
    if "hazard_steps" in state:
        times, strata, steps = state.pop("hazard_steps")
        with np.errstate(divide="ignore"):
            state["log_hazard_steps"] = times, strata, np.log(steps)


def _from_version_2(contents: Contents) -> None:
    state = contents["predictor"]
    state["tag"] = _PREDICTOR_TAGS[contents["kind"]]
    of_path = {} if contents["path"] is None else contents["path"][0]
    contents["attributes"][0]["stop_reason"] = of_path.setdefault("stop_reason", None)
    if state["tag"] == "cox":
        state["loss"]["options"] = {"efron": "(efron ties)" in str(contents["summaries"])}
    if state["tag"] == "shadow":
        state["slopes"], state["intercepts"] = state.pop("values")[None, :-1], np.zeros(1)


# Each step changes the contents of its version into those of the next.
_STEPS: dict[int, Callable[[Contents], None]] = {1: _from_version_1, 2: _from_version_2}
VERSION = len(_STEPS) + 1


def migrated(contents: Contents, version: int) -> Contents:
    """Return the contents of a file of some version, in the present format."""
    for older in range(version, VERSION):
        _STEPS[older](contents)
    return contents
