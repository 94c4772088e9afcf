"""The one driver that sets `lam`: as given, by a criterion or by cross-validation."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from penreg.arrays import Matrix, Vector
from penreg.errors import ConvergenceWarning, NoEstimateError, listing, warn, warnings_muted
from penreg.estimation.fitted_path import FittedPath
from penreg.kernels.jit import begin_fit
from penreg.progress import Progress
from penreg.solvers.problem import Control
from penreg.tuning.estimator import HeldOut, PathEstimator
from penreg.tuning.folds import Fold
from penreg.tuning.options import FitOptions
from penreg.tuning.scores import Curve, one_standard_error_index

# A fit among several paths: which path, and where on it.
_TIED = 1e-11
Place = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Selection:
    """What `select` returns. Without a `rule`, it is only a place on the path `fits`.

    Attributes
    ----------
    paths : All the paths that the rule compared, of which `fits` is one.
    criteria, curves : For each of them, the criterion or the cross-validated score.
    best, within_1se : The positions of the best score and of the one-standard-error choice.
    cut_short : Why the best fit might lie beyond those that were compared, if it might.
    unconverged_in_folds : The values of `lam` at which some fold did not converge.
    sigma : The error's standard deviation, as the rule "mdl" took it.
    by_penalty, all_curves : If several penalties were compared: the choice of each, and its curve.
    """

    estimator: Any
    fits: Any
    position: int = 0
    rule: str | None = None
    paths: list[Any] = field(default_factory=list)
    criteria: list[Vector] = field(default_factory=list)
    curves: list[Curve] = field(default_factory=list)
    folds: list[Fold] = field(default_factory=list)
    best: int = 0
    within_1se: int = 0
    notes: list[str] = field(default_factory=list)
    cut_short: str | None = None
    unconverged_in_folds: Vector = field(default_factory=lambda: np.zeros(0))
    sigma: float | None = None
    by_penalty: Any = None
    all_curves: Any = None

    @property
    def lam(self) -> float:
        """The chosen `lam`."""
        return float(self.fits.lams[self.position])

    @property
    def which(self) -> int:
        """The place of `fits` among `paths`."""
        return self.paths.index(self.fits)

    def warn(self, control: Control, *, chosen: bool = True) -> None:
        """Warn, once each, of fits that did not converge and of a choice at a path's forced end."""
        on_path, in_folds = self.fits.lams[~self.fits.converged], self.unconverged_in_folds
        if (len(on_path) or len(in_folds)) and not control.stops_early:
            places = [f"at lam = {_rounded(on_path)}"] if len(on_path) else []
            if len(in_folds):
                places.append(f"at lam = {_rounded(in_folds)} in cross-validation folds")
            outcome = "did not converge" if self.lam in on_path else "converged"
            own = f" The fit at the chosen lam, {self.lam:.4g}, {outcome}." * chosen
            warn(
                f"The solver did not reach tol={control.tol:g} {', and '.join(places)}.{own} Raise "
                f"max_iter (now {control.max_iter}), loosen tol, or stop the path sooner with "
                f"lam_min_ratio.{self.estimator.convergence_advice(self.fits, control)}",
                ConvergenceWarning,
            )
        if self.cut_short and not self.cut_short.startswith("capped"):
            warn(
                f"The best lam is the last that could be compared ({self.cut_short}), so the "
                "choice is unreliable. Look at res.path, or use another rule, a smaller model or "
                "a penalty that shrinks more."
            )


def _rounded(lams: Vector) -> str:
    return listing([float(f"{lam:.4g}") for lam in sorted(lams, reverse=True)], 4)


def select(
    estimator: PathEstimator[Any], options: FitOptions, folds: list[Fold], *, warns: bool = True
) -> Selection:
    """Fit, and choose by the options' rule. Only cross-validation needs `folds`."""
    rule, grid, control = options.lam, options.grid, options.control
    begin_fit()
    with Progress(estimator.steps(grid) * (1 + len(folds)), options.progress, "penreg") as bar:
        if not isinstance(rule, str):
            selection = Selection(estimator, estimator.fit_at(rule, grid, control, bar.tick))
        elif rule == "mdl":
            lam, sigma, notes = estimator.description_length()
            fits = estimator.fit_at(lam, grid, control, bar.tick)
            selection = Selection(estimator, fits, rule=rule, notes=notes, sigma=sigma)
        else:
            paths = estimator.paths(options, bar.tick)
            if options.cross_validates:
                by_fold = estimator.fit_folds(folds, paths, options, bar.tick)
                choose = _cross_validation(estimator, rule, folds, by_fold)
            else:
                choose = partial(by_criterion, estimator, rule, options.ebic_gamma)
            selection = choose(paths)
            while (finer := estimator.refine(selection.fits, selection.position)) is not None:
                paths[selection.which] = finer
                selection = choose(paths)
    if warns:
        selection.warn(control)
    return selection


def whole_path(estimator: PathEstimator[Any], options: FitOptions) -> Selection:
    """Solve along the grid, choose nothing, and warn of what was not solved."""
    grid = options.grid
    begin_fit()
    with Progress(estimator.steps(grid), options.progress, "penreg") as bar:
        selection = Selection(estimator, fits := estimator.fit(grid, options.control, bar.tick))
    selection.warn(options.control, chosen=False)
    if grid.lams is not None and len(fits) < len(grid.lams) and grid.max_selected is None:
        reason = fits.stop_reason or "the others have no sound fit"
        warn(f"The path has {len(fits)} of the {len(grid.lams)} lams ({reason}).")
    return selection


def _table(values: list[Vector], paths: list[FittedPath]) -> Matrix:
    """Return a row of values for each path, with infinity where there is nothing to choose."""
    table = np.full((len(paths), max(map(len, paths))), np.inf)
    for row, own, fits in zip(table, values, paths, strict=True):
        row[: len(own)] = np.where(fits.eligible[: len(own)], own, np.inf)
    return table


def _is_last(fits: FittedPath, position: int) -> bool:
    return not fits.eligible[position + 1 :].any()


def by_criterion(
    estimator: PathEstimator[Any], rule: str, ebic_gamma: float, paths: list[Any]
) -> Selection:
    """Choose the fit with the least criterion."""
    criteria, notes = zip(
        *(estimator.criterion(rule, fits, ebic_gamma) for fits in paths), strict=True
    )
    table = _table(list(criteria), paths)
    which, position = divmod(int(table.argmin()), table.shape[1])
    if estimator.tie:
        # MCP gives one fit over a range of lam. Its middle is farthest from any change.
        tied = table < table.min() + estimator.tie
        which = int(tied.any(axis=1).argmax())
        position = int(np.flatnonzero(tied[which])[tied[which].sum() // 2])
    fits, cut_short = paths[which], None
    if _is_last(fits, position):
        cut_short = fits.stop_reason
    elif np.isinf(criteria[which][position + 1]):
        cut_short = "larger fits are too near saturation to compare"
    return Selection(
        estimator,
        fits,
        position,
        rule,
        paths,
        list(criteria),
        notes=notes[which],
        cut_short=cut_short,
    )


def _cross_validation(
    estimator: PathEstimator[Any], rule: str, folds: list[Fold], by_fold: list[list[HeldOut]]
) -> Callable[[list[FittedPath]], Selection]:
    """Pool the folds' scores, and return the function that chooses by them."""
    by_path = list(zip(*by_fold, strict=True))
    with warnings_muted():  # The last path's curve speaks for all.
        pooled = [estimator.curve([one.score for one in own], folds) for own in by_path[:-1]]
    pooled.append(estimator.curve([one.score for one in by_path[-1]], folds))

    def choose(paths: list[FittedPath]) -> Selection:
        curves = [
            Curve(mean[: len(fits)], se[: len(fits)])
            for (mean, se), fits in zip(pooled, paths, strict=True)
        ]
        best, within = _best_places(estimator, rule, curves, paths)
        which, position = best if rule == "cv" else within
        cut_short = None
        if _is_last(paths[best[0]], best[1]):
            cut_short = paths[best[0]].stop_reason
        elif best[1] + 1 == len(curves[best[0]].mean):
            reasons = filter(None, (one.stop_reason for one in by_path[best[0]]))
            cut_short = f"in a fold, {next(reasons, 'the path ends at once')}"
        fits, length = paths[which], len(curves[which].mean)
        failed = np.any([~one.converged[:length] for one in by_path[which]], axis=0)
        return Selection(
            estimator,
            fits,
            position,
            rule,
            paths,
            curves=curves,
            folds=folds,
            best=best[1],
            within_1se=within[1],
            cut_short=cut_short,
            unconverged_in_folds=fits.lams[:length][failed],
        )

    return choose


def _best_places(
    estimator: PathEstimator[Any], rule: str, curves: list[Curve], paths: list[FittedPath]
) -> tuple[Place, Place]:
    """Return the place of the best score, and that of the simplest fit within one SE of it."""
    sign = -1 if estimator.measure.maximize else 1
    errors = _table([sign * mean for mean, _ in curves], paths)
    ses = _table([se for _, se in curves], paths)
    if not np.isfinite(errors).any():
        raise NoEstimateError(
            "No fit is sound in all the folds. Use a smaller model, or lam='bic'."
        )

    def among(places: list[Place]) -> tuple[Place, Place]:
        at = tuple(np.transpose(places))
        # MCP gives one fit over a range of lam, among which rounding must not decide.
        least = errors[at].min()
        best = int((errors[at] <= least + _TIED * abs(least)).argmax())
        return places[best], places[one_standard_error_index(errors[at], ses[at])]

    places = [(k, at) for k in range(len(paths)) for at in range(errors.shape[1])]
    if not estimator.nested_paths:
        # The larger lam is the simpler fit, and then the later path, which shrinks more.
        return among(sorted(places, key=lambda place: (place[1], -place[0])))
    # The rule settles the size of the model, and both places are reported on its path.
    best, within = among(places)
    own = among([place for place in places if place[0] == (best if rule == "cv" else within)[0]])
    return own[0], own[1] if rule == "cv" else within
