"""The best solution at each `lam` and number of components.

The objective has many local solutions. Each start runs at a `lam` near the noise level, where real
effects can enter. A solution is then carried up and down the path for as long as it beats the best
one known. Last, each number of components starts from its neighbours' best fits, with one component
split or left out.
"""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.models.mixture.em import LOST, MixtureFit, first_parameters, run_em
from penreg.models.mixture.em_step import LostComponent
from penreg.models.mixture.problem import Mixture, Parameters
from penreg.models.mixture.starts import random_start, split_start
from penreg.parallel import run_all
from penreg.progress import Tick
from penreg.solvers.problem import Control

# Starts run where a column enters at this many standard errors, from the first to the second.
_ANCHORS = (1.0, 3.5)
# Log-likelihoods this close are taken to be those of one solution.
_SAME = 0.02


def noise_level(mixture: Mixture) -> float:
    """Return about the standard error of a unit column's score."""
    single = mixture.single
    return math.sqrt(float(single.loss.curvature(single.offset).sum()) / mixture.mass)


def entry_ratios(mixture: Mixture) -> Vector:
    """Return, for each penalized coefficient, the `lam` at which a unit score lets it enter."""
    penalty, single = mixture.penalty, mixture.single
    thresholds = penalty.slopes(0 * penalty.l1, 1.0) if penalty.l1.any() else penalty.l2
    counted = single.allowed & (thresholds > 0) & (thresholds < 1e20)
    ratios = (single.columns.norms / np.where(counted, thresholds, 1.0))[counted]
    return ratios if len(ratios) else np.ones(1)


def anchor_lam(mixture: Mixture, share: float) -> float:
    """Return the `lam` at which a start runs, `share` of the way up the usual range."""
    z = _ANCHORS[0] * (_ANCHORS[1] / _ANCHORS[0]) ** share
    z *= math.sqrt(max(math.log(mixture.single.columns.p + 1) / 4, 1))
    return z * noise_level(mixture) * float(np.median(entry_ratios(mixture)))


@dataclass(eq=False)
class Track:
    """One number of components: its best fit at each of `lams`, and how its starts ended.

    Only the places in `wanted` are reported. The others lead to them.
    """

    mixture: Mixture
    count: int
    lams: Vector
    wanted: Indices
    control: Control
    fits: list[MixtureFit | None] = field(init=False)
    outcomes: Counter[str | None] = field(default_factory=Counter)
    start_llfs: list[float] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.fits = [None] * len(self.lams)

    def copy(self) -> "Track":
        """Return a track that can be polished without changing this one."""
        twin = replace(self)
        twin.fits = list(self.fits)
        return twin

    def run(self, position: int, start: Parameters, *, exact: bool = False) -> MixtureFit:
        """Run EM at one place on the path."""
        return run_em(self.mixture, float(self.lams[position]), start, self.control, exact=exact)

    def begin(self, position: int, weights: Matrix) -> MixtureFit | None:
        """Run EM from the components' weights, or return None if one has none."""
        try:
            start = first_parameters(self.mixture, float(self.lams[position]), weights)
        except LostComponent:
            return None
        return self.run(position, start)

    def anchor(self, share: float) -> int:
        """Return the place nearest to `anchor_lam`."""
        lam = anchor_lam(self.mixture, share)
        if not self.mixture.power:
            # A component's score has the noise of its share of the rows, but the whole penalty.
            lam /= math.sqrt(self.count)
        return int(np.abs(np.log(self.lams + 1e-300) - math.log(lam)).argmin())

    def _keeps(self, position: int, fit: MixtureFit) -> bool:
        """Keep a fit if it is the best at its place. A sound one beats any that is degenerate."""
        old = self.fits[position]
        if old is not None:
            gain = (old.objective - fit.objective) * self.mixture.mass
            if (
                (gain < _SAME)
                if bool(old.degeneracy) == bool(fit.degeneracy)
                else bool(fit.degeneracy)
            ):
                return False
        self.fits[position] = fit
        return True

    def offer(self, position: int, fit: MixtureFit) -> None:
        """Keep a fit, and follow it each way while it is the best."""
        if not self._keeps(position, fit):
            return
        for way, end in ((-1, -1), (1, len(self.lams))):
            last = fit
            for place in range(position + way, end, way):
                if last.degeneracy:
                    break
                last = self.run(place, last.parameters)
                if not self._keeps(place, last):
                    break

    def offer_all(self, found: list[tuple[int, MixtureFit]]) -> None:
        """Offer fits, the most promising first, so that fewer need following."""
        for position, fit in sorted(
            found, key=lambda pair: (bool(pair[1].degeneracy), self.bic(pair[1]))
        ):
            self.offer(position, fit)

    def bic(self, fit: MixtureFit) -> float:
        """Return Schwarz's criterion."""
        return math.log(self.mixture.single.loss.sample_size) * fit.df - 2 * fit.llf

    def best(self) -> MixtureFit | None:
        """Return the sound fit with the least BIC, if there is one."""
        return min((f for f in self.fits if f and not f.degeneracy), key=self.bic, default=None)

    def extend(self, count: int) -> None:
        """Go on down the path, at its own pace."""
        first, pace = len(self.lams), self.lams[-1] / self.lams[-2]
        self.lams = np.append(self.lams, self.lams[-1] * pace ** np.arange(1, count + 1))
        self.wanted = np.append(self.wanted, first + np.arange(count))
        self.fits += [None] * count
        if (last := self.fits[first - 1]) is not None and not last.degeneracy:
            self.offer(first, self.run(first, last.parameters))

    def reach(self, position: int) -> None:
        """Go on to a place that the search did not reach, from the nearest that it did."""
        known = [place for place, fit in enumerate(self.fits) if fit and fit.degeneracy != LOST]
        if self.fits[position] is None and known:
            nearest = min(known, key=lambda place: abs(place - position))
            way = 1 if position > nearest else -1
            for place in range(nearest, position, way):
                if (fit := self.fits[place]) is not None and fit.degeneracy != LOST:
                    self.fits[place + way] = self.run(place + way, fit.parameters)

    def polish(self, position: int) -> MixtureFit:
        """Run the fit at one place to `tol`, if it has not been."""
        fit = self.fits[position]
        assert fit is not None
        if not fit.exact:
            better = self.run(position, fit.parameters, exact=True)
            fit = self.fits[position] = replace(better, history=fit.history + better.history[1:])
        return fit


Job = tuple[Track, int, Matrix]


def run_starts(jobs: list[Job], n_jobs: int | None, tick: Tick) -> None:
    """Run starts, each at its place on its track, and follow the best."""
    if not jobs:
        return
    columns = jobs[0][0].mixture.single.columns
    cells = columns.n * columns.p

    def begin(number: int) -> MixtureFit | None:
        tick(1)
        track, position, weights = jobs[number]
        return track.begin(position, weights)

    found: dict[Track, list[tuple[int, MixtureFit]]] = {}
    fits = run_all(begin, range(len(jobs)), n_jobs, cells)
    for (track, position, _), fit in zip(jobs, fits, strict=True):
        track.outcomes[LOST if fit is None else fit.degeneracy] += 1
        if fit is not None:
            track.start_llfs += [fit.llf] * (fit.degeneracy is None)
            found.setdefault(track, []).append((position, fit))
    run_all(lambda track: track.offer_all(found[track]), list(found), n_jobs, cells, here=True)


def search(tracks: list[Track], starts: int, seed: int, n_jobs: int | None, tick: Tick) -> None:
    """Fill the tracks, which come in order of their numbers of components."""
    jobs: list[Job] = []
    for track in tracks:
        rng, mixture = np.random.default_rng([seed, track.count]), track.mixture
        if track.count == 1:
            jobs.append((track, 0, np.ones((1, len(mixture.copies)))))
        for number in range(starts * (track.count > 1)):
            weights = random_start(mixture, track.count, number, rng)
            jobs.append((track, track.anchor((0.5 + 0.618034 * number) % 1), weights))
    run_starts(jobs, n_jobs, tick)

    pairs = [(a, b) for a, b in pairwise(tracks) if b.count == a.count + 1]
    rng = np.random.default_rng(seed)
    for fewer, more in pairs:
        if (best := fewer.best()) is not None:
            splits = [
                split_start(fewer.mixture, best.parameters, k, rng) for k in range(fewer.count)
            ]
            run_starts([(more, more.anchor(0.6), weights) for weights in splits], n_jobs, tick)
    for fewer, more in reversed(pairs):
        if (best := more.best()) is not None and fewer.count > 1:
            kept = [np.delete(np.arange(more.count), k) for k in range(more.count)]
            rests = [more.mixture.posterior(best.parameters.reordered(order)) for order in kept]
            run_starts([(fewer, fewer.anchor(0.6), weights) for weights in rests], n_jobs, tick)
