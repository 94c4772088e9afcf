"""Cross-validation of an estimator."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from penreg.arrays import Mask, Matrix, Vector
from penreg.errors import NoEstimateError, shown
from penreg.estimation.estimator import Estimator
from penreg.estimation.fits import Fits
from penreg.estimation.grid import Grid
from penreg.estimation.relaxed import Relaxation
from penreg.losses import Cox
from penreg.parallel import run_all
from penreg.progress import Progress
from penreg.solvers.least_squares import wants_whole_gram
from penreg.solvers.matrix.dense import DenseColumns
from penreg.solvers.matrix.folds import FoldColumns
from penreg.solvers.problem import Control
from penreg.tuning import survival_scores
from penreg.tuning.choice import Selection
from penreg.tuning.cross_validation import Curve, best_blends, curve, summarize
from penreg.tuning.folds import Fold, require_fit_without_each
from penreg.tuning.measures import Measure
from penreg.tuning.scores import FoldScore
from penreg.tuning.units import Subsample


class _Outcome(NamedTuple):
    """What one fold gives. For each blend it has a score, or held-out predictors to be pooled."""

    scores: list[FoldScore | None]
    predictors: list[Matrix]
    converged: Mask
    stop_reasons: list[str | None]


@dataclass(frozen=True, eq=False)
class CrossValidator:
    """Scores a path on held-out rows. Each fold is standardized, weighted and solved on its own."""

    estimator: Estimator
    folds: list[Fold]
    measure: Measure
    control: Control
    n_jobs: int | None
    blends: list[float]

    def __post_init__(self) -> None:
        require_fit_without_each(self.folds, self.estimator.loss, "choose lam without folds")

    @property
    def _held_out(self) -> Subsample:
        """The units that the folds hold out, fold after fold."""
        rows, counts = zip(*(fold.test for fold in self.folds), strict=True)
        return Subsample(np.hstack(rows), None if counts[0] is None else np.hstack(counts))

    @property
    def _pools(self) -> bool:
        """Whether the folds' predictors are scored together, as ncvreg does for a Cox model."""
        estimator = self.estimator
        wanted = isinstance(estimator.loss, Cox) and not estimator.convention.se_over_folds
        if not wanted or self.measure.maximize:
            return False
        rows, counts = self._held_out
        return counts is not None or np.array_equal(np.sort(rows), np.arange(len(estimator.rows)))

    def _blended(self, fits: Fits) -> list[Fits]:
        if self.blends == [1]:
            return [fits]
        relaxation = Relaxation(fits, self.estimator.names, self.control)
        return [relaxation.blended(blend) for blend in self.blends]

    def choose(
        self, rule: str, fits: Fits, index: pd.Index, progress: Progress
    ) -> tuple[Fits, Selection]:
        """Choose `lam` and the blend by the best score (``"cv"``) or by one standard error."""
        estimator, paths = self.estimator, self._blended(fits)
        lams, cells = paths[-1].lams, estimator.X.size
        total = self._whole_gram()
        outcomes = run_all(
            lambda fold: self._run(fold, lams, total, progress), self.folds, self.n_jobs, cells
        )
        curves = [self._curve(outcomes, k, len(path)) for k, path in enumerate(paths)]
        best, within = best_blends(curves, self.measure)
        blend, position = best if rule == "cv" else within
        cv = summarize(
            curves[blend],
            {blend: mean for blend, (mean, _) in zip(self.blends, curves, strict=True)},
            self.folds,
            self.measure,
            lams=lams,
            choices=(best[1], within[1]),
            nonzero=paths[blend].nonzero,
            index=index,
            rows=estimator.rows,
        )
        cut_short = None
        if best[1] + 1 == len(paths[best[0]]):
            cut_short = paths[best[0]].solution.stop_reason
        elif best[1] + 1 == len(curves[best[0]][0]):
            stops = filter(None, (one.stop_reasons[best[0]] for one in outcomes))
            cut_short = f"in a fold, {next(stops, 'the path ends at once')}"
        length = len(cv.table)
        failed = lams[:length][np.any([~one.converged[:length] for one in outcomes], axis=0)]
        return paths[blend], Selection(
            position, rule, cv, cut_short=cut_short, unconverged_in_folds=failed
        )

    def _curve(self, outcomes: list[_Outcome], k: int, length: int) -> Curve:
        """Return one blend's curve, as far as its path and those of all the folds go."""
        loss = self.estimator.loss
        if self._pools and isinstance(loss, Cox):
            shared = min(len(one.predictors[k]) for one in outcomes)
            pooled = np.hstack([one.predictors[k][:shared] for one in outcomes])
            scores: list[FoldScore | None] = [
                survival_scores.pooled_deviance(self._held_out.of(loss), pooled)
            ]
        else:
            scores = [one.scores[k] for one in outcomes]
        over_folds, quiet = self.estimator.convention.se_over_folds, k + 1 < len(self.blends)
        mean, se = curve(scores, self.folds, self.measure, over_folds, quiet=quiet)
        return mean[:length], se[:length]

    def _whole_gram(self) -> Matrix | None:
        """Return the Gram matrix of all the rows, if the folds can get theirs from it."""
        estimator, columns = self.estimator, self.estimator.columns
        whole_rows = self.folds[0].train.counts is None
        if not (whole_rows and wants_whole_gram(columns, estimator.loss)) or len(self.folds) < 4:
            return None
        return columns.gram(np.arange(columns.p + 1), estimator.loss.weights)

    def _training(self, fold: Fold, total: Matrix | None) -> Estimator:
        training, whole = self.estimator.subset(fold.train), self.estimator.columns
        if total is not None and isinstance(whole, DenseColumns):
            vars(training)["columns"] = FoldColumns(
                whole, total, fold.train.rows, training.loss.weights, **training.column_options
            )
        return training

    def _run(self, fold: Fold, lams: Vector, total: Matrix | None, progress: Progress) -> _Outcome:
        try:
            paths = self._paths(self._training(fold, total), lams, progress)
        except NoEstimateError as error:
            raise NoEstimateError(f"Without fold {shown(fold.label)}: {error}") from None
        converged, stops = paths[-1].solution.converged, [one.solution.stop_reason for one in paths]
        if self._pools:
            return _Outcome(
                [], [self._predictors(fits, fold.test.rows) for fits in paths], converged, stops
            )
        return _Outcome([self._score(fits, fold) for fits in paths], [], converged, stops)

    def _paths(self, training: Estimator, lams: Vector, progress: Progress) -> list[Fits]:
        """Return a fold's path for each blend. The empty model stands in for one that has none."""
        fits = None
        try:
            fits = training.fit(Grid(lams), self.control, progress.tick)
            return self._blended(fits)
        except NoEstimateError:
            empty = training.fit(Grid(count=1), self.control)
            return [fits if fits is not None and blend == 1 else empty for blend in self.blends]

    def _predictors(self, fits: Fits, places: np.ndarray) -> Matrix:
        estimator = self.estimator
        eta = fits.linear(estimator.X, estimator.rows[places]) + estimator.offset[..., places]
        if not estimator.loss.has_intercept:
            # Measured from the means of all the rows, so that the folds can be compared.
            eta -= (fits.slopes[:, 0] @ estimator.columns.centre[fits.columns])[:, None]
        return eta

    def _score(self, fits: Fits, fold: Fold) -> FoldScore | None:
        loss = self.estimator.loss
        if isinstance(loss, Cox):
            eta = self._predictors(fits, np.arange(len(loss.y)))
            if self.measure.maximize:
                return survival_scores.concordance(loss, fold, eta)
            return survival_scores.added_deviance(
                loss, fold, eta, self.estimator.convention.cox_cv_by_rows
            )
        both_classes = self.estimator.convention.scores_both_classes
        return self.measure.score(
            loss, fold.test, self._predictors(fits, fold.test.rows), both_classes
        )
