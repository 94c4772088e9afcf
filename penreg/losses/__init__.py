"""The losses, one file each."""

from penreg.checks import check_choice
from penreg.losses.base import BY_NAME, Loss
from penreg.losses.binomial import Binomial
from penreg.losses.gaussian import Gaussian
from penreg.losses.poisson import Poisson

__all__ = ["Binomial", "Gaussian", "Loss", "Poisson", "loss_of_family"]


def loss_of_family(family: object) -> type[Loss]:
    """Return the loss that a family's name, or a statsmodels family, stands for."""
    if isinstance(family, type) and family.__module__.startswith("statsmodels"):
        family = family()
    link = getattr(family, "link", None)
    name = family if link is None else type(family).__name__
    loss = BY_NAME[check_choice("family", name.lower() if isinstance(name, str) else name, BY_NAME)]
    if link is not None and type(link).__name__.lower() != loss.link:
        raise ValueError(
            f"The {loss.name} family is fitted with the {loss.link} link only, not "
            f"{type(link).__name__}. Use family={loss.name!r}."
        )
    return loss
