"""What a model supplies to `select`: a path on some rows, and its score on others."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np

from penreg.arrays import Mask, Matrix, Vector
from penreg.errors import NotAvailableError
from penreg.estimation.fitted_path import FittedPath
from penreg.estimation.grid import Grid
from penreg.estimation.subsample import Subsample
from penreg.progress import Tick, no_progress
from penreg.solvers.problem import Control
from penreg.tuning.folds import Fold, run_folds, times_held_out
from penreg.tuning.measures import DEVIANCE, Measure
from penreg.tuning.options import FitOptions
from penreg.tuning.scores import Curve, pool

AnyFits = TypeVar("AnyFits", bound=FittedPath)


class HeldOut(NamedTuple):
    """One path, fitted without a fold, and its score on that fold."""

    score: Any
    converged: Mask
    stop_reason: str | None


class PathEstimator(ABC, Generic[AnyFits]):
    """A model's data, ready to be fitted along a path.

    A model writes `fit`, `subset`, `score` and `cells`, and `criterion` if it has a likelihood.
    The other methods have defaults that follow from those.

    Attributes
    ----------
    measure : What `score` measures.
    nested_paths : Whether each of `paths` is a smaller model than the next.
    tie : Criteria this close are tied, and the middle of their range of `lam` is chosen.
    """

    measure: Measure = DEVIANCE
    nested_paths: ClassVar[bool] = False
    tie: ClassVar[float] = 0.0

    @abstractmethod
    def fit(self, grid: Grid, control: Control, tick: Tick) -> AnyFits:
        """Solve along the grid, as far as solutions exist. Call `tick` to count them."""

    @abstractmethod
    def subset(self, part: Subsample) -> Self:
        """Return the estimator on some of its rows, which learns everything anew from them."""

    @abstractmethod
    def score(self, training: Self, fits: AnyFits, fold: Fold) -> Any:
        """Return the `FoldScore` on the fold's test rows of a path that `training` fitted."""

    @property
    @abstractmethod
    def cells(self) -> int:
        """About how many numbers a fit works on, which decides whether threads are worthwhile."""

    def criterion(self, rule: str, fits: AnyFits, ebic_gamma: float) -> tuple[Vector, list[str]]:
        """Return an information criterion at each `lam`, and notes on its form."""
        raise NotImplementedError(f"{type(self).__name__} has no criterion {rule!r}.")

    def description_length(self) -> tuple[float, float | None, list[str]]:
        """Return the `lam` of the rule "mdl", the σ that it took, and notes."""
        raise NotImplementedError(f"{type(self).__name__} has no rule 'mdl'.")

    def fit_at(self, lam: float, grid: Grid, control: Control, tick: Tick) -> AnyFits:
        """Solve at one `lam`."""
        return self.fit(replace(grid, lams=np.array([lam])), control, tick)

    def refit(self, fits: AnyFits, lam: float, control: Control) -> AnyFits:
        """Solve at a `lam` that is not on a path, which may give a start."""
        return self.fit_at(lam, Grid(), control, no_progress)

    def paths(self, options: FitOptions, tick: Tick) -> list[AnyFits]:
        """Return what a rule chooses among: a path for each value of any second parameter."""
        return [self.fit(options.grid, options.control, tick)]

    def refine(self, fits: AnyFits, position: int) -> AnyFits | None:
        """Return the path with its fit at `position` finished, if that was only rough."""
        return None

    def changed(self, **options: Any) -> Self:
        """Return the estimator with other fields in its regression, such as another `penalty`."""
        raise NotImplementedError(f"{type(self).__name__} has no regression to change.")

    def coefficients_without(
        self, fold: Fold, fits: AnyFits, position: int, control: Control
    ) -> Matrix:
        """Return the coefficients, a row for each output, at a place on a path without a fold."""
        raise NotAvailableError("This model has no out-of-fold predictions. See res.cv.table.")

    def steps(self, grid: Grid) -> int:
        """Return the number of ticks that `paths` counts."""
        return grid.count

    def convergence_advice(self, fits: AnyFits, control: Control) -> str:
        """Return what to add to the warning of fits that did not converge."""
        return ""

    def for_folds(self, folds: list[Fold]) -> Self:
        """Refuse folds that cannot be fitted, and return the estimator that fits them."""
        return self

    def fit_fold(
        self, fold: Fold, paths: list[AnyFits], control: Control, tick: Tick
    ) -> list[HeldOut]:
        """Fit each of `paths` again without a fold, and score it."""
        training = self.subset(fold.train)
        found = [training.fit(Grid(fits.lams), control, tick) for fits in paths]
        return [self.held_out(training, fits, fold) for fits in found]

    def held_out(self, training: Self, fits: AnyFits, fold: Fold) -> HeldOut:
        """Return what is kept of a fold's path."""
        return HeldOut(self.score(training, fits, fold), fits.converged, fits.stop_reason)

    def fit_folds(
        self, folds: list[Fold], paths: list[AnyFits], options: FitOptions, tick: Tick
    ) -> list[list[HeldOut]]:
        """Return `fit_fold` of every fold."""
        task = partial(
            self.for_folds(folds).fit_fold, paths=paths, control=options.control, tick=tick
        )
        return run_folds(task, folds, options.n_jobs, self.cells)

    def curve(self, scores: list[Any], folds: list[Fold]) -> Curve:
        """Return the folds' mean score and its standard error."""
        return pool(scores, True, times_held_out(folds))
