"""Choosing one fit from an estimator's path, and saying what deserves doubt."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Mask, Vector
from penreg.errors import ConvergenceWarning, NoEstimateError, listing, shown, warn
from penreg.estimation.estimator import Estimator
from penreg.estimation.fits import Fits
from penreg.estimation.grid import Grid
from penreg.parallel import run_all
from penreg.progress import Progress
from penreg.solvers.problem import Control
from penreg.tuning.criteria import criterion
from penreg.tuning.cross_validation import CrossValidation, summarize
from penreg.tuning.folds import Fold
from penreg.tuning.measures import FoldScore, Measure


@dataclass(frozen=True, eq=False)
class Choice:
    """A place on a path, and how it was chosen.

    Attributes
    ----------
    rule : The name of the rule, or None if `lam` was given.
    cut_short : Why the best fit might lie beyond those that were compared, if it might.
    unconverged_in_folds : The values of `lam` at which some fold did not converge.
    """

    position: int
    rule: str | None = None
    cv: CrossValidation | None = None
    criterion: pd.Series | None = None
    notes: list[str] = field(default_factory=list)
    cut_short: str | None = None
    unconverged_in_folds: Vector = field(default_factory=lambda: np.zeros(0))


def choose_by_criterion(rule: str, fits: Fits, ebic_gamma: float) -> Choice:
    """Choose the fit with the smallest information criterion."""
    values, note = criterion(rule, fits.candidates(), ebic_gamma)
    best, cut_short = int(values.argmin()), None
    if best == len(fits) - 1:
        cut_short = fits.solution.stop_reason
    elif np.isinf(values[best + 1]):
        cut_short = "larger fits are too near saturation to compare"
    series = pd.Series(values, index=pd.Index(fits.lams, name="lam"), name=rule)
    return Choice(best, rule, criterion=series, notes=[note] if note else [], cut_short=cut_short)


@dataclass(frozen=True, eq=False)
class CrossValidator:
    """Scores a path on held-out rows. Each fold is standardized, weighted and solved on its own."""

    estimator: Estimator
    folds: list[Fold]
    measure: Measure
    control: Control
    n_jobs: int | None

    def __post_init__(self) -> None:
        for fold in self.folds:
            if flaw := self.estimator.loss.subset(fold.train).degenerate():
                raise ValueError(
                    f"Without fold {shown(fold.label)} the response {flaw}. Spread the rare rows "
                    "over several folds, or choose lam by 'aic' or 'bic'."
                )

    def choose(self, rule: str, fits: Fits, index: pd.Index, progress: Progress) -> Choice:
        """Choose `lam` by the best score (``"cv"``) or the one-standard-error rule."""
        estimator, cells = self.estimator, self.estimator.X.size
        outcomes = run_all(
            lambda fold: self._score(fold, fits.lams, progress), self.folds, self.n_jobs, cells
        )
        scores, convergence, stops = zip(*outcomes, strict=True)
        cv = summarize(
            list(scores),
            self.folds,
            self.measure,
            lams=fits.lams,
            nonzero=fits.nonzero,
            index=index,
            rows=estimator.rows,
            over_folds=estimator.convention.se_over_folds,
        )
        length = len(cv.table)
        cut_short = None
        if cv.lam_min == fits.lams[length - 1]:
            in_folds = (f"in a fold, {stop}" for stop in stops if stop)
            cut_short = next(in_folds, None) if length < len(fits) else fits.solution.stop_reason
        failed = {lam for met in convergence for lam in fits.lams[:length][~met[:length]]}
        position = int(np.argmax(fits.lams == (cv.lam_min if rule == "cv" else cv.lam_1se)))
        return Choice(
            position, rule, cv, cut_short=cut_short, unconverged_in_folds=np.array(sorted(failed))
        )

    def _score(
        self, fold: Fold, lams: Vector, progress: Progress
    ) -> tuple[FoldScore | None, Mask, Any]:
        estimator = self.estimator
        try:
            fits, stop_reason = self._fit_without(fold, lams, progress)
        except NoEstimateError as error:
            raise NoEstimateError(f"Without fold {shown(fold.label)}: {error}") from None
        eta = fits.linear(estimator.X, estimator.rows[fold.test]) + estimator.offset[fold.test]
        held_out = estimator.loss.subset(fold.test)
        score = self.measure.score(held_out, eta, estimator.convention.scores_both_classes)
        return score, fits.solution.converged, stop_reason

    def _fit_without(self, fold: Fold, lams: Vector, progress: Progress) -> tuple[Fits, str | None]:
        training = self.estimator.subset(fold.train)
        try:
            fits = training.fit(Grid(lams), self.control, progress.tick)
        except NoEstimateError:
            # The fold's path ends above the largest lam, for which its empty model stands in.
            return training.fit(Grid(count=1), self.control), "the path ends at once"
        return fits, fits.solution.stop_reason


def warn_of_doubts(fits: Fits, choice: Choice | None, control: Control) -> None:
    """Warn, once each, of fits that did not converge and of a choice at a path's forced end."""
    on_path = fits.lams[~fits.solution.converged]
    in_folds = np.zeros(0) if choice is None else choice.unconverged_in_folds
    if len(on_path) or len(in_folds):
        places = [f"at lam = {_rounded(on_path)}"] if len(on_path) else []
        if len(in_folds):
            places.append(f"at lam = {_rounded(in_folds)} in cross-validation folds")
        chosen = ""
        if choice is not None:
            among = "did not converge" if fits.lams[choice.position] in on_path else "converged"
            chosen = f" The fit at the chosen lam, {fits.lams[choice.position]:.4g}, {among}."
        warn(
            f"The solver did not reach tol={control.tol:g} {', and '.join(places)}.{chosen} Raise "
            f"max_iter (now {control.max_iter}), loosen tol, or stop the path sooner with "
            "lam_min_ratio.",
            ConvergenceWarning,
        )
    if choice is not None and choice.cut_short:
        warn(
            f"The best lam is the last that could be compared ({choice.cut_short}), so the choice "
            "is unreliable. Try a penalty with a ridge part, or another rule such as lam='ebic'."
        )


def _rounded(lams: Vector) -> str:
    return listing([float(f"{lam:.4g}") for lam in sorted(lams, reverse=True)], 4)
