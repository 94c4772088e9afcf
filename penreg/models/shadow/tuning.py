"""The shadow model's path, its criteria and its held-out score."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from penreg.arrays import Indices, Vector
from penreg.errors import NoEstimateError, NotAvailableError, shown
from penreg.estimation.criteria import CRITERIA, StrictCriterion
from penreg.estimation.fits import Fits
from penreg.estimation.grid import Grid
from penreg.estimation.subsample import Subsample
from penreg.models.shadow.estimator import ShadowEstimator
from penreg.models.shadow.sandwich import Sandwich
from penreg.progress import Tick
from penreg.records import fields_of
from penreg.solvers.path_solution import capped
from penreg.solvers.problem import Control
from penreg.tuning.estimator import PathEstimator
from penreg.tuning.folds import Fold
from penreg.tuning.options import FitOptions
from penreg.tuning.regression import PenalizedEstimator
from penreg.tuning.scores import FoldScore
from penreg.tuning.select import Selection

_REFIT_LAMS = 25


def _likelihood_criterion(rule: str, fits: Fits, n: float, ebic_gamma: float) -> Vector:
    """Return Zhao and Chen's (2020) criterion, whose likelihood is n times the mean loss."""
    candidates, criterion = fits.candidates(), StrictCriterion(rule, n, ebic_gamma, crowded=False)
    rows = zip(-n * fits.solution.losses, candidates.df - 1, candidates.chosen, strict=True)
    return np.array([criterion(llf, df, candidates.pool, chosen) for llf, df, chosen in rows])


def _wald_bic(estimator: ShadowEstimator, fits: Fits, sandwich: Sandwich) -> Vector:
    """Return the BIC whose misfit is the Wald distance from the unpenalized estimate."""
    estimates = estimator.estimates(fits)
    theta = np.column_stack([np.ones(len(fits)), estimates[:, sandwich.known]]) * estimates[:, -1:]
    distances = np.linalg.lstsq(sandwich.root, (theta - sandwich.theta).T, rcond=None)[0] ** 2
    return distances.sum(axis=0) + np.log(fits.loss.sample_size) * (fits.df - 1)


class ShadowFits(Fits):
    """Solutions of the pairwise regression, whose first column is the response."""

    @cached_property
    def nonzero(self) -> Indices:  # type: ignore[override]
        return np.count_nonzero(self.slopes[:, 0, self.columns > 0], axis=1)


@dataclass(frozen=True, eq=False)
class ShadowPathEstimator(PathEstimator[Fits]):
    """The pairwise regression's path. Its folds divide all the rows, with a response or not."""

    data: ShadowEstimator
    control: Control

    @property
    def _pairwise(self) -> PenalizedEstimator:
        return PenalizedEstimator(self.data.pairwise)

    @property
    def cells(self) -> int:
        return self._pairwise.cells

    def changed(self, **options: Any) -> Self:
        return replace(self, data=replace(self.data, outcome=replace(self.data.outcome, **options)))

    def subset(self, part: Subsample) -> Self:
        return replace(self, data=self.data.subset(part))

    def fit(self, grid: Grid, control: Control, tick: Tick) -> Fits:
        fits = self._pairwise.fit(_with_response(grid), control, tick)
        if (fits.stop_reason or "").startswith("capped"):
            fits = replace(
                fits, solution=replace(fits.solution, stop_reason=capped(grid.max_selected))
            )
        return ShadowFits(**fields_of(fits))

    def fit_at(self, lam: float, grid: Grid, control: Control, tick: Tick) -> Fits:
        return self._pairwise.fit_at(lam, _with_response(grid), control, tick)

    def refit(self, fits: Fits, lam: float, control: Control) -> Fits:
        return self._pairwise.refit(fits, lam, control)

    def convergence_advice(self, fits: Fits, control: Control) -> str:
        return self._pairwise.convergence_advice(fits, control)

    def criterion(self, rule: str, fits: Fits, ebic_gamma: float) -> tuple[Vector, list[str]]:
        if rule == "wald_bic":
            return _wald_bic(self.data, fits, self.sandwich()), []
        return _likelihood_criterion(rule, fits, fits.loss.sample_size, ebic_gamma), []

    def for_folds(self, folds: list[Fold]) -> Self:
        for fold in folds:
            if np.isfinite(self.data.outcome.loss.y[fold.test.rows]).sum() < 2:
                raise ValueError(
                    f"Fold {shown(fold.label)} has no pair of complete rows. Use fewer."
                )
        return self

    def score(self, training: Self, fits: Fits, fold: Fold) -> FoldScore:
        held_out = self.data.subset(fold.test)
        loss, rows = held_out.loss(), held_out.complete
        offset = training.data.shadow.natural_at(held_out.shadow.design[rows])
        etas = fits.linear(held_out.columns, np.arange(len(rows))) + offset
        values = np.array([2 * loss.value(eta) for eta in etas])
        return FoldScore(values, None, float(loss.mass.sum()), len(rows))

    def sandwich(self, unpenalized: Fits | None = None) -> Sandwich:
        """Return the unpenalized fit's covariance. That fit is made if it is not given."""
        if "_sandwich" not in vars(self):
            try:
                fits = unpenalized or self.data.pairwise.fit_at(0.0, self.control)
            except NoEstimateError as error:
                reason = str(error).partition(": ")[2].partition(". Use")[0]
                raise NotAvailableError(
                    f"The sandwich needs the unpenalized fit, which does not exist: {reason}."
                ) from None
            vars(self)["_sandwich"] = Sandwich(self.data, fits)
        return vars(self)["_sandwich"]


def _with_response(grid: Grid) -> Grid:
    """Let the response's own column in beside the `max_selected` predictors."""
    return grid if grid.max_selected is None else replace(grid, max_selected=grid.max_selected + 1)


def refit(
    estimator: ShadowEstimator,
    options: FitOptions,
    lams: Vector,
    selection: Selection,
    multipliers: Vector,
) -> Vector | None:
    """Return the estimates under other weights. A criterion chooses again, on a coarser path."""
    weighted, at, rule = estimator.reweighted(multipliers), selection.position, str(selection.rule)
    stride = max(len(lams) // _REFIT_LAMS, 1)
    lams = lams[at % stride :: stride] if rule in CRITERIA else lams[at : at + 1]
    control = replace(options.control, tol=max(options.control.tol, 1e-3))
    fits, best = weighted.pairwise.fit(replace(_with_response(options.grid), lams=lams), control), 0
    if rule in CRITERIA:
        n = estimator.pairwise.loss.sample_size
        best = int(_likelihood_criterion(rule, fits, n, options.ebic_gamma).argmin())
    return weighted.estimates(fits)[best] if fits.solution.converged[best] else None
