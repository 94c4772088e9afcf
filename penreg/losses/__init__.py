"""The losses, one file each."""

from typing import Any

from penreg.arrays import Indices, Vector
from penreg.checks import check_choice
from penreg.design.response import Response
from penreg.losses.base import BY_NAME, Loss
from penreg.losses.binomial import Binomial
from penreg.losses.cox import Cox
from penreg.losses.families import (
    check_family,
    family_kind,
    has_own_deviance,
    has_own_likelihood,
    link_kind,
)
from penreg.losses.fine_gray import FineGray
from penreg.losses.gaussian import Gaussian
from penreg.losses.huber import Huber
from penreg.losses.linked import Linked, LinkedBinomial
from penreg.losses.multi_response import MultiResponse
from penreg.losses.multinomial import Multinomial
from penreg.losses.negative_binomial import NegativeBinomial
from penreg.losses.ordinal import Ordinal
from penreg.losses.poisson import Poisson
from penreg.losses.quantile import Quantile
from penreg.losses.quasi import QuasiBinomial, QuasiPoisson

__all__ = [
    "Binomial",
    "Cox",
    "FineGray",
    "Gaussian",
    "Huber",
    "Loss",
    "Multinomial",
    "NegativeBinomial",
    "Ordinal",
    "Poisson",
    "Quantile",
    "QuasiBinomial",
    "QuasiPoisson",
    "build_loss",
    "read_family",
]

_NATIVE: dict[str, type[Loss]] = {"Gaussian": Gaussian, "Binomial": Binomial, "Poisson": Poisson}
_FROM_STATSMODELS = {"gamma": "Gamma", "inverse_gaussian": "InverseGaussian"}
_WITH_SETTINGS: dict[Any, Any] = {one.loss: one for one in (Huber, Quantile)}


def read_family(family: Any) -> tuple[type[Loss], Any]:
    """Return the kind of loss for a family's name or a statsmodels family, and that family."""
    if isinstance(family, str):
        family = _WITH_SETTINGS.get(BY_NAME.get(family.lower()), family)
    if isinstance(family, type) and (hasattr(family, "links") or family in (Huber, Quantile)):
        family = family()
    if isinstance(family, Huber | Quantile):
        return family.loss, family
    if not hasattr(family, "link"):
        name = family.lower() if isinstance(family, str) else family
        if str(name) == "tweedie":
            raise ValueError(
                "This family has a parameter. Use family=sm.families.Tweedie(var_power=...)."
            )
        if check_choice("family", name, [*BY_NAME, *_FROM_STATSMODELS]) in BY_NAME:
            return BY_NAME[name], None
        from statsmodels.genmod import families

        family = getattr(families, _FROM_STATSMODELS[name])(check_link=False)
    check_family(family)
    own = _NATIVE.get(family_kind(family))
    changed = has_own_deviance(family) or has_own_likelihood(family)
    if own is not None and link_kind(family.link) == own.link and not changed:
        return own, None
    return LinkedBinomial if own is Binomial else Linked, family


def build_loss(
    kind: type[Loss],
    response: Response,
    prior: Vector,
    repeats: bool,
    *,
    family: Any,
    ties: str | None,
    strata: Indices | None,
    cause: int | None = None,
) -> Loss:
    """Return the loss of a response."""
    survival = response.name.startswith("Surv(") or ties or strata is not None
    if survival and not issubclass(kind, Cox):
        raise ValueError(
            "Surv(), ties= and strata are for PenalizedGLM with family='cox' or 'fine_gray'."
        )
    if cause is not None and kind is not FineGray:
        raise ValueError(
            "cause= is for family='fine_gray'. In a Cox model, write Surv(time, status == cause)."
        )
    if kind is Gaussian and response.width > 1:
        kind = MultiResponse
    options = {"family": family, "ties": ties, "strata": strata, "cause": cause}
    return kind.from_response(response, prior, repeats, **options)
