"""Choosing a mixed model's `lam`, by a criterion or by cross-validation over whole groups."""

from dataclasses import replace

import numpy as np
import pandas as pd

from penreg.errors import NoEstimateError, shown
from penreg.estimation.grid import Grid
from penreg.models.mixed.estimator import Fitted, MixedEstimator, Tick
from penreg.models.mixed.likelihood import Residuals
from penreg.parallel import run_all
from penreg.progress import Progress
from penreg.tuning.choice import Selection, choose_by_scores, choose_least
from penreg.tuning.folds import Fold
from penreg.tuning.scores import FoldScore
from penreg.tuning.tuner import FitOptions


def tune(
    estimator: MixedEstimator,
    tuner: FitOptions,
    folds: list[Fold],
    index: pd.Index,
    n_jobs: int | None,
    progress: bool | None,
) -> tuple[Fitted, Selection]:
    """Return the fits and the choice among them. Only cross-validation needs `folds`."""
    rule, grid = tuner.lam, tuner.grid
    with Progress(grid.count * (1 + len(folds)), progress, "penreg") as bar:
        if not isinstance(rule, str):
            return estimator.fit(replace(grid, lams=np.array([rule])), tuner.control), Selection(0)
        path = estimator.fit(grid, tuner.control, bar.tick)
        lams = np.array([fit.lam for fit in path.fits])
        if not folds:
            values, notes = path.criterion(rule, tuner.ebic_gamma)
            return path, choose_least(rule, values, lams, path.stop_reason, notes)
        scores = run_all(
            lambda fold: _score(estimator, fold, Grid(lams), tuner, bar.tick),
            folds,
            n_jobs,
            estimator.fixed.X.size,
        )
    p = estimator.fixed.columns.p
    nonzero = np.array([np.count_nonzero(fit.members < p) for fit in path.fits], dtype=np.intp)
    rest = lams, nonzero, path.stop_reason, index, estimator.fixed.rows
    return path, choose_by_scores(rule, scores, folds, *rest)


def _score(
    estimator: MixedEstimator, fold: Fold, grid: Grid, tuner: FitOptions, tick: Tick
) -> FoldScore:
    """Return minus twice the held-out groups' log-likelihood, for each of their observations."""
    training, held_out = estimator.subset(fold.train), estimator.subset(fold.test)
    try:
        path = training.fit(grid, tuner.control, tick)
    except NoEstimateError as error:
        raise NoEstimateError(f"Without fold {shown(fold.label)}: {error}") from None
    fixed, grouping = held_out.fixed, held_out.grouping
    likelihood = replace(path.problem, grouping=grouping).likelihood
    X, first, values = fixed.X[fixed.rows].astype(np.float64), int(fixed.intercept), []
    for fit in path.fits:
        params = training.fixed.in_data_units(fit.members, fit.beta[None])[0]
        residual = fixed.loss.y - fixed.offset - X @ params[first:] - params[:first].sum()
        summary = Residuals.of(grouping, grouping.split(residual[None]))
        values.append(2 * likelihood.at(fit.variances, summary).value / grouping.observations)
    return FoldScore(np.array(values), None, grouping.observations, fold.test.size)
