"""The context of a fit on partitions, and its cross-validation."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any, ClassVar

import numpy as np

from penreg.arrays import Matrix
from penreg.base.context import RegressionContext
from penreg.errors import shown
from penreg.estimation.fits import Fits
from penreg.estimation.grid import Grid
from penreg.estimation.subsample import Subsample
from penreg.models.glm.dask.moments import PassSummary
from penreg.models.glm.dask.partitions import Partitions
from penreg.models.glm.dask.passes import HeldOutScores, Scores, merge_scores
from penreg.models.glm.dask.pooled import PooledEstimator
from penreg.models.glm.dask.reader import Reader
from penreg.models.glm.dask.streamed import StreamedEstimator
from penreg.models.glm.estimator import GLMEstimator
from penreg.parallel import run_all
from penreg.progress import Tick
from penreg.tuning.estimator import HeldOut
from penreg.tuning.folds import Fold
from penreg.tuning.options import FitOptions
from penreg.tuning.scores import FoldScore


@dataclass(frozen=True, eq=False)
class PartitionedContext(RegressionContext):
    """Its design has no rows, and the `totals` count the real ones."""

    has_rows: ClassVar[bool] = False

    partitions: Partitions
    reader: Reader
    totals: PassSummary

    @property
    def idle(self) -> int:
        return self.totals.idle

    @property
    def has_offset(self) -> bool:
        return self.totals.has_offset

    def folds(self, cv: Any) -> list[Fold]:
        if not self.options.cross_validates:
            return []
        if len(self.totals.folds) < 2:
            raise ValueError(
                "cv has one fold label only. Cross-validation needs at least two folds."
            )
        if isinstance(cv, Integral):
            self.warn_of_weights()
        none = Subsample(np.zeros(0, dtype=np.intp))
        return [Fold(label, none, none) for label in sorted(self.totals.folds)]


@dataclass(frozen=True, eq=False, kw_only=True)
class PartitionedEstimator(GLMEstimator):
    """Knows a fold by its label, and takes its moments from the context's totals."""

    context: PartitionedContext

    def fit_folds(
        self, folds: list[Fold], paths: list[Fits], options: FitOptions, tick: Tick
    ) -> list[list[HeldOut]]:
        whole, control, (fits,) = self.regression, options.control, paths
        assert isinstance(whole, PooledEstimator)
        totals, labels = self.context.totals, [fold.label for fold in folds]
        training = {label: whole.without(label, totals.without(label)) for label in labels}
        for label, one in training.items():
            if degeneracy := one.loss.degenerate():
                raise ValueError(
                    f"Without fold {shown(label)} the response {degeneracy}. Use lam='bic'."
                )
        if isinstance(whole, StreamedEstimator):
            each = whole.fold_paths(fits, list(training.values()), control, tick)
        else:
            each = run_all(
                lambda one: one.fit(Grid(fits.lams), control, tick),
                list(training.values()),
                options.n_jobs,
                self.cells,
                here=True,
            )
        found = dict(zip(training, each, strict=True))
        scores = self._scores({label: _table(path) for label, path in found.items()})
        return [[HeldOut(scores[k], one.converged, one.stop_reason)] for k, one in found.items()]

    def _scores(self, tables: dict[Any, Matrix]) -> Scores:
        """Score the folds: from their moments if those are enough, and else in another pass."""
        estimator, measure, context = self.regression, self.measure, self.context
        convention = estimator.convention
        if not (estimator.loss.quadratic and measure.name != "mae" and convention.se_over_folds):
            means = {k: (one.origin + one.mean)[-1] for k, one in context.totals.folds.items()}
            both_classes = convention.scores_both_classes
            task = HeldOutScores(context.reader, tables, means, measure, both_classes)
            return context.partitions.reduce(task, merge_scores)
        scores = {}
        for label, outputs in tables.items():
            held, table = context.totals.folds[label], outputs[:, 0]
            loadings = np.column_stack([-table[:, 1:], np.ones(len(table))])
            bias = (loadings @ held.origin - table[:, 0]) + loadings @ held.mean
            spread = ((loadings @ held.scatter) * loadings).sum(axis=1) / held.mass
            scores[label] = FoldScore(bias**2 + np.maximum(spread, 0), None, held.mass, held.rows)
        return scores


def _table(fits: Fits) -> Matrix:
    """Return all the coefficients by `lam`, output and column, the intercept first."""
    table = np.zeros((*fits.intercepts.shape, fits.problem.columns.p + 1))
    table[..., 0], table[..., 1 + fits.columns] = fits.intercepts, fits.slopes
    return table
