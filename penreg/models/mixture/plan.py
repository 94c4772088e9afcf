"""From an estimator and the options of `fit` to the best fits of each number of components."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.errors import NoEstimateError
from penreg.estimation.estimator import Estimator
from penreg.estimation.grid import Grid, geometric
from penreg.models.mixture.membership import Concomitants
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
from penreg.solvers.problem import Control, Problem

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


def for_new_rows(mixture: Mixture, parameters: Parameters) -> Parameters:
    """Return parameters whose `logits` are in the data's units, against the first component."""
    if mixture.concomitants is None or parameters.logits is None:
        return parameters
    logits = (parameters.logits - parameters.logits[0]) @ mixture.concomitants.loadings
    return parameters._replace(logits=logits)


@dataclass(frozen=True, eq=False)
class MixtureSearch:
    """What to search, and how.

    Attributes
    ----------
    counts : The numbers of components, in increasing order.
    start : The user's weights for the components, which then are the only start.
    groups, concomitants : Each row's group, and its columns in the model of the shares.
    concomitant_factors : The penalty factors of those columns but the first, which is of ones.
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
    groups: Indices | None = None
    concomitants: Matrix | None = None
    concomitant_factors: Vector | None = None

    def on(self, rows: Indices) -> "MixtureSearch":
        """Return the search of some of the rows."""
        return replace(
            self,
            start=None if self.start is None else self.start[:, rows],
            groups=None if self.groups is None else self.groups[rows],
            concomitants=None if self.concomitants is None else self.concomitants[rows],
        )

    def mixture(self, single: Problem) -> Mixture:
        """Return the objective."""
        mixture = Mixture.of(single, self.common, self.power, self.groups)
        if self.concomitants is None or self.concomitant_factors is None:
            return mixture
        own = Concomitants.of(self.concomitants, self.concomitant_factors, mixture.units, single)
        return replace(mixture, concomitants=own)

    def explore(
        self, estimator: Estimator, tick: Tick, lams: dict[int, Vector] | None = None
    ) -> list[Track]:
        """Return a track for each number of components, at the grid's `lams` or at these."""
        mixture = self.mixture(estimator.base)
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
