"""A mixed model from its first start, and along a path."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.design.grouping_factors import outermost
from penreg.errors import NoEstimateError
from penreg.estimation.criteria import StrictCriterion
from penreg.estimation.estimator import Estimator
from penreg.estimation.fitted_path import FitList
from penreg.estimation.grid import DEFAULT_COUNT, Grid, geometric, with_steps
from penreg.estimation.subsample import Subsample
from penreg.models.mixed.effects import RandomEffects
from penreg.models.mixed.generalized import GeneralizedProblem
from penreg.models.mixed.grouping import Grouping
from penreg.models.mixed.multilevel import Multilevel, MultilevelProblem
from penreg.models.mixed.problem import MixedFit, MixedProblem
from penreg.penalties import AdaptiveLasso, ElasticNet
from penreg.progress import Tick, no_progress
from penreg.records import fields_of
from penreg.solvers.path_solution import capped
from penreg.solvers.problem import Control, Problem
from penreg.tuning.estimator import PathEstimator
from penreg.tuning.folds import Fold
from penreg.tuning.scores import FoldScore

# An estimate of q starts from these tails as well as from the Gaussian's.
_HEAVY_START = 0.3
_MOST_EXTENSIONS = 8


def unpenalized(problem: MixedProblem, control: Control) -> MixedFit:
    """Return the maximum likelihood fit of the allowed columns."""
    members = np.flatnonzero(problem.single.allowed)
    if reason := problem.unidentified(members):
        raise NoEstimateError(reason)
    start = problem.first_fit(members)
    gaussian = replace(problem, tau=0.0).solve(0.0, start, control)
    if problem.tau == 0:
        return gaussian
    if problem.tau is not None:
        return problem.solve(0.0, gaussian, control)
    heavy = replace(problem, tau=_HEAVY_START).solve(0.0, gaussian, replace(control, max_iter=5))
    light, heavy = (problem.solve(0.0, one, control) for one in (gaussian, heavy))
    better = heavy.llf > light.llf + 1e-7 and not heavy.collapsed
    return heavy if better or (light.collapsed and not heavy.collapsed) else light


class MixedFits(FitList[MixedFit]):
    """The fits of a problem at decreasing values of `lam`."""

    def __init__(
        self, problem: MixedProblem, fits: list[MixedFit], stop_reason: str | None = None
    ) -> None:
        p = problem.single.columns.p
        nonzero = [np.count_nonzero(fit.beta[fit.members < p]) for fit in fits]
        super().__init__(fits, nonzero, stop_reason)
        self.problem = problem

    def criterion(self, rule: str, ebic_gamma: float) -> tuple[Vector, list[str]]:
        """Return the values that a rule compares, and any note on them."""
        single, n = self.problem.single, self.problem.grouping.observations
        penalized, others = single.allowed & ~single.free, self.problem.likelihood.parameters
        strict = StrictCriterion(rule, n, ebic_gamma, self.problem.crowded)
        pool = int((single.columns.usable & ~single.free).sum())
        values = [
            strict(fit.llf, fit.df + others, pool, int(penalized[fit.members].sum()))
            for fit in self.fits
        ]
        df = np.array([fit.df for fit in self.fits])
        barred = self.problem.crowded & (df > max(self.problem.most_df, df.min()))
        return np.where(barred, np.inf, values), strict.notes

    @property
    def unfinished(self) -> bool:
        """Whether BIC is still least at the last fit, and more columns could enter."""
        if self.stop_reason or len(self.fits[-1].members) == self.problem.single.allowed.sum():
            return False
        values = self.criterion("bic", 1.0)[0]
        return bool(values[-1] < values.min() + 0.01)


@dataclass(frozen=True, eq=False)
class MixedEstimator(PathEstimator[MixedFits]):
    """The fixed effects' estimator, and the groups of its rows.

    Attributes
    ----------
    factors, owners : Each row's level of each grouping factor, and each random effect's factor.
    Z, scaling : The random effects' columns as rows, scaled; and the matrix that scaled them.
    points : A generalized model's number of quadrature points.
    psi_root : The Cholesky factor of a known correlation of all the rows.
    """

    fixed: Estimator
    factors: list[Indices]
    owners: Indices
    Z: Matrix
    scaling: Matrix
    blocks: Indices
    tau: float | None = 0.0
    reml: bool = False
    psi_root: Matrix | None = None
    points: int = 1

    def subset(self, part: Subsample) -> Self:
        rows = part.rows
        factors = [np.unique(one[rows], return_inverse=True)[1] for one in self.factors]
        return replace(self, fixed=self.fixed.subset(part), factors=factors, Z=self.Z[:, rows])

    @cached_property
    def is_crossed(self) -> bool:
        """Whether no factor holds all the others, so that no groups are independent."""
        return bool(self.factors) and outermost(self.factors) is None

    @cached_property
    def codes(self) -> Indices | None:
        """Each row's independent group, or None if each is its own."""
        if self.is_crossed:
            return 0 * self.factors[0]
        return self.factors[outermost(self.factors) or 0] if self.factors else None

    def changed(self, **options: Any) -> Self:
        return replace(self, fixed=replace(self.fixed, **options))

    def coefficients_without(
        self, fold: Fold, fits: "MixedFits", position: int, control: Control
    ) -> Matrix:
        training = self.subset(fold.train)
        found = training.fit(Grid(fits.lams[: position + 1]), control)
        return training.coefficients(found.fits[-1])[None]

    @cached_property
    def grouping(self) -> Grouping:
        """The groups."""
        if self.psi_root is not None:
            return Grouping.single_draw(self.psi_root)
        loss = self.fixed.loss
        if loss.quadratic and len(self.factors) <= 1:
            return Grouping.of(self.codes, self.Z, loss.prior, loss.repeats)
        plain = Grouping.of(self.codes, self.Z[:0], loss.prior, loss.repeats)
        Z = self.Z * np.sqrt(plain.precision) if loss.quadratic else self.Z
        return Multilevel(**fields_of(plain), effects=RandomEffects(Z, self.factors, self.owners))

    @cached_property
    def base(self) -> MixedProblem:
        """The problem, before any adaptive weights."""
        return self._problem_of(self.fixed.base)

    def _problem_of(self, single: Problem) -> MixedProblem:
        given: Any = single, self.grouping, self.blocks, self.tau, self.reml, self.fixed.standardize
        if not single.loss.quadratic:
            return replace(GeneralizedProblem(*given), points=self.points)
        return (MultilevelProblem if len(self.factors) > 1 else MixedProblem)(*given)

    def problem(self, control: Control) -> MixedProblem:
        """Return the problem, with the weights of an adaptive penalty."""
        base, penalty = self.base, self.fixed.penalty
        if not isinstance(penalty, AdaptiveLasso):
            return base
        single = base.single
        try:
            if self.grouping.observations < 2 * single.allowed.sum():
                raise NoEstimateError
            pilot = self.fit(Grid(np.zeros(1)), control).fits[0]
        except NoEstimateError:
            plain = replace(self, fixed=replace(self.fixed, penalty=ElasticNet(penalty.l1_ratio)))
            pilot = plain.best("aic", control)
        sizes = np.zeros(len(single.allowed))
        sizes[pilot.members] = (
            np.abs(pilot.beta) * base.shrinkages(base.level(pilot))[pilot.members]
        )
        allowed = single.free | (sizes > 0)
        l1 = single.penalty.l1 * np.where(sizes > 0, sizes, 1.0) ** -float(penalty.power) * allowed
        return replace(
            base, single=replace(single, penalty=replace(single.penalty, l1=l1), allowed=allowed)
        )

    def best(self, rule: str, control: Control) -> MixedFit:
        """Return the fit that a criterion chooses on the default path."""
        path = self.fit(Grid(), control)
        return path.fits[int(path.criterion(rule, 1.0)[0].argmin())]

    @property
    def cells(self) -> int:
        return int(self.fixed.X.size)

    def coefficients(self, fit: MixedFit) -> Vector:
        """Return the fixed effects in the units of the data."""
        return self.fixed.in_data_units(fit.members, fit.beta[None])[0]

    def criterion(self, rule: str, fits: MixedFits, ebic_gamma: float) -> tuple[Vector, list[str]]:
        return fits.criterion(rule, ebic_gamma)

    def score(self, training: Self, fits: MixedFits, fold: Fold) -> FoldScore:
        """Return minus twice the held-out groups' log-likelihood, per observation."""
        held_out = self.subset(fold.test)
        fixed, grouping = held_out.fixed, held_out.grouping
        problem = held_out._problem_of(replace(fits.problem.single, loss=fixed.loss))
        X, first, values = fixed.X[fixed.rows].astype(np.float64), int(fixed.intercept), []
        for fit in fits.fits:
            params = training.coefficients(fit)
            eta = fixed.offset + X @ params[first:] + params[:first].sum()
            values.append(2 * problem.held_out(fit, eta) / grouping.observations)
        return FoldScore(np.array(values), None, grouping.observations, fold.test.size)

    def fit(self, grid: Grid, control: Control, tick: Tick = no_progress) -> MixedFits:
        wanted = grid.lams
        if wanted is not None and wanted[0] == 0:
            # This raises if the columns are dependent.
            self.fixed.fit_at(0.0, Control())
            return MixedFits(self.base, [unpenalized(self.base, control)])
        problem = self.problem(control)
        fit = unpenalized(problem.restricted_to(np.flatnonzero(problem.single.free)), control)
        problem = problem.standardized_at(fit)
        largest, n = _largest_lam(problem, fit), self.grouping.observations
        ratio = 0.001 if n > problem.single.columns.p else 0.05
        if not problem.single.penalty.kind.l1_share:
            ratio /= 100
        if wanted is None:
            wanted = geometric(largest or 1.0, grid.min_ratio or ratio, grid.count)
        convex = problem.single.penalty.kind.convex
        usual_step = None if convex else ratio ** (1 / (DEFAULT_COUNT - 1))
        steps = with_steps(wanted[wanted > 0], largest, usual_step)
        fits, reason, fit = _descend(problem, fit, steps, wanted, grid, control, tick)
        # One dominant column can put all the others below the usual end of the path.
        for _ in range(_MOST_EXTENSIONS if grid.lams is None and grid.min_ratio is None else 0):
            if len(wanted) < 2 or not MixedFits(problem, fits, reason).unfinished:
                break
            lower = fit.lam * (wanted[1] / wanted[0]) ** np.arange(1, 2 + len(wanted) // 3)
            more, reason, fit = _descend(problem, fit, lower, lower, grid, control, no_progress)
            fits += more
        if wanted[-1] == 0 and reason is None:
            try:
                fits += self.fit(Grid(np.zeros(1)), control).fits
            except NoEstimateError as error:
                reason = str(error)
        if not fits:
            raise NoEstimateError(
                f"There is no estimate at lam={wanted[0]:.4g}: the path ends at lam={fit.lam:.4g} "
                f"({reason}). Use a larger lam."
            )
        return MixedFits(problem, fits, reason)


def _descend(
    problem: MixedProblem,
    fit: MixedFit,
    steps: Vector,
    wanted: Vector,
    grid: Grid,
    control: Control,
    tick: Tick,
) -> tuple[list[MixedFit], str | None, MixedFit]:
    """Go on from `fit`. Return the wanted fits, why they end early, and the last one tried."""
    fits: list[MixedFit] = []
    for lam in steps.tolist():
        was_sound, fit = not fit.collapsed, problem.solve(lam, fit, control)
        if reason := _stop_reason(problem, fit, was_sound, grid.max_selected):
            return fits, reason, fit
        if lam in wanted:
            fits.append(fit)
            tick(1)
    return fits, None, fit


def _largest_lam(problem: MixedProblem, null: MixedFit) -> float:
    """Return the smallest `lam` at which nothing enters; for ridge, where little does."""
    penalty = problem.single.penalty
    residual = problem.residual(problem.parts(null.members), null.beta)
    level = problem.level(null)
    scores = np.abs(problem.scores(level, residual)) / problem.shrinkages(level)
    thresholds = penalty.slopes(0 * scores, 1.0) if penalty.l1.any() else penalty.l2 / 1000
    # The margin covers the null fit's own tolerance.
    return float((scores[thresholds > 0] / thresholds[thresholds > 0]).max(initial=0.0)) * (
        1 + 1e-7
    )


def _stop_reason(
    problem: MixedProblem, fit: MixedFit, was_sound: bool, max_selected: int | None
) -> str | None:
    p = problem.single.columns.p
    if max_selected is not None and np.count_nonzero(fit.members < p) > max_selected:
        return capped(max_selected)
    if (problem.is_wide and fit.df > problem.most_df) or (fit.collapsed and was_sound):
        return "saturated: the fit leaves too little to estimate the variances from"
    return None
