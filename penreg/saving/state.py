"""What the results of each model need to predict, and results that have only that."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from penreg.design.design import Design, Origin
from penreg.design.from_formula import FormulaEncoder
from penreg.design.random_terms import RandomColumns
from penreg.design.response import Response
from penreg.losses import Binomial, Cox, Gaussian, Loss, Multinomial, Poisson
from penreg.losses.linked import Linked, LinkedBinomial
from penreg.losses.multi_response import MultiResponse
from penreg.models.density.dictionary import Dictionary, FormulaDictionary, FunctionDictionary
from penreg.saving.codec import Writer

_LINEAR = ("slopes", "intercepts")
# By class of results: the private attributes that its predictions read, without the underscore.
KEPT = {
    **dict.fromkeys(
        ["PenalizedResults", "StepwiseResults", "NonlocalResults", "DWDResults"], _LINEAR
    ),
    "CoxResults": (*_LINEAR, "centre", "log_hazard_steps"),
    "EnsembleResults": (*_LINEAR, "trimmed"),
    "MixtureResults": (*_LINEAR, "parameters", "components"),
    "MixedResults": (*_LINEAR, "effects_by_group"),
    "ShadowResults": ("values", "origin"),
    "SegmentedResults": (*_LINEAR, "firsts"),
    "DensityResults": ("theta", "domain", "log_constant", "log_peak"),
    "GraphResults": (),
}
# A subclass stands before its base.
_LOSSES: dict[str, Any] = {
    "linked_binomial": LinkedBinomial,
    "linked": Linked,
    "multi_response": MultiResponse,
    "multinomial": Multinomial,
    "cox": Cox,
    "binomial": Binomial,
    "poisson": Poisson,
    "gaussian": Gaussian,
}


def kind_of(results: Any) -> str:
    """Return the name under which the results' class is saved."""
    return next(kind.__name__ for kind in type(results).__mro__ if kind.__name__ in KEPT)


def state_of(results: Any) -> dict[str, Any]:
    """Return what the results need to predict. `encoder` still has the user's functions."""
    state = {name: getattr(results, f"_{name}") for name in KEPT[kind_of(results)]}
    if (dictionary := getattr(results, "_dictionary", None)) is not None:
        functions = getattr(dictionary, "functions", {})
        state |= {"names": dictionary.names, "functions": list(functions)}
        state["encoder"] = getattr(dictionary, "encoder", None)
    if (design := getattr(results, "_design", None)) is not None:
        state |= {"encoder": design.encoder, "design": _design_state(design)}
    if (loss := getattr(results, "_loss", None)) is not None:
        state["loss"] = _loss_state(loss)
    return state


def predictor_of(kind: str, state: dict[str, Any], functions: Mapping[str, Any]) -> Any:
    """Return results of that class which can predict, and do nothing else."""
    import penreg

    results = object.__new__(getattr(penreg, kind))
    own = {f"_{name}": state[name] for name in KEPT[kind]}
    if "design" in state:
        own["_design"] = _design(state["design"], state["encoder"])
    if "loss" in state:
        own["_loss"] = _loss(state["loss"])
    if "functions" in state:
        own["_dictionary"] = _dictionary(state, functions)
    vars(results).update(own)
    return results


def without_code(encoder: Any) -> tuple[Any, list[str]]:
    """Return an encoder that can be saved, and the names of the user's objects that it lacks."""
    if not isinstance(encoder, FormulaEncoder):
        return encoder, []
    constants = {}
    for name, value in encoder.functions.items():
        try:
            Writer().encode(value)
        except TypeError:
            continue
        constants[name] = value
    lacking = [name for name in encoder.functions if name not in constants]
    return replace(encoder, functions=constants), lacking


def _design_state(design: Design) -> dict[str, Any]:
    response = design.response
    return {
        "names": design.names,
        "intercept": design.intercept,
        "response": (response.name, response.parts, response.labels),
        "offset_shape": design.offset.shape[:-1],
        "strata": None if design.strata is None else design.strata_levels,
        "groups": None if design.groups is None else design.group_levels,
        "effects": None if design.random is None else design.random.names,
    }


def _design(state: dict[str, Any], encoder: Any) -> Design:
    index, none, (name, parts, labels) = pd.RangeIndex(0), np.zeros(0, np.intp), state["response"]
    strata, groups = (
        None if state[key] is None else pd.Series(none) for key in ("strata", "groups")
    )
    effects = state["effects"]
    design = Design(
        matrix=np.zeros((0, len(state["names"]))),
        names=state["names"],
        terms=state["names"],
        intercept=state["intercept"],
        response=Response(name, np.zeros(0), index, parts, labels),
        offset=np.zeros((*state["offset_shape"], 0)),
        strata=strata,
        groups=groups,
        random=None
        if effects is None
        else RandomColumns(np.zeros((0, len(effects))), effects, none),
        encoder=encoder,
        origin=Origin(None, index, False, none),
        empty=[],
        dropped=0,
        ones=None,
        weights=None,
        folds=None,
        shadow=None,
        time=None,
    )
    vars(design).update(strata_levels=state["strata"] or [], group_levels=state["groups"] or [])
    return design


def _loss_state(loss: Loss) -> dict[str, Any]:
    kind = next((name for name, one in _LOSSES.items() if isinstance(loss, one)), None)
    # A subclass is saved as its base, which must then predict the same.
    if kind is None or (
        type(loss).mean is not _LOSSES[kind].mean
        and not type(loss).__module__.startswith("penreg.")
    ):
        raise TypeError(
            f"The family {loss.name!r} is code of your own, which a file cannot hold. Use one of "
            "penreg's or statsmodels' families, or pickle the results."
        )
    state = {
        "kind": kind,
        "labels": loss.labels,
        "repeats": loss.repeats,
        "shape": loss.y.shape[:-1],
    }
    if (family := getattr(loss, "family", None)) is not None:
        for part in (family, family.link):
            if (
                not type(part).__module__.startswith("statsmodels")
                or type(part).__name__ == "CDFLink"
            ):
                raise TypeError(
                    f"{type(part).__name__} is code of your own, which a file cannot hold. Use one "
                    "of statsmodels' families and named links, or pickle the results."
                )
        state["family"] = type(family).__name__, _numbers_of(family, ("alpha", "var_power"))
        state["link"] = type(family.link).__name__, _numbers_of(family.link, ("alpha", "power"))
    return state


def _numbers_of(part: Any, names: tuple[str, ...]) -> dict[str, float]:
    return {name: getattr(part, name) for name in names if hasattr(part, name)}


def _loss(state: dict[str, Any]) -> Loss:
    none, kind = np.zeros(0), _LOSSES[state["kind"]]
    more: list[Any] = [none, none, none.astype(np.intp)] if kind is Cox else []
    if "family" in state:
        from statsmodels.genmod import families

        (name, numbers), (link_name, link_numbers) = state["family"], state["link"]
        family, link = getattr(families, name), getattr(families.links, link_name)
        if not (issubclass(family, families.Family) and issubclass(link, families.links.Link)):
            raise TypeError(f"{name} and {link_name} are no family and link")
        # Links such as Identity and Sqrt have a power, but take none.
        link = link(**link_numbers) if link_name in ("Power", "NegativeBinomial") else link()
        more = [family(link=link, check_link=False, **numbers)]
    y = np.zeros((*state["shape"], 0))
    return kind(y, none, state["repeats"], none, *more, labels=state["labels"])


def _dictionary(state: dict[str, Any], functions: Mapping[str, Any]) -> Dictionary:
    dictionary: Any = object.__new__(
        FormulaDictionary if state["encoder"] is not None else FunctionDictionary
    )
    own = {name: functions[name] for name in state["functions"]}
    vars(dictionary).update(names=state["names"], encoder=state["encoder"], functions=own)
    return dictionary
