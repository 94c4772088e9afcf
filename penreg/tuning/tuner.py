"""How `lam` is set: given, or chosen along a path by a rule."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from penreg.estimation.estimator import Estimator
from penreg.estimation.fits import Fits
from penreg.estimation.grid import Grid
from penreg.estimation.relaxed import relaxed
from penreg.models.glm.description_length import choose_by_description_length
from penreg.progress import Progress
from penreg.solvers.problem import Control
from penreg.tuning.choice import Selection, choose_by_criterion
from penreg.tuning.folds import Fold
from penreg.tuning.measures import measure_named
from penreg.tuning.regression import CrossValidator


@dataclass(frozen=True, eq=False)
class FitOptions:
    """The options of `fit`, which can be applied again to other rows."""

    control: Control
    grid: Grid
    lam: float | str = "cv"
    measure: str = "deviance"
    ebic_gamma: float = 1.0
    blends: list[float] = field(default_factory=lambda: [1.0])
    sigma: float | None = None
    seed: Any = 0

    def fit(
        self,
        estimator: Estimator,
        folds: list[Fold],
        index: pd.Index,
        n_jobs: int | None,
        progress: bool | None,
    ) -> tuple[Fits, Selection]:
        """Return the fits and the choice among them. Only cross-validation needs `folds`."""
        lam, grid, control, blend = self.lam, self.grid, self.control, self.blends[0]
        with Progress(grid.count * (1 + len(folds)), progress, "penreg") as bar:
            if not isinstance(lam, str):
                fits = estimator.fit_at(lam, control, bar.tick, max_selected=grid.max_selected)
                return relaxed(fits, blend, estimator.names, control), Selection(0)
            if lam == "mdl":
                fits, choice = choose_by_description_length(
                    estimator, self.sigma, control, grid.max_selected
                )
                return relaxed(fits, blend, estimator.names, control), choice
            if not folds:
                fits = relaxed(
                    estimator.fit(grid, control, bar.tick), blend, estimator.names, control
                )
                return fits, choose_by_criterion(lam, fits, self.ebic_gamma)
            scoring = measure_named(self.measure, estimator.loss)
            validator = CrossValidator(estimator, folds, scoring, control, n_jobs, self.blends)
            return validator.choose(lam, estimator.fit(grid, control, bar.tick), index, bar)
