"""The path estimator of a penalized regression that the path driver solves."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from penreg.arrays import Matrix, Vector
from penreg.errors import NoEstimateError
from penreg.estimation.criteria import criterion
from penreg.estimation.fits import Fits
from penreg.estimation.grid import Grid
from penreg.estimation.subsample import Subsample
from penreg.progress import Tick
from penreg.solvers.least_squares import wants_whole_gram
from penreg.solvers.matrix.dense import DenseColumns
from penreg.solvers.matrix.folds import FoldColumns
from penreg.solvers.problem import Control
from penreg.tuning.estimator import HeldOut
from penreg.tuning.folds import Fold
from penreg.tuning.options import FitOptions
from penreg.tuning.regression import RegressionEstimator


@dataclass(frozen=True, eq=False)
class PenalizedEstimator(RegressionEstimator[Fits]):
    """Each fold is standardized, weighted and solved on its own.

    Attributes
    ----------
    gram : The Gram matrix of all the rows, if the folds get theirs from it.
    """

    gram: Matrix | None = None

    def fit(self, grid: Grid, control: Control, tick: Tick) -> Fits:
        return self.regression.fit(grid, control, tick)

    def fit_at(self, lam: float, grid: Grid, control: Control, tick: Tick) -> Fits:
        return self.regression.fit_at(lam, control, tick, max_selected=grid.max_selected)

    def refit(self, fits: Fits, lam: float, control: Control) -> Fits:
        # A nonconvex penalty must take this path's own way down, to stay on its local solution.
        direct = fits.problem.penalty.kind.convex or lam == 0
        above = fits.lams[:0] if direct else fits.lams[fits.lams > lam]
        return self.regression.fit_at(lam, control, by_way_of=above)

    def criterion(self, rule: str, fits: Fits, ebic_gamma: float) -> tuple[Vector, list[str]]:
        values, note = criterion(rule, fits.candidates(), ebic_gamma)
        return values, [note] if note else []

    def convergence_advice(self, fits: Fits, control: Control) -> str:
        return solver_advice(fits, control)

    def subset(self, part: Subsample) -> Self:
        training, whole = self.regression.subset(part), self.regression.columns
        if self.gram is not None and isinstance(whole, DenseColumns):
            vars(training)["columns"] = FoldColumns(
                whole, self.gram, part.rows, training.loss.weights, **training.column_options
            )
        return replace(self, regression=training, gram=None)

    def fit_folds(
        self, folds: list[Fold], paths: list[Fits], options: FitOptions, tick: Tick
    ) -> list[list[HeldOut]]:
        loss, columns = self.regression.loss, self.regression.columns
        whole_rows = folds[0].train.counts is None
        if self.gram is None and whole_rows and wants_whole_gram(columns, loss) and len(folds) > 3:
            sharing = replace(self, gram=columns.gram(np.arange(columns.p + 1), loss.weights))
            return sharing.fit_folds(folds, paths, options, tick)
        return super().fit_folds(folds, paths, options, tick)

    def fit_fold(
        self, fold: Fold, paths: list[Fits], control: Control, tick: Tick
    ) -> list[HeldOut]:
        training = self.subset(fold.train)
        found = training.fold_paths(paths[-1].lams, control, tick)
        return [self.held_out(training, fits, fold) for fits in found]

    def fold_paths(self, lams: Vector, control: Control, tick: Tick) -> list[Fits]:
        """Return `paths` on a fold's training rows. The empty model stands in if there is none."""
        try:
            return [self.regression.fit(Grid(lams), control, tick)]
        except NoEstimateError:
            return [self.regression.fit(Grid(count=1), control)]


def solver_advice(fits: Fits, control: Control) -> str:
    """Return what else to try if the path driver did not converge."""
    if control.solver != "auto" and fits.loss.has_edges:
        return " If a fitted mean is on the edge of the possible ones, use solver='auto'."
    if fits.lams[0] == 0:
        return " If that fails, look for a value that dwarfs the rest of its column."
    if fits.problem.rescaled:
        return " If that fails, use convention='plain', which does not rescale the penalty."
    return ""
