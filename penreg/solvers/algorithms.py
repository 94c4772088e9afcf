"""The algorithms that `solver=` can name, with their options."""

from dataclasses import dataclass
from typing import ClassVar

from penreg.checks import check_choice, check_count, check_flag


@dataclass(frozen=True, kw_only=True)
class Algorithm:
    """A descent method with cheap iterations."""

    name: ClassVar[str]
    steps: int | None = None

    def __post_init__(self) -> None:
        if self.steps is not None:
            check_count("steps", self.steps, 1)

    @property
    def follows_path(self) -> bool:
        """Whether it reaches a nonconvex problem's `lam` by way of larger ones."""
        return False


@dataclass(frozen=True, kw_only=True)
class LPGP(Algorithm):
    """ℓ1-penalized greedy pursuit for the linear model's lasso (Luo 2009, chapter 3).

    Each step rescales the fit by 1 − α and moves one coefficient, in closed form.

    Parameters
    ----------
    steps : int, optional
        Stop after this many steps at each `lam`. By default it runs until `tol` is met.
    norm : {"exact", "approximate"}, default "exact"
        Whether a step is penalized by the ℓ1 norm of its result, or by the triangle inequality.
    relaxation : {"extended", "restricted"}, default "extended"
        Whether α may be negative, so that the fit grows.
    pick : {"objective", "correlation"}, default "objective"
        Move the coefficient that lowers the objective most, or the one whose column has the
        largest absolute correlation with the residual.
    hybrid : bool, default False
        Follow each step with a sweep of coordinate descent over the nonzero coefficients.
    """

    name = "lpgp"
    norm: str = "exact"
    relaxation: str = "extended"
    pick: str = "objective"
    hybrid: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("norm", self.norm, ["exact", "approximate"])
        check_choice("relaxation", self.relaxation, ["extended", "restricted"])
        check_choice("pick", self.pick, ["objective", "correlation"])
        check_flag("hybrid", self.hybrid)


@dataclass(frozen=True, kw_only=True)
class GLP(Algorithm):
    """Greedy likelihood pursuit for the lasso (Luo 2009, chapters 1 and 4).

    Each step rescales the fit and moves one coefficient, whichever lowers the objective most.

    Parameters
    ----------
    steps : int, optional
        Stop after this many steps at each `lam`. By default it runs until `tol` is met.
    """

    name = "glp"


@dataclass(frozen=True, kw_only=True)
class MIST(Algorithm):
    """Minimization by iterated soft thresholding (Schifano 2010, chapter 4).

    Parameters
    ----------
    steps : int, optional
        Stop after this many updates at each `lam`. By default it runs until `tol` is met.
    start : {"path", "zero", "mle", "one_step"}, default "path"
        Where each `lam` starts: at the solution of the one before, as the default solver does; with
        the penalized coefficients at zero; at the unpenalized fit; or at the lasso whose weights
        are the penalty's slopes there. For a nonconvex penalty it can decide the solution.
    accelerate : bool, default True
        Extrapolate by SQUAREM, wherever that lowers the objective.
    """

    name = "mist"
    start: str = "path"
    accelerate: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("start", self.start, ["path", "zero", "mle", "one_step"])
        check_flag("accelerate", self.accelerate)

    @property
    def follows_path(self) -> bool:
        """Whether it reaches a nonconvex problem's `lam` by way of larger ones."""
        return self.start == "path"


ALGORITHMS = {kind.name: kind for kind in (LPGP, GLP, MIST)}
