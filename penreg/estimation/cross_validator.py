"""Cross-validation of an estimator."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from penreg.arrays import Mask, Matrix, Vector
from penreg.errors import NoEstimateError, shown
from penreg.estimation.choice import Choice
from penreg.estimation.estimator import Estimator
from penreg.estimation.fits import Fits
from penreg.estimation.grid import Grid
from penreg.estimation.relaxed import Relaxation
from penreg.losses import Cox
from penreg.parallel import run_all
from penreg.progress import Progress
from penreg.solvers.problem import Control
from penreg.tuning import survival_scores
from penreg.tuning.cross_validation import best_blends, curve, summarize
from penreg.tuning.folds import Fold
from penreg.tuning.measures import Measure
from penreg.tuning.scores import FoldScore


class _Outcome(NamedTuple):
    """What one fold gives. For each blend it has a score, or held-out predictors to be pooled."""

    scores: list[FoldScore | None]
    predictors: list[Matrix]
    converged: Mask
    stop_reason: str | None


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
        for fold in self.folds:
            if flaw := self.estimator.loss.subset(fold.train).degenerate():
                raise ValueError(
                    f"Without fold {shown(fold.label)} the response {flaw}. Spread the rare rows "
                    "over several folds, or choose lam by 'aic' or 'bic'."
                )

    @property
    def _pools(self) -> bool:
        """Whether the folds' predictors are scored together, as ncvreg does for a Cox model."""
        estimator = self.estimator
        once_each = np.all(
            np.bincount(
                np.concatenate([fold.test for fold in self.folds]), minlength=len(estimator.rows)
            )
            == 1
        )
        wanted = isinstance(estimator.loss, Cox) and not estimator.convention.se_over_folds
        return bool(wanted and once_each and not self.measure.maximize)

    def _blended(self, fits: Fits) -> list[Fits]:
        if self.blends == [1]:
            return [fits]
        relaxation = Relaxation(fits, self.estimator.names, self.control)
        return [relaxation.blended(blend) for blend in self.blends]

    def choose(
        self, rule: str, fits: Fits, index: pd.Index, progress: Progress
    ) -> tuple[Fits, Choice]:
        """Choose `lam` and the blend by the best score (``"cv"``) or by one standard error."""
        estimator, paths = self.estimator, self._blended(fits)
        fits, lams = paths[0], paths[0].lams
        outcomes = run_all(
            lambda fold: self._run(fold, lams, progress), self.folds, self.n_jobs, estimator.X.size
        )
        by_blend = self._scores_by_blend(outcomes)
        curves = [
            curve(scores, self.measure, estimator.convention.se_over_folds, quiet=k > 0)
            for k, scores in enumerate(by_blend)
        ]
        best, within = best_blends(curves, self.measure)
        blend, position = best if rule == "cv" else within
        means = {blend: mean for blend, (mean, _) in zip(self.blends, curves, strict=True)}
        cv = summarize(
            curves[blend],
            means,
            self.folds,
            self.measure,
            lams=lams,
            choices=(best[1], within[1]),
            nonzero=fits.nonzero,
            index=index,
            rows=estimator.rows,
        )
        length, cut_short = len(cv.table), None
        if best[1] == length - 1:
            in_folds = (f"in a fold, {one.stop_reason}" for one in outcomes if one.stop_reason)
            cut_short = next(in_folds, None) if length < len(fits) else fits.solution.stop_reason
        failed = np.any([~one.converged[:length] for one in outcomes], axis=0)
        return paths[blend], Choice(
            position, rule, cv, cut_short=cut_short, unconverged_in_folds=lams[:length][failed]
        )

    def _scores_by_blend(self, outcomes: list[_Outcome]) -> list[list[FoldScore | None]]:
        loss, blends = self.estimator.loss, range(len(self.blends))
        if not (self._pools and isinstance(loss, Cox)):
            return [[one.scores[k] for one in outcomes] for k in blends]
        length = min(len(one.converged) for one in outcomes)
        order = np.argsort(np.concatenate([fold.test for fold in self.folds]))
        pooled = (
            np.hstack([one.predictors[k][:length] for one in outcomes])[:, order] for k in blends
        )
        return [[survival_scores.pooled_deviance(loss, eta)] for eta in pooled]

    def _run(self, fold: Fold, lams: Vector, progress: Progress) -> _Outcome:
        training = self.estimator.subset(fold.train)
        try:
            try:
                paths = self._blended(training.fit(Grid(lams), self.control, progress.tick))
                stop_reason = paths[0].solution.stop_reason
            except NoEstimateError:
                # The fold's path ends above the largest lam, for which its empty model stands in.
                paths = self._blended(training.fit(Grid(count=1), self.control))
                stop_reason = "the path ends at once"
        except NoEstimateError as error:
            raise NoEstimateError(f"Without fold {shown(fold.label)}: {error}") from None
        converged = paths[0].solution.converged
        if self._pools:
            return _Outcome(
                [], [self._predictors(fits, fold.test) for fits in paths], converged, stop_reason
            )
        return _Outcome([self._score(fits, fold) for fits in paths], [], converged, stop_reason)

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
            loss.subset(fold.test), self._predictors(fits, fold.test), both_classes
        )
