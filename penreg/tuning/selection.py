"""A place on a path, and how it was chosen."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from penreg.arrays import Vector
from penreg.errors import ConvergenceWarning, listing, warn
from penreg.solvers.problem import Control
from penreg.tuning.folds import Fold
from penreg.tuning.scores import Curve


@dataclass(frozen=True, eq=False)
class Selection:
    """What `select` returns. Without a `rule`, it is only a place on the path `fits`.

    Attributes
    ----------
    paths : All the paths that the rule compared, of which `fits` is one.
    criteria, curves : For each of them, the criterion or the cross-validated score.
    best, within_1se : The positions of the best score and of the one-standard-error choice.
    cut_short : Why the best fit might lie beyond those that were compared, if it might.
    unconverged_in_folds : The values of `lam` at which some fold did not converge.
    sigma : The error's standard deviation, as the rule "mdl" took it.
    """

    estimator: Any
    fits: Any
    position: int = 0
    rule: str | None = None
    paths: list[Any] = field(default_factory=list)
    criteria: list[Vector] = field(default_factory=list)
    curves: list[Curve] = field(default_factory=list)
    folds: list[Fold] = field(default_factory=list)
    best: int = 0
    within_1se: int = 0
    notes: list[str] = field(default_factory=list)
    cut_short: str | None = None
    unconverged_in_folds: Vector = field(default_factory=lambda: np.zeros(0))
    sigma: float | None = None

    @property
    def lam(self) -> float:
        """The chosen `lam`."""
        return float(self.fits.lams[self.position])

    @property
    def which(self) -> int:
        """The place of `fits` among `paths`."""
        return self.paths.index(self.fits)

    def warn(self, control: Control, *, chosen: bool = True) -> None:
        """Warn, once each, of fits that did not converge and of a choice at a path's forced end."""
        on_path, in_folds = self.fits.lams[~self.fits.converged], self.unconverged_in_folds
        if (len(on_path) or len(in_folds)) and not control.stops_early:
            places = [f"at lam = {_rounded(on_path)}"] if len(on_path) else []
            if len(in_folds):
                places.append(f"at lam = {_rounded(in_folds)} in cross-validation folds")
            outcome = "did not converge" if self.lam in on_path else "converged"
            own = f" The fit at the chosen lam, {self.lam:.4g}, {outcome}." * chosen
            warn(
                f"The solver did not reach tol={control.tol:g} {', and '.join(places)}.{own} Raise "
                f"max_iter (now {control.max_iter}), loosen tol, or stop the path sooner with "
                f"lam_min_ratio.{self.estimator.convergence_advice(self.fits, control)}",
                ConvergenceWarning,
            )
        if self.cut_short and not self.cut_short.startswith("capped"):
            warn(
                f"The best lam is the last that could be compared ({self.cut_short}), so the "
                "choice is unreliable. Look at res.path, or use another rule or a penalty that "
                "shrinks more."
            )


def _rounded(lams: Vector) -> str:
    return listing([float(f"{lam:.4g}") for lam in sorted(lams, reverse=True)], 4)
