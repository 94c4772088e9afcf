"""A mixture's paths, one for each number of components, among which `select` chooses."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from penreg.arrays import Vector
from penreg.errors import NoEstimateError, warnings_muted
from penreg.estimation.estimator import Estimator
from penreg.estimation.grid import Grid
from penreg.estimation.subsample import Subsample
from penreg.models.mixture.criteria import Criterion, best_cell, cells
from penreg.models.mixture.diagnostics import USABLE_DEGENERACIES
from penreg.models.mixture.em import run_em
from penreg.models.mixture.fits import MixtureFits
from penreg.models.mixture.plan import MixtureSearch, coefficients
from penreg.models.mixture.problem import Mixture
from penreg.models.mixture.search import Track
from penreg.progress import Tick
from penreg.solvers.problem import Control
from penreg.tuning.estimator import HeldOut, PathEstimator
from penreg.tuning.folds import Fold
from penreg.tuning.options import FitOptions
from penreg.tuning.scores import FoldScore
from penreg.tuning.select import by_criterion

# The default path grows by this many values at a time, while the criterion falls by this much.
_MORE_LAMS, _STILL_FALLING, _MOST_EXTENSIONS = 10, 0.05, 12


@dataclass(frozen=True, eq=False)
class MixtureEstimator(PathEstimator[MixtureFits]):
    """A single regression's estimator, and the search for its mixtures."""

    nested_paths: ClassVar[bool] = True
    tie: ClassVar[float] = 1e-4

    regression: Estimator
    search: MixtureSearch

    @property
    def cells(self) -> int:
        return int(self.regression.X.size)

    def steps(self, grid: Grid) -> int:
        return sum(1 if k == 1 else self.search.starts + 2 * k for k in self.search.counts)

    def subset(self, part: Subsample) -> Self:
        search = replace(self.search.on(part.rows), n_jobs=1)
        return replace(self, regression=self.regression.subset(part), search=search)

    def changed(self, **options: Any) -> Self:
        return replace(self, regression=replace(self.regression, **options))

    def paths(self, options: FitOptions, tick: Tick) -> list[MixtureFits]:
        rule = "bic" if options.cross_validates else str(options.lam)
        paths, counts = self._search(rule, options.ebic_gamma, tick)
        if not options.cross_validates:
            return paths
        # Cross-validation compares sound fits only.
        tried = [fits for fits in paths if fits.track.count in counts]
        return [MixtureFits.of(fits.track, (None,), fits.tracks) for fits in tried]

    def _search(
        self, rule: str, ebic_gamma: float, tick: Tick
    ) -> tuple[list[MixtureFits], list[int]]:
        """Find sound fits; failing that, degenerate ones, or ones of fewer components.

        Return every path, and the numbers of components that were searched last.
        """
        search, tracks = self.search, list[Track]()
        while True:
            tracks = search.explore(self.regression, tick) + tracks
            for track in tracks:
                if len(track.wanted) == 1:
                    track.reach(position := int(track.wanted[0]))
                    if track.fits[position] is not None:
                        track.polish(position)
            criterion = Criterion(rule, tracks, ebic_gamma)
            self._go_further(tracks, criterion)
            for usable in [(None,), (*USABLE_DEGENERACIES,)]:
                if best_cell(tracks, criterion, usable) is not None:
                    return [MixtureFits.of(one, usable, tracks) for one in tracks], search.counts
            if search.counts[0] == 1:
                raise NoEstimateError("No start led to a fit. Use a larger lam, or fewer columns.")
            search = replace(search, counts=[search.counts[0] - 1], start=None)

    def _go_further(self, tracks: list[Track], criterion: Criterion) -> None:
        """Lengthen a default path while its last fit is clearly the best, as with little noise."""
        grid = self.search.grid
        for _ in range(_MOST_EXTENSIONS * (grid.lams is None and grid.min_ratio is None)):
            if (cell := best_cell(tracks, criterion, (None,))) is None:
                return
            track, position = cell
            if position + 1 < len(track.lams) or len(track.wanted) < 2:
                return
            before, last = track.fits[-2:]
            if not (
                before
                and last
                and criterion(track, before) > criterion(track, last) + _STILL_FALLING
            ):
                return
            for one in tracks:
                one.extend(_MORE_LAMS)

    def fit(self, grid: Grid, control: Control, tick: Tick) -> MixtureFits:
        """Return the path of the fit that BIC chooses, with that fit's labels."""
        own = replace(self, search=replace(self.search, grid=grid, control=control))
        chosen = by_criterion(own, "bic", 1.0, own._search("bic", 1.0, tick)[0])
        return chosen.fits.labelled(chosen.position)

    def refit(self, fits: MixtureFits, lam: float, control: Control) -> MixtureFits:
        """Solve from the nearest fit on a labelled path."""
        if lam == 0:
            # This raises if the columns are dependent or separate the classes.
            self.regression.fit_at(0.0, Control())
        track, nearest = fits.track, int(np.abs(fits.lams - lam).argmin())
        fit = run_em(track.mixture, lam, fits.at(nearest).parameters, control, exact=True)
        found = MixtureFits(track, np.array([lam]), [fit], (fit.degeneracy,))
        found.orders = [fits.matched(fit, nearest)]
        return found

    def refine(self, fits: MixtureFits, position: int) -> MixtureFits | None:
        if fits.at(position).exact:
            return None
        fits.track.polish(int(fits.track.wanted[position]))
        return MixtureFits.of(fits.track, fits.usable, fits.tracks)

    def criterion(
        self, rule: str, fits: MixtureFits, ebic_gamma: float
    ) -> tuple[Vector, list[str]]:
        criterion = Criterion(rule, fits.tracks, ebic_gamma)
        values = [criterion(fits.track, fit) if fit else np.nan for fit in fits.fits]
        return np.array(values), criterion.notes * (len(list(cells(fits.tracks))) > 1)

    def convergence_advice(self, fits: MixtureFits, control: Control) -> str:
        return " If that fails, use fewer components." * (fits.track.count > 1)

    def fit_fold(
        self, fold: Fold, paths: list[MixtureFits], control: Control, tick: Tick
    ) -> list[HeldOut]:
        training, tracks = self.without(fold, paths, tick)
        return [self.held_out(training, MixtureFits.of(track), fold) for track in tracks]

    def without(self, fold: Fold, paths: list[MixtureFits], tick: Tick) -> tuple[Self, list[Track]]:
        """Search anew: a start from the whole data would know the held-out rows."""
        training, lams = self.subset(fold.train), {fits.track.count: fits.lams for fits in paths}
        if degeneracy := training.regression.loss.degenerate():
            raise NoEstimateError(f"the response {degeneracy}. Choose by 'bic' instead.")
        search = training.search
        if list(lams) != search.counts:
            search = replace(search, counts=list(lams), start=None)
        with warnings_muted():
            return training, search.explore(training.regression, tick, lams)

    def score(self, training: Self, fits: MixtureFits, fold: Fold) -> FoldScore:
        """Return minus twice the mean held-out log-density; infinity where there is no fit."""
        whole, test = self.regression, fold.test
        loss, X = test.of(whole.loss), whole.X[whole.rows[test.rows]]
        search = self.search.on(test.rows)
        held_out = Mixture.of(replace(whole.base, loss=loss), search.common, 0, search.groups)
        units = held_out.units
        if (own := fits.track.mixture.concomitants) and search.concomitants is not None:
            held_out = replace(held_out, concomitants=own.on(search.concomitants, units))
        sizes = units.sums(np.ones(len(test.rows)))
        shares, first = loss.copies / loss.copies.sum(), int(whole.intercept)
        moments: list[tuple[float, float]] = []
        for fit in fits.fits:
            if fit is None:
                moments.append((np.inf, np.inf))
                continue
            table = coefficients(training.regression, fit.parameters)
            eta = (X @ table[:, first:].T + table[:, :first].sum(axis=1)).T + whole.offset[
                test.rows
            ]
            with np.errstate(over="ignore", invalid="ignore"):
                logs = held_out.e_step(fit.parameters, loss.unit_deviance(eta))[1] / sizes
                errors: Vector = -2 * (units.by_row(logs) + held_out.constant / loss.copies.sum())
                moments.append((shares @ errors, shares @ (errors - shares @ errors) ** 2))
        mean, variance = np.transpose(moments)
        return FoldScore(mean, variance, float(loss.copies.sum()), test.size)
