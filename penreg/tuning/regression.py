"""The path estimators of regressions: any path of coefficients, and a penalized one."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.errors import NoEstimateError, warn
from penreg.estimation.criteria import criterion
from penreg.estimation.estimator import Estimator
from penreg.estimation.fits import Fits
from penreg.estimation.fitted_path import LinearFits
from penreg.estimation.grid import Grid
from penreg.estimation.relaxed import relaxed
from penreg.estimation.subsample import Subsample
from penreg.kernels.passes import TOGETHER
from penreg.losses.cox import Cox
from penreg.losses.profile import ProfileLoss
from penreg.parallel import run_all
from penreg.progress import Tick, no_progress
from penreg.solvers.folds_together import SharedColumns
from penreg.solvers.least_squares import wants_whole_gram
from penreg.solvers.matrix.dense import DenseColumns
from penreg.solvers.matrix.folds import FoldColumns
from penreg.solvers.problem import Control
from penreg.tuning import survival_scores
from penreg.tuning.estimator import HeldOut, PathEstimator
from penreg.tuning.folds import Fold, naming, require_fit_without_each, times_held_out
from penreg.tuning.measures import DEVIANCE, Measure
from penreg.tuning.options import FitOptions
from penreg.tuning.scores import Curve, FoldScore, pool

# Compiled steps leave Python free, so threads gain on data that is so many times smaller.
_GAIN = 5
AnyLinearFits = TypeVar("AnyLinearFits", bound=LinearFits)


@dataclass(frozen=True, eq=False)
class RegressionEstimator(PathEstimator[AnyLinearFits]):
    """The estimator of a model whose fits are coefficients of the design's columns.

    A subclass writes `fit`, which returns `LinearFits`. The rest follows from the loss.

    Attributes
    ----------
    regression : The rows, the loss and the penalty, and the solver for them.
    """

    regression: Estimator
    measure: Measure = DEVIANCE

    @property
    def cells(self) -> int:
        # Most columns of wide data are only screened, and least squares works on a Gram matrix.
        n, p = self.regression.X.shape
        cells = int(self.regression.X.size * min(0.1 + 10 * n / max(p, 1), 1))
        return min(cells // 5, max(p * p, cells // 30)) if self.regression.loss.quadratic else cells

    def subset(self, part: Subsample) -> Self:
        return replace(self, regression=self.regression.subset(part))

    def changed(self, **options: Any) -> Self:
        return replace(self, regression=replace(self.regression, **options))

    def coefficients_without(
        self, fold: Fold, fits: AnyLinearFits, position: int, control: Control
    ) -> Matrix:
        training = self.subset(fold.train)
        found = training.fit(Grid(fits.lams[: position + 1]), control, no_progress)
        return training.regression.coefficients(found, slice(-1, None))[0]

    def for_folds(self, folds: list[Fold]) -> Self:
        require_fit_without_each(folds, self.regression.loss, "choose lam without folds")
        return self

    def linear_predictors(self, fits: LinearFits, places: Indices) -> Matrix:
        """Return the linear predictors of some of its rows, for each `lam`."""
        whole = self.regression
        eta = fits.linear(whole.X, whole.rows[places]) + whole.offset[..., places]
        if not whole.loss.has_intercept:
            # Measured from the means of all the rows, so that the folds can be compared.
            eta -= (fits.slopes[:, 0] @ whole.columns.centre[fits.columns])[:, None]
        return eta

    def score(self, training: Self, fits: AnyLinearFits, fold: Fold) -> Any:
        loss, convention = self.regression.loss, self.regression.convention
        if isinstance(loss, ProfileLoss):
            return self._score_with_nuisance(loss, training.regression.loss, fits, fold)
        if not isinstance(loss, Cox) or self.measure.maximize:
            eta = self.linear_predictors(fits, fold.test.rows)
            return self.measure.score(loss, fold.test, eta, convention.scores_both_classes)
        eta = self.linear_predictors(fits, np.arange(len(loss.y)))
        return survival_scores.added_deviance(loss, fold, eta, convention.cox_cv_by_rows)

    def _score_with_nuisance(
        self, loss: ProfileLoss, training: Any, fits: LinearFits, fold: Fold
    ) -> FoldScore | None:
        """Score each fit at the nuisance parameters that its own training rows give."""
        etas = self.linear_predictors(fits, np.arange(len(loss.y)))
        held = loss.held_at(training.estimates(etas[:, fold.train.rows]))
        return self.measure.score(held, fold.test, etas[:, fold.test.rows], False)

    def curve(self, scores: list[Any], folds: list[Fold]) -> Curve:
        return checked_curve(scores, folds, self.measure, self.regression.convention.se_over_folds)


@dataclass(frozen=True, eq=False)
class PenalizedEstimator(RegressionEstimator[Fits]):
    """Each fold is standardized, weighted and solved on its own.

    Attributes
    ----------
    blends : Those of a relaxed fit, in increasing order. There is a path for each.
    gram : The Gram matrix of all the rows, if the folds get theirs from it.
    """

    blends: Sequence[float] = (1.0,)
    gram: Matrix | None = None

    def fit(self, grid: Grid, control: Control, tick: Tick) -> Fits:
        return self.regression.fit(grid, control, tick)

    def blended(self, fits: Fits, control: Control) -> list[Fits]:
        """Return the fits at each blend."""
        return relaxed(fits, self.blends, self.regression.names, control)

    def paths(self, options: FitOptions, tick: Tick) -> list[Fits]:
        return self.blended(self.fit(options.grid, options.control, tick), options.control)

    def fit_at(self, lam: float, grid: Grid, control: Control, tick: Tick) -> Fits:
        fits = self.regression.fit_at(lam, control, tick, max_selected=grid.max_selected)
        return self.blended(fits, control)[0]

    def refit(self, fits: Fits, lam: float, control: Control) -> Fits:
        # A nonconvex penalty must take this path's own way down, to stay on its local solution.
        direct = fits.problem.penalty.kind.convex or lam == 0
        above = fits.lams[:0] if direct else fits.lams[fits.lams > lam]
        found = self.regression.fit_at(lam, control, by_way_of=above)
        return relaxed(found, [fits.blend], self.regression.names, control)[0]

    def coefficients_without(
        self, fold: Fold, fits: Fits, position: int, control: Control
    ) -> Matrix:
        """Let the last fit that exists stand in for one that does not."""
        training = self.subset(fold.train)
        try:
            found = training.refit(fits, float(fits.lams[position]), control)
        except NoEstimateError:
            grid = Grid(count=1) if len(fits) == 1 else Grid(fits.lams[: position + 1])
            found = training.fit(grid, control, no_progress)
        return training.regression.coefficients(found, slice(-1, None))[0]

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

    def for_folds(self, folds: list[Fold]) -> Self:
        super().for_folds(folds)
        loss, columns = self.regression.loss, self.regression.columns
        if folds[0].train.counts is None and wants_whole_gram(columns, loss) and len(folds) > 3:
            return replace(self, gram=columns.gram(np.arange(columns.p + 1), loss.weights))
        return self

    def fit_fold(
        self, fold: Fold, paths: list[Fits], control: Control, tick: Tick
    ) -> list[HeldOut]:
        return self._held_out(self.subset(fold.train), None, fold, paths, control, tick)

    def fit_folds(
        self, folds: list[Fold], paths: list[Fits], options: FitOptions, tick: Tick
    ) -> list[list[HeldOut]]:
        """Let a few folds at a time share each pass over the columns, where the solver can."""
        whole, control = self.regression, options.control
        plain = whole.screening is None and whole.hierarchy is None
        plain &= all(fold.train.counts is None for fold in folds)
        if not (plain and SharedColumns.suits(whole.problem, control, paths[-1].lams)):
            return super().fit_folds(folds, paths, options, tick)
        task = partial(
            self.for_folds(folds)._fit_together, SharedColumns(whole.problem), paths, control, tick
        )
        batches = [folds[k : k + TOGETHER] for k in range(0, len(folds), TOGETHER)]
        return [
            one
            for some in run_all(task, batches, options.n_jobs, self.cells * _GAIN)
            for one in some
        ]

    def _fit_together(
        self,
        shared: SharedColumns,
        paths: list[Fits],
        control: Control,
        tick: Tick,
        folds: list[Fold],
    ) -> list[list[HeldOut]]:
        trainings = [self.subset(fold.train) for fold in folds]
        parts = [
            (one.regression, fold.train.rows) for one, fold in zip(trainings, folds, strict=True)
        ]
        found = self.regression.fit_together(shared, parts, paths[-1].lams, control, tick)
        held_out = []
        for training, fits, fold in zip(trainings, found, folds, strict=True):
            with naming(fold):
                held_out.append(self._held_out(training, fits, fold, paths, control, tick))
        return held_out

    def _held_out(
        self,
        training: Self,
        fits: Fits | None,
        fold: Fold,
        paths: list[Fits],
        control: Control,
        tick: Tick,
    ) -> list[HeldOut]:
        """Fit once for all the blends. The empty model stands in for a fit that does not exist."""
        found: list[Fits | None] = [None] * len(paths)
        with suppress(NoEstimateError):
            fits = fits or training.fit(Grid(paths[-1].lams), control, tick)
            found = [fits if blend == 1 else None for blend in self.blends]
            found = [*training.blended(fits, control)]
        each = (fits or training.regression.fit(Grid(count=1), control) for fits in found)
        return [self.held_out(training, fits, fold) for fits in each]


def solver_advice(fits: Fits, control: Control) -> str:
    """Return what else to try if the path driver did not converge."""
    if control.solver != "auto" and fits.loss.has_edges:
        return " If a fitted mean is on the edge of the possible ones, use solver='auto'."
    if fits.lams[0] == 0:
        return " If that fails, look for a value that dwarfs the rest of its column."
    if fits.problem.rescaled:
        return " If that fails, use convention='plain', which does not rescale the penalty."
    return ""


def checked_curve(
    scores: list[FoldScore | None], folds: list[Fold], measure: Measure, over_folds: bool
) -> Curve:
    """Pool the folds that could be scored. Warn of the others, and of infinite scores."""
    scored = [score for score in scores if score is not None]
    if len(scored) < len(scores):
        lacks = {"auc": "hold one class only", "r2": "have a constant response"}
        lack = lacks.get(measure.name, "have no pair to compare")
        problem = f"{len(scores) - len(scored)} of the {len(scores)} folds {lack}"
        if len(scored) < 2:
            raise ValueError(f"{problem}, so they have no {measure.title}. Use measure='deviance'.")
        warn(f"{problem}, and are left out of the {measure.title}. Use fewer folds.")
    curve = pool(scored, over_folds, times_held_out(folds))
    if lost := np.isinf(curve.mean).sum():
        problem = (
            f"At {lost} of the {len(curve.mean)} lams, a held-out row gets an impossible or "
            "infinite mean"
        )
        advice = "Use the log link, or choose lam by 'aic' or 'bic'."
        if lost == len(curve.mean):
            raise ValueError(f"{problem}. {advice}")
        warn(f"{problem}, so those cannot be chosen. {advice}")
    return curve
