"""Cross-validation on partitions."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Matrix
from penreg.errors import shown
from penreg.estimation.estimator import Estimator
from penreg.estimation.fits import Fits
from penreg.estimation.grid import Grid
from penreg.models.glm.dask.passes import HeldOut, Scores, merge_scores
from penreg.models.glm.dask.pooled import PooledEstimator
from penreg.models.glm.dask.streamed import StreamedEstimator
from penreg.parallel import run_all
from penreg.progress import Progress
from penreg.tuning.choice import Selection, choose_by_scores
from penreg.tuning.folds import Fold
from penreg.tuning.measures import Measure, measure_named
from penreg.tuning.scores import FoldScore
from penreg.tuning.tuner import FitOptions


@dataclass(frozen=True, eq=False)
class PartitionedTuner(FitOptions):
    """Takes its folds from the `totals`, and ignores the rows of those that it is given."""

    partitions: Any = None
    reader: Any = None
    totals: Any = None

    def fit(
        self,
        estimator: Estimator,
        folds: list[Fold],
        index: pd.Index,
        n_jobs: int | None,
        progress: bool | None,
    ) -> tuple[Fits, Selection]:
        if not folds:
            return super().fit(estimator, folds, index, n_jobs, progress)
        assert isinstance(estimator, PooledEstimator)
        training = {fold.label: estimator.of(self.totals.without(fold.label)) for fold in folds}
        for label, one in training.items():
            if degeneracy := one.loss.degenerate():
                raise ValueError(
                    f"Without fold {shown(label)} the response {degeneracy}. Use lam='bic'."
                )
        with Progress(self.grid.count * (1 + len(folds)), progress, "penreg") as bar:
            fits = estimator.fit(self.grid, self.control, bar.tick)
            if isinstance(estimator, StreamedEstimator):
                paths = estimator.fold_paths(fits, training, self.control, bar.tick)
            else:
                grid, control, each = Grid(fits.lams), self.control, list(training.values())
                found = run_all(
                    lambda one: one.fit(grid, control, bar.tick),
                    each,
                    n_jobs,
                    estimator.X.size,
                    here=True,
                )
                paths = dict(zip(training, found, strict=True))
        measure = measure_named(self.measure, estimator.loss)
        scores = self._scores(
            estimator, {label: _table(path) for label, path in paths.items()}, measure
        )
        length = min(map(len, paths.values()))
        failed = np.any([~path.solution.converged[:length] for path in paths.values()], axis=0)
        choice = choose_by_scores(
            str(self.lam),
            [scores[label] for label in training],
            folds,
            fits.lams,
            fits.nonzero,
            fits.solution.stop_reason,
            index,
            np.zeros(0, dtype=np.intp),
            measure=measure,
            over_folds=estimator.convention.se_over_folds,
        )
        return fits, replace(choice, unconverged_in_folds=fits.lams[:length][failed])

    def _scores(self, estimator: Estimator, tables: dict[Any, Matrix], measure: Measure) -> Scores:
        """Score the folds: from their moments if those are enough, and else in another pass."""
        convention = estimator.convention
        if not (estimator.loss.quadratic and measure.name != "mae" and convention.se_over_folds):
            task = HeldOut(self.reader, tables, measure, convention.scores_both_classes)
            return self.partitions.reduce(task, merge_scores)
        scores = {}
        for label, table in tables.items():
            held = self.totals.folds[label]
            loadings = np.column_stack([-table[:, 1:], np.ones(len(table))])
            bias = (loadings @ held.origin - table[:, 0]) + loadings @ held.mean
            spread = ((loadings @ held.scatter) * loadings).sum(axis=1) / held.mass
            scores[label] = FoldScore(bias**2 + np.maximum(spread, 0), None, held.mass, held.rows)
        return scores


def _table(fits: Fits) -> Matrix:
    """Return a row of all the coefficients for each `lam`, the intercept first."""
    table = np.zeros((len(fits), fits.problem.columns.p + 1))
    table[:, 0], table[:, 1 + fits.columns] = fits.intercepts[:, 0], fits.slopes[:, 0]
    return table
