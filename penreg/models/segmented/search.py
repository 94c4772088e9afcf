"""The best division into each number of segments, for one number of components.

EM proposes divisions, and so does cutting each segment of the best division into one fewer. Every
row is then given wholly to its segment, and each change point moves to its best place in turn.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from penreg.arrays import Vector
from penreg.models.segmented.cuts import best_cut
from penreg.models.segmented.em import run_em
from penreg.models.segmented.series import Regression, Series
from penreg.models.segmented.sparse_pca import SparsePCA, principal_axes
from penreg.progress import Tick
from penreg.solvers.problem import Control

_MOST_ROUNDS = 10
# By default a segment has at least this share of the rows.
_LEAST_SHARE = 0.05

Edges = tuple[int, ...]


@dataclass(frozen=True)
class SegmentOptions:
    """What to search, and how. `counts` are the numbers of segments, in increasing order."""

    counts: list[int]
    lam: float
    min_size: int | None
    starts: int
    seed: int
    control: Control
    common_threshold: bool


class Division(NamedTuple):
    """Segment k runs from moment ``edges[k]`` up to the next. `change` is the loadings' error."""

    edges: Edges
    fits: list[Regression]
    change: float

    @property
    def misfit(self) -> float:
        """Minus twice the log-likelihood, up to a constant."""
        return sum(fit.misfit for fit in self.fits)

    @property
    def has_empty_component(self) -> bool:
        """Whether every segment has a component without loadings."""
        return not any(fit.loadings.any(axis=1).all() for fit in self.fits)


class Search:
    """Finds the `best` division for each number of segments that the rows allow."""

    def __init__(
        self, series: Series, n_components: int, options: SegmentOptions, tick: Tick
    ) -> None:
        self._series, self._k, self._options, self._tick = series, n_components, options, tick
        usual = max(_LEAST_SHARE * series.size, 3 * (n_components + 2))
        self._least = usual if options.min_size is None else max(options.min_size, n_components + 2)
        self._segments: dict[tuple[int, int], tuple[Regression, float]] = {}
        self.best = {1: self._division((0, len(series.counts) - 1))}
        rng = np.random.default_rng([options.seed, n_components])
        for count in range(2, options.counts[-1] + 1):
            for number in range(options.starts if count * self._least <= series.size else 0):
                shares = rng.dirichlet(np.full(count, 2.0)) if number else np.ones(count) / count
                if edges := self._edges_of(shares):
                    start = np.array([series.between(*ends) for ends in pairwise(edges)])
                    found = run_em(
                        series,
                        start,
                        n_components,
                        options.lam,
                        self._least,
                        tick,
                        options.common_threshold,
                    )
                    self._offer(self._edges_of(found))
            if count - 1 in self.best:
                self._split(self.best[count - 1])
            tick(1)
        for count in range(max(self.best), 2, -1):
            if count in self.best:
                edges = self.best[count].edges
                for k in range(1, count):
                    self._offer(edges[:k] + edges[k + 1 :])

    def _edges_of(self, shares: Vector) -> Edges:
        """Return the division with about these shares of the rows, or nothing if it has no room."""
        counts, least = self._series.counts, self._least
        spare = np.maximum(shares * counts[-1] - least, 1e-9)
        sizes = least + spare * (counts[-1] - least * len(shares)) / spare.sum()
        edges = np.abs(counts - np.append(0, sizes.cumsum())[:, None]).argmin(axis=1)
        return tuple(edges.tolist()) if np.diff(counts[edges]).min() >= least - 1e-9 else ()

    def _segment(self, first: int, end: int) -> tuple[Regression, float]:
        if (first, end) not in self._segments:
            self._tick(0)
            series, control, rows = (
                self._series,
                self._options.control,
                self._series.between(first, end),
            )
            covariance = series.covariance(rows)
            axes = principal_axes(covariance, self._k, len(series.members))
            pca = SparsePCA(covariance, axes, self._options.lam, self._options.common_threshold)
            found, change = pca.solve(control.tol, control.max_iter)
            self._segments[first, end] = series.regress(found.unit_loadings, rows), change
        return self._segments[first, end]

    def _division(self, edges: Edges) -> Division:
        fits, changes = zip(*(self._segment(*ends) for ends in pairwise(edges)), strict=True)
        return Division(edges, list(fits), max(changes))

    def _split(self, division: Division) -> None:
        for (first, end), fit in zip(pairwise(division.edges), division.fits, strict=True):
            cut = best_cut(self._series, first, end, (fit.loadings, fit.loadings), self._least)
            if cut is not None:
                self._offer(tuple(sorted((*division.edges, cut))))

    def _offer(self, edges: Edges) -> None:
        """Move each change point to its best place until they settle; keep the best division.

        A move is judged with the loadings held. Judged with new ones, it would go wherever a weak
        component happens to turn towards the response.
        """
        if len(edges) < 3:
            return
        now, seen = self._division(edges), set[Edges]()
        while now.edges not in seen and len(seen) < _MOST_ROUNDS:
            seen.add(now.edges)
            for k in range(1, len(edges) - 1):
                first, end = now.edges[k - 1], now.edges[k + 1]
                loadings = now.fits[k - 1].loadings, now.fits[k].loadings
                if (cut := best_cut(self._series, first, end, loadings, self._least)) is not None:
                    now = self._division((*now.edges[:k], cut, *now.edges[k + 1 :]))
        if len(now.fits) not in self.best or now.misfit < self.best[len(now.fits)].misfit:
            self.best[len(now.fits)] = now
