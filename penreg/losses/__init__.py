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
from penreg.losses.gaussian import Gaussian
from penreg.losses.linked import Linked, LinkedBinomial
from penreg.losses.multi_response import MultiResponse
from penreg.losses.multinomial import Multinomial
from penreg.losses.poisson import Poisson

__all__ = [
    "Binomial",
    "Cox",
    "Gaussian",
    "Loss",
    "Multinomial",
    "Poisson",
    "build_loss",
    "read_family",
]

_NATIVE: dict[str, type[Loss]] = {"Gaussian": Gaussian, "Binomial": Binomial, "Poisson": Poisson}
_FROM_STATSMODELS = {"gamma": "Gamma", "inverse_gaussian": "InverseGaussian"}
_WITH_PARAMETER = {
    "negative_binomial": "sm.families.NegativeBinomial(alpha=...)",
    "tweedie": "sm.families.Tweedie(var_power=...)",
}


def read_family(family: Any) -> tuple[type[Loss], Any]:
    """Return the kind of loss for a family's name or a statsmodels family, and that family."""
    if isinstance(family, type) and hasattr(family, "links"):
        family = family()
    if not hasattr(family, "link"):
        name = family.lower() if isinstance(family, str) else family
        if str(name) in _WITH_PARAMETER:
            raise ValueError(f"This family has a parameter. Use family={_WITH_PARAMETER[name]}.")
        if str(name) in ("quasipoisson", "quasibinomial"):
            raise ValueError(
                f"Use family={name.removeprefix('quasi')!r}, which has the same coefficients. For "
                "the errors, give summary the root of Pearson's dispersion as sigma=."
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
) -> Loss:
    """Return the loss of a response."""
    if kind is not Cox and (response.name.startswith("Surv(") or ties or strata is not None):
        raise ValueError("Surv(), ties= and strata are for PenalizedGLM with family='cox'.")
    if kind is Gaussian and response.width > 1:
        kind = MultiResponse
    return kind.from_response(response, prior, repeats, family=family, ties=ties, strata=strata)
