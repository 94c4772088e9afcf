"""What a statsmodels family or link is, whatever its class is called."""

from collections.abc import Callable
from typing import Any

import numpy as np

from penreg.arrays import Vector

_DEVIANCE = ("deviance", "resid_dev", "_resid_dev")
_LIKELIHOOD = ("loglike", "loglike_obs")
_LINK = ("__call__", "inverse", "deriv", "inverse_deriv")
_VARIANCE_POWERS = {"Gaussian": 0, "Gamma": 2, "InverseGaussian": 3}
# Responses and means that every family allows, at which its methods are compared.
_Y, _MEANS = np.array([0.3, 0.1, 0.6]), np.array([0.2, 0.4, 0.7])


def _parent(part: Any) -> type:
    """Return the nearest of statsmodels' classes that a family or link derives from."""
    known = (kind for kind in type(part).__mro__ if kind.__module__.startswith("statsmodels."))
    return next(known, object)


def _overrides(part: Any, methods: tuple[str, ...]) -> bool:
    kind, parent = type(part), _parent(part)
    return any(
        name in vars(part) or getattr(kind, name, None) is not getattr(parent, name, None)
        for name in methods
    )


def family_kind(family: Any) -> str:
    """Return the name of the statsmodels family that this is, or ``"Family"`` for a new one."""
    return "Family" if _parent(family) is object else _parent(family).__name__


def link_kind(link: Any) -> str | None:
    """Return the name of the statsmodels link that this is, or None if it computes its own."""
    if _overrides(link, _LINK):
        return None
    name = _parent(link).__name__.lower()
    if name in ("probit", "cauchy"):
        from scipy import stats

        usual = stats.norm if name == "probit" else stats.cauchy
        return name if type(link.dbn) is type(usual) else "cdflink"
    return name


def link_name(link: Any) -> str:
    """Return what the summary calls a link."""
    return link_kind(link) or type(link).__name__


def variance_power(family: Any) -> float:
    """Return the power of the mean that the variance follows near zero."""
    return float(_VARIANCE_POWERS.get(family_kind(family), getattr(family, "var_power", 1)))


def usual_variance(kind: str, family: Any, mean: Vector) -> Vector:
    """Return the variance of the statsmodels family, which its own function clips near zero."""
    if kind in ("Binomial", "NegativeBinomial"):
        return mean * (1 + (-1 if kind == "Binomial" else family.alpha) * mean)
    return mean ** _VARIANCE_POWERS.get(kind, getattr(family, "var_power", 1))


def has_own_deviance(family: Any) -> bool:
    """Return whether the deviance or the variance is not that of a statsmodels family."""
    return (
        family_kind(family) == "Family"
        or _overrides(family, _DEVIANCE)
        or not _agree(family.variance(_MEANS), usual_variance(family_kind(family), family, _MEANS))
    )


def has_own_likelihood(family: Any) -> bool:
    """Return whether the family overrides statsmodels' log-likelihood."""
    return _overrides(family, _LIKELIHOOD)


def _agree(first: Any, second: Any) -> bool:
    return bool(np.allclose(first, second, rtol=1e-5, atol=1e-9))


def _derivative(function: Callable[[Vector], Vector], at: Vector) -> Vector:
    return (function(at + 1e-6) - function(at - 1e-6)) / 2e-6


def _contradiction(family: Any) -> str | None:
    """Say which of the methods that the user wrote cannot be honoured, if any."""
    link, own_deviance = family.link, has_own_deviance(family)
    eta = link(_MEANS)
    if link_kind(link) is None:
        if not _agree(link.inverse(eta), _MEANS):
            return f"the inverse of its link {type(link).__name__} does not undo that link"
        if not _agree(link.inverse_deriv(eta), _derivative(link.inverse, eta)):
            return f"inverse_deriv of its link {type(link).__name__} is not the inverse's slope"
    if _overrides(family, ("fitted", "weights")) and not (
        _agree(family.fitted(eta), _MEANS)
        and _agree(family.weights(_MEANS), link.inverse_deriv(eta) ** 2 / family.variance(_MEANS))
    ):
        return "its fitted or weights method departs from its link and variance"
    if not own_deviance and not has_own_likelihood(family):
        return None
    if family_kind(family) == "Binomial":
        return "it changes the binomial variance, deviance or likelihood"
    if not hasattr(family, "_resid_dev") and not _overrides(family, ("resid_dev",)):
        return "it has no resid_dev, and so no deviance to minimize"

    def deviances(mean: Vector) -> Vector:
        return family.resid_dev(_Y, mean) ** 2

    if not _agree(_derivative(deviances, _MEANS), 2 * (_MEANS - _Y) / family.variance(_MEANS)):
        return "its deviance is not that of its variance function"
    if not _agree(family.deviance(_Y, _MEANS), deviances(_MEANS).sum()):
        return "its deviance is not the sum of its squared deviance residuals"
    if has_own_likelihood(family) and not _agree(
        family.loglike(_Y, _Y) - family.loglike(_Y, _MEANS), deviances(_MEANS).sum() / 2
    ):
        return "its log-likelihood does not fall by half its deviance"
    return None


def check_family(family: Any) -> None:
    """Refuse a family or link whose own methods do not describe one model."""
    if (reason := _contradiction(family)) is not None:
        raise ValueError(
            f"The family {type(family).__name__} cannot be fitted: {reason}. Make its methods "
            "agree, use one of statsmodels' families as it is, or subclass penreg.losses.Loss."
        )


def edges_of(link: Any, limits: list[float], valid: Callable[[Vector], Any]) -> tuple[float, float]:
    """Return the least and the greatest η of a `valid` mean, given the `limits` of the mean."""
    lower, upper = -np.inf, np.inf
    with np.errstate(all="ignore"):
        # statsmodels keeps a mean 1e-16 from its limits, so that an infinite η looks finite.
        for edge in np.round(link(np.array(limits)), 12).tolist():
            below, above = valid(edge + np.array([-1e-6, 1e-6]))
            if above and not below and abs(edge) < 30:
                lower = edge + 0.0
            if below and not above and abs(edge) < 30:
                upper = edge + 0.0
    return lower, upper
