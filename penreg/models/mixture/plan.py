"""From an estimator and the options of `fit` to the best fits of each number of components."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from penreg.arrays import Matrix, Vector
from penreg.errors import NoEstimateError
from penreg.estimation.estimator import Estimator
from penreg.estimation.grid import Grid, geometric
from penreg.models.mixture.problem import Mixture, Parameters
from penreg.models.mixture.search import (
    Track,
    anchor_lam,
    entry_ratios,
    noise_level,
    run_starts,
    search,
)
from penreg.penalties import AdaptiveLasso
from penreg.progress import Tick
from penreg.solvers.problem import Control

DEFAULT_COUNT = 50
# The default path ends where a column enters at this many standard errors.
_LAST_Z = 0.2
# The adaptive weight of a coefficient that the pilot drops.
_KEPT_OUT = 1e30


def default_lams(mixture: Mixture, grid: Grid) -> Vector:
    """Return values from one above any score, which in the scale-free form is a correlation."""
    single, ratios = mixture.single, entry_ratios(mixture)
    residual = single.loss.residual(single.offset) / mixture.null_sigma
    spread = float(np.sqrt((residual**2 / single.loss.weights).sum()))
    lowest = _LAST_Z * noise_level(mixture) * float(np.median(ratios))
    largest = max(spread * float(ratios.max()), 20 * lowest)
    if not single.penalty.kind.l1_share:
        largest, lowest = 10 * largest, lowest / 100
    return geometric(largest, grid.min_ratio or lowest / largest, grid.count)


def coefficients(estimator: Estimator, parameters: Parameters) -> Matrix:
    """Return each component's coefficients in the units of the data, the intercept first."""
    return estimator.in_data_units(parameters.members, parameters.betas)


@dataclass(frozen=True, eq=False)
class MixtureSearch:
    """What to search, and how.

    Attributes
    ----------
    counts : The numbers of components, in increasing order.
    start : The user's weights for the components, which then are the only start.
    """

    counts: list[int]
    common: bool
    power: int
    grid: Grid
    control: Control
    starts: int
    seed: int
    n_jobs: int | None
    start: Matrix | None = None

    def explore(
        self, estimator: Estimator, tick: Tick, lams: dict[int, Vector] | None = None
    ) -> list[Track]:
        """Return a track for each number of components, at the grid's `lams` or at these."""
        mixture = Mixture.of(estimator.base, self.common, self.power)
        wanted = lams or dict.fromkeys(self.counts, self.grid.lams)
        unpenalized = all(one is not None and not one.any() for one in wanted.values())
        if unpenalized:
            # This raises if the columns are dependent or separate the classes.
            estimator.fit_at(0.0, Control())
        if unpenalized or not isinstance(estimator.penalty, AdaptiveLasso):
            tracks = [self._track(mixture, count, wanted[count]) for count in self.counts]
            self._search(tracks, tick)
            return tracks
        pilots = self._pilots(estimator, mixture, tick)
        return [self._adaptive(pilot, estimator.penalty, wanted[pilot.count]) for pilot in pilots]

    def _track(self, mixture: Mixture, count: int, wanted: Vector | None) -> Track:
        if wanted is None:
            wanted = default_lams(mixture, self.grid)
        lams = wanted
        if wanted[0] > 0 and not (self.start is not None and len(wanted) == 1):
            # Wherever the wanted values lie, the starts need theirs and the warm starts steps.
            usual = default_lams(mixture, Grid(count=DEFAULT_COUNT))
            spaced = np.abs(np.log(usual[:, None] / wanted[wanted > 0])).min(axis=1)
            apart = spaced > 0.75 * np.log(usual[0] / usual[1])
            needed = usual >= min(wanted[-1], anchor_lam(mixture, 0))
            lams = np.unique(np.append(wanted, usual[apart & needed]))[::-1].copy()
        return Track(mixture, count, lams, np.flatnonzero(np.isin(lams, wanted)), self.control)

    def _search(self, tracks: list[Track], tick: Tick) -> None:
        if self.start is None:
            search(tracks, self.starts, self.seed, self.n_jobs, tick)
        else:
            run_starts([(track, track.anchor(0.5), self.start) for track in tracks], 1, tick)

    def _pilots(self, estimator: Estimator, mixture: Mixture, tick: Tick) -> list[Track]:
        """Return unpenalized fits if rows are plenty, and otherwise lasso paths."""
        most, wanted = self.counts[-1], None
        if (
            estimator.loss.sample_size
            >= (2 if most == 1 else 10 * most) * estimator.base.allowed.sum()
        ):
            with suppress(NoEstimateError):
                estimator.fit_at(0.0, Control())
                wanted = np.zeros(1)
        plain = replace(self, grid=Grid(count=DEFAULT_COUNT))
        tracks = [plain._track(mixture, count, wanted) for count in self.counts]
        plain._search(tracks, tick)
        return tracks

    def _adaptive(self, pilot: Track, penalty: AdaptiveLasso, wanted: Vector | None) -> Track:
        """Return the track that takes its weights and its only start from the pilot's best fit."""
        if (best := pilot.best()) is None:
            empty = self._track(pilot.mixture, pilot.count, wanted)
            return replace(empty, outcomes=pilot.outcomes)
        start = pilot.polish(pilot.fits.index(best)).parameters
        sizes = np.zeros((pilot.count, len(pilot.mixture.single.allowed)))
        sizes[:, start.members] = np.abs(start.betas) / start.sigmas[:, None]
        with np.errstate(divide="ignore", over="ignore"):
            weights = np.minimum(sizes ** -float(penalty.power), _KEPT_OUT)
        track = self._track(replace(pilot.mixture, adaptive=weights), pilot.count, wanted)
        track.outcomes, position = pilot.outcomes, track.anchor(0)
        track.offer(position, track.run(position, start))
        return track
