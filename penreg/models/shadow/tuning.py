"""Choosing the shadow model's `lam`."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from penreg.arrays import Vector
from penreg.errors import NoEstimateError, shown
from penreg.estimation.criteria import CRITERIA, StrictCriterion
from penreg.estimation.fits import Fits
from penreg.estimation.grid import Grid
from penreg.models.shadow.estimator import ShadowEstimator
from penreg.models.shadow.sandwich import Sandwich
from penreg.parallel import run_all
from penreg.progress import Progress
from penreg.tuning.choice import Selection, choose_by_scores, choose_least
from penreg.tuning.folds import Fold
from penreg.tuning.scores import FoldScore
from penreg.tuning.tuner import FitOptions

_REFIT_LAMS = 25


def _likelihood_criterion(rule: str, fits: Fits, n: float, ebic_gamma: float) -> Vector:
    """Return the source's criterion, which takes n times the pairs' mean loss for a likelihood."""
    candidates, criterion = fits.candidates(), StrictCriterion(rule, n, ebic_gamma, crowded=False)
    rows = zip(-n * fits.solution.losses, candidates.df - 1, candidates.chosen, strict=True)
    return np.array([criterion(llf, df, candidates.pool, chosen) for llf, df, chosen in rows])


def _wald_bic(estimator: ShadowEstimator, fits: Fits, sandwich: Sandwich) -> Vector:
    """Return the BIC whose misfit is the Wald distance from the unpenalized estimate."""
    estimates = estimator.estimates(fits)
    theta = np.column_stack([np.ones(len(fits)), estimates[:, sandwich.known]]) * estimates[:, -1:]
    distances = np.linalg.lstsq(sandwich.root, (theta - sandwich.theta).T, rcond=None)[0] ** 2
    return distances.sum(axis=0) + np.log(fits.loss.sample_size) * (fits.df - 1)


def tune(
    estimator: ShadowEstimator,
    tuner: FitOptions,
    folds: list[Fold],
    index: pd.Index,
    sandwich: Callable[[], Sandwich],
    progress: bool | None,
) -> tuple[Fits, Selection]:
    """Return the fits and the choice among them. Only cross-validation needs `folds`."""
    rule, grid, pairwise = tuner.lam, tuner.grid, estimator.pairwise
    if not isinstance(rule, str):
        return pairwise.fit_at(rule, tuner.control, max_selected=grid.max_selected), Selection(0)
    with Progress(grid.count * (1 + len(folds)), progress, "penreg") as bar:
        fits = pairwise.fit(grid, tuner.control, bar.tick)
        if not folds:
            values = (
                _wald_bic(estimator, fits, sandwich())
                if rule == "wald_bic"
                else _likelihood_criterion(rule, fits, fits.loss.sample_size, tuner.ebic_gamma)
            )
            return fits, choose_least(rule, values, fits.lams, fits.solution.stop_reason, [])

        def score(fold: Fold) -> FoldScore:
            training, held_out = estimator.subset(fold.train), estimator.subset(fold.test)
            if len(held_out.complete) < 2:
                raise ValueError(
                    f"Fold {shown(fold.label)} has no pair of complete rows. Use fewer."
                )
            try:
                path = training.pairwise.fit(Grid(fits.lams), tuner.control, bar.tick)
            except NoEstimateError as error:
                raise NoEstimateError(f"Without fold {shown(fold.label)}: {error}") from None
            loss, rows = held_out.loss(), held_out.complete
            offset = training.shadow.natural_at(held_out.shadow.design[rows])
            etas = path.linear(held_out.columns, np.arange(len(rows))) + offset
            values = np.array([2 * loss.value(eta) for eta in etas])
            return FoldScore(values, None, float(loss.mass.sum()), len(rows))

        scores = run_all(score, folds, estimator.n_jobs, pairwise.X.size)
    rest = fits.lams, fits.nonzero - 1, fits.solution.stop_reason, index, estimator.outcome.rows
    return fits, choose_by_scores(rule, scores, folds, *rest)


def refit(
    estimator: ShadowEstimator,
    tuner: FitOptions,
    lams: Vector,
    choice: Selection,
    multipliers: Vector,
) -> Vector | None:
    """Return the estimates under other weights. A criterion chooses again, on a coarser path."""
    weighted, at, rule = estimator.reweighted(multipliers), choice.position, str(choice.rule)
    stride = max(len(lams) // _REFIT_LAMS, 1)
    lams = lams[at % stride :: stride] if rule in CRITERIA else lams[at : at + 1]
    control = replace(tuner.control, tol=max(tuner.control.tol, 1e-3))
    fits, best = weighted.pairwise.fit(replace(tuner.grid, lams=lams), control), 0
    if rule in CRITERIA:
        n = estimator.pairwise.loss.sample_size
        best = int(_likelihood_criterion(rule, fits, n, tuner.ebic_gamma).argmin())
    return weighted.estimates(fits)[best] if fits.solution.converged[best] else None
