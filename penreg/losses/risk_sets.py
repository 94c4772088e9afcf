"""The risk sets of a Cox model, from a single sort of the times."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from penreg.arrays import EPS, Indices, Mask, Matrix, Vector, ranks
from penreg.kernels.links import exp
from penreg.kernels.risk_sets import count_pairs, relative_to_largest, risk_sums, sums_while_at_risk


def merge_rounded_times(times: Matrix) -> Matrix:
    """Give the times that differ only by rounding the earliest of their values, as coxph does."""
    distinct, places = np.unique(times, return_inverse=True)
    # Neither a far origin nor one huge time may widen the tolerance for the rest.
    size = np.maximum(np.abs(distinct[1:]), np.median(np.abs(distinct)))
    tolerance = np.sqrt(EPS) * np.minimum(size, np.ptp(distinct)) + 1e3 * EPS * size
    apart = np.append(True, np.diff(distinct) > tolerance)
    return distinct[apart][apart.cumsum() - 1][places].reshape(times.shape)


class Competing(NamedTuple):
    """The `rows` that end by another cause, and each row's chance of being `uncensored` so long."""

    rows: Mask
    uncensored: Vector


class Sums(NamedTuple):
    """A forest whose nodes add up to the risk sets, with a factor for each link.

    With competing events each time has a second node, counted from the end, for the rows that have
    stayed at risk. `staying` has its factor; otherwise it is empty.
    """

    rows: Indices
    nodes: Indices
    parents: Indices
    factors: Vector
    staying: Vector


class RiskSets:
    """The distinct event times, stratum after stratum, and the terms of the partial likelihood.

    Breslow's rule has a term for each time. Efron's has one for each event, in which a fraction
    of the tied events' risk has already left.

    Attributes
    ----------
    times, strata : Each event time, and its stratum.
    enter, leave : Row i is at risk at the times ``enter[i] <= k < leave[i]``.
    events, event_times : The rows that end in an event, in the order of their times; those times.
    term_times, fractions, masses : Each term's time, its fraction, and its weight.
    """

    def __init__(
        self,
        start: Vector,
        stop: Vector,
        event: Mask,
        strata: Indices,
        weights: Vector,
        efron: bool,
        competing: Competing | None = None,
    ) -> None:
        clock = np.unique(stop[event])

        def key(time: Vector) -> Indices:
            return strata * (len(clock) + 1) + np.searchsorted(clock, time, side="right")

        ends = key(stop)
        keys = np.unique(ends[event])
        self.strata, ticks = np.divmod(keys, len(clock) + 1)
        self.times = clock[ticks - 1]
        self.enter, self.leave = (
            np.searchsorted(keys, at, side="right") for at in (key(start), ends)
        )
        self._competing, self._ends = competing, self.leave
        if competing is not None:
            lasts = np.searchsorted(self.strata, strata, side="right")
            self.leave = np.where(competing.rows, lasts, self.leave)
        self.events = np.flatnonzero(event)[np.argsort(self.leave[event], kind="stable")]
        self.event_times = self.leave[self.events] - 1
        counts = np.bincount(self.event_times, minlength=len(keys))
        self.firsts = np.cumsum(counts) - counts
        masses = np.bincount(self.event_times, weights[self.events], len(keys))

        self.splits_ties = efron and len(keys) < len(self.events)
        self.term_times = self.event_times if self.splits_ties else np.arange(len(keys))
        shares = counts[self.term_times] if self.splits_ties else 1
        places = (
            np.arange(len(self.events)) - self.firsts[self.term_times]
            if self.splits_ties
            else 0 * keys
        )
        self.fractions, self.masses = places / shares, masses[self.term_times] / shares

    @cached_property
    def forest(self) -> tuple[Indices, Indices, Indices]:
        """Each link's row and node, and each node's parent or -1. The first nodes are the times.

        If no row enters late, a time's parent is the next time of its stratum. Otherwise the times
        are the leaves of a segment tree, so that a row never has to be taken out of a sum.
        """
        count, rows = len(self.times), np.flatnonzero(self.enter < self.leave)
        first, last = self.enter[rows], self.leave[rows]
        opens = np.diff(self.strata, prepend=-1, append=-1) != 0
        if opens[first].all():
            return rows, last - 1, np.where(opens[1:], -1, np.arange(1, count + 1))
        links, parents, base = [], [], 0
        while len(rows):
            # A node at either end whose sibling lies outside the interval is linked on its own.
            left, right = first % 2 == 1, last % 2 == 1
            links += [(rows[left], base + first[left]), (rows[right], base + last[right] - 1)]
            first, last = (first + 1) // 2, last // 2
            rows, first, last = (one[first < last] for one in (rows, first, last))
            parents.append(base + count + np.arange(count) // 2 if len(rows) else [-1] * count)
            base, count = base + count, (count + 1) // 2
        rows, nodes = np.hstack(links)
        return rows, nodes, np.hstack(parents)

    @cached_property
    def sums(self) -> Sums:
        """What gives the weighted sums over the risk sets."""
        if self._competing is None:
            return Sums(*self.forest, np.ones(len(self.forest[0])), np.zeros(0))
        count, uncensored, ends = len(self.times), self._competing.uncensored, self._ends
        own, late = np.flatnonzero(self.enter < ends), np.flatnonzero(ends < self.leave)
        opens = np.diff(self.strata, prepend=-1)[::-1] != 0
        earlier = np.where(opens, -1, np.arange(count + 1, 2 * count + 1))
        return Sums(
            np.append(own, late),
            np.append(ends[own] - 1, 2 * count - 1 - ends[late]),
            np.append(self.forest[2], earlier),
            np.append(np.ones(len(own)), 1 / uncensored[late]),
            uncensored[self.events[self.firsts]],
        )

    def shares_at(self, time: int) -> Vector:
        """Return the share of each row that is at risk at a time, if any of it is."""
        if self._competing is None:
            return np.ones(len(self.leave))
        shares = self.sums.staying[time] / self._competing.uncensored
        return np.where(self._ends <= time, shares, 1.0)

    def highest(self, values: Vector) -> Indices:
        """Return the row at risk that has the highest value, at each time."""
        order = np.argsort(values, kind="stable")
        tops = relative_to_largest(np.argsort(order).astype(float), *self.forest)[0]
        return order[tops[: len(self.times)].astype(np.intp)]

    @cached_property
    def bridges(self) -> tuple[Indices, Indices]:
        """The times that share a row at risk with the next time, and such a row for each."""
        rows = self.highest(self.leave.astype(float))
        times = np.flatnonzero(self.leave[rows] > np.arange(len(rows)) + 1)
        return times, rows[times]

    def by_time(self, steps: Vector) -> Vector:
        """Add up a number for each term into one for each time."""
        return np.bincount(self.term_times, steps, len(self.times)).astype(float)

    def concordance(self, eta: Vector, weights: Vector) -> tuple[float, float]:
        """Return the weight of the pairs whose earlier event has the higher η, and of all."""
        live = np.flatnonzero(self.enter < self.leave)
        is_event = np.zeros(len(eta), dtype=bool)
        is_event[self.events] = True
        # Backwards in time: the censored join, the events are paired, they join, entrants leave.
        rows = np.concatenate([live, self.events, live])
        times = np.concatenate([self.leave[live] - 1, self.event_times, self.enter[live]])
        phases = np.concatenate(
            [2 * is_event[live], np.full(len(self.events), 1), np.full(len(live), 3)]
        )
        order = np.lexsort((phases, -times))
        actions = np.array([1, 0, 1, -1])[phases[order]]
        return count_pairs(rows[order], actions, ranks(eta), weights)


class Risks:
    """The rows' weighted risks exp(η), shifted by each risk set's largest η (log-sum-exp).

    So no sum overflows or vanishes, however far η drifts with time.

    Attributes
    ----------
    eta : A copy of η.
    tops : The largest η at risk at each time.
    """

    def __init__(self, sets: RiskSets, eta: Vector, weights: Vector, power: int = 1) -> None:
        (rows, *_, factors, staying), count = sets.sums, len(sets.times)
        self.eta, self._forest = np.array(eta, dtype=np.float64), sets.sums[:3]
        tops, gaps = relative_to_largest(self.eta, *self._forest)
        self._sets, self._weights, self.tops = sets, weights, tops[:count]
        ratios = exp(gaps)
        self._links, self._edges = ratios[: len(rows)] * weights[rows], ratios[len(rows) :]
        # With competing events: what multiplies the sums at a time's two nodes.
        self._shares: Matrix | None = None
        if len(staying):
            both = np.array([self.tops, tops[count:][::-1]])
            self.tops, self._links = both.max(axis=0), self._links * factors**power
            self._shares = exp(both - self.tops)
            self._shares[1] *= staying**power

    @cached_property
    def event_gaps(self) -> Vector:
        """Each event's η, less the largest at its time."""
        return self.eta[self._sets.events] - self.tops[self._sets.event_times]

    @cached_property
    def of_events(self) -> Vector:
        """Each event's own risk."""
        return self._weights[self._sets.events] * exp(self.event_gaps)

    @cached_property
    def totals(self) -> Vector:
        """The sum of the risks in each term's risk set."""
        return self.sums(np.ones((1, len(self.eta))))[0]

    def sums(self, values: Matrix) -> Matrix:
        """For each row of `values`, return the sum of ``values·risk`` in each term's risk set."""
        sets, sums = self._sets, np.empty((len(values), len(self._edges)))
        risk_sums(values, *self._forest, self._links, self._edges, sums)
        if (shares := self._shares) is not None:
            own, staying = np.hsplit(sums, 2)
            sums = own * shares[0] + staying[:, ::-1] * shares[1]
        if not sets.splits_ties:
            return sums[:, : len(sets.times)]
        tied = np.add.reduceat(values[:, sets.events] * self.of_events, sets.firsts, axis=1)
        return sums[:, sets.term_times] - sets.fractions * tied[:, sets.term_times]

    def exposures(self, steps: Vector) -> Vector:
        """For each row, sum the terms' `steps`, each times the row's risk in that risk set."""
        sets, total = self._sets, np.zeros(len(self.eta))
        by_node = np.bincount(sets.term_times, steps, len(self._edges)).astype(float, copy=False)
        if self._shares is not None:
            own, staying = self._shares * by_node[: len(sets.times)]
            by_node = np.append(own, staying[::-1])
        sums_while_at_risk(by_node, *self._forest, self._links, self._edges, total)
        if sets.splits_ties:
            left = sets.by_time(steps * sets.fractions)
            total[sets.events] -= self.of_events * left[sets.event_times]
        return total
