"""A design and a loss without their rows, as a file holds them."""

from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from penreg.design.design import Design, Origin
from penreg.design.from_formula import FormulaEncoder
from penreg.design.random_terms import RandomColumns
from penreg.design.response import Response
from penreg.losses import (
    Binomial,
    Cox,
    FineGray,
    Gaussian,
    Huber,
    Loss,
    Multinomial,
    Ordinal,
    Poisson,
    Quantile,
    QuasiBinomial,
    QuasiPoisson,
)
from penreg.losses.dwd import DWD
from penreg.losses.huber import HuberLoss
from penreg.losses.linked import Linked, LinkedBinomial
from penreg.losses.multi_response import MultiResponse
from penreg.losses.negative_binomial import KnownTheta
from penreg.losses.quantile import QuantileLoss
from penreg.saving.codec import Writer, record

# A subclass stands before its base.
_LOSSES: dict[str, Any] = {
    "negative_binomial": KnownTheta,
    "quasipoisson": QuasiPoisson,
    "quasibinomial": QuasiBinomial,
    "ordinal": Ordinal,
    "huber": HuberLoss,
    "quantile": QuantileLoss,
    "fine_gray": FineGray,
    "linked_binomial": LinkedBinomial,
    "linked": Linked,
    "multi_response": MultiResponse,
    "dwd": DWD,
    "multinomial": Multinomial,
    "cox": Cox,
    "binomial": Binomial,
    "poisson": Poisson,
    "gaussian": Gaussian,
}
_LEARNED = ("efron", "coded_1_2", "q", "cause", "held", "settings", "width", "scale")
record("family_huber")(Huber)
record("family_quantile")(Quantile)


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


def design_state(design: Design) -> dict[str, Any]:
    """Return what predictions need of a design, beside its encoder."""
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


def design_from_state(state: dict[str, Any], encoder: Any) -> Design:
    """Return a design without rows."""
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


def loss_state(loss: Loss) -> dict[str, Any]:
    """Return the family and the link of a loss, and the names of its classes."""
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
        "options": _numbers_of(
            loss, tuple(one.name for one in fields(_LOSSES[kind]) if one.name in _LEARNED)
        ),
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
        state["unit"] = loss.unit
        state["link"] = type(family.link).__name__, _numbers_of(family.link, ("alpha", "power"))
    return state


def _numbers_of(part: Any, names: tuple[str, ...]) -> dict[str, float]:
    return {name: getattr(part, name) for name in names if hasattr(part, name)}


def loss_from_state(state: dict[str, Any]) -> Loss:
    """Return a loss without rows."""
    none, kind = np.zeros(0), _LOSSES[state["kind"]]
    more: list[Any] = [none, none, none.astype(np.intp)] if issubclass(kind, Cox) else []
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
    loss = kind(
        y, none, state["repeats"], none, *more, labels=state["labels"], **state.get("options", {})
    )
    # It comes from the rows, and sets the margin at an edge of the valid means.
    vars(loss)["unit"] = state.get("unit", 1.0)
    return loss
