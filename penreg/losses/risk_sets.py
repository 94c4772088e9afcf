"""Who is at risk at each event time: the one sort that a Cox model needs."""

import numpy as np

from penreg.arrays import Indices, Mask, Matrix, Vector, ranks
from penreg.kernels.risk_sets import count_pairs, risk_sums, sums_while_at_risk


class RiskSets:
    """The distinct event times, stratum after stratum, and the terms of the partial likelihood.

    Breslow's rule has a term for each time. Efron's has one for each event, in which a `fraction`
    of the tied events' risk has already left.

    Attributes
    ----------
    times, strata : Each event time, and its stratum.
    enter, leave : Row i is at risk at the times ``enter[i] <= k < leave[i]``.
    events : The rows that end in an event, in the order of their times.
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
        self.opens = np.diff(self.strata, prepend=-1) != 0
        self.events = np.flatnonzero(event)[np.argsort(self.leave[event], kind="stable")]
        self._event_times = self.leave[self.events] - 1
        counts = np.bincount(self._event_times, minlength=len(keys))
        self._firsts = np.cumsum(counts) - counts
        masses = np.bincount(self._event_times, weights[self.events], len(keys))

        self._splits_ties = efron and len(keys) < len(self.events)
        self.term_times = self._event_times if self._splits_ties else np.arange(len(keys))
        shares = counts[self.term_times] if self._splits_ties else 1
        places = (
            np.arange(len(self.events)) - self._firsts[self.term_times]
            if self._splits_ties
            else 0 * keys
        )
        self.fractions, self.masses = places / shares, masses[self.term_times] / shares

    def sums(self, values: Matrix, risk: Vector) -> Matrix:
        """For each row of `values`, return the sum of ``values·risk`` in each term's risk set."""
        sums = np.empty((len(values), len(self.times)))
        risk_sums(values, risk, self.enter, self.leave, self.opens, sums)
        if not self._splits_ties:
            return sums
        return sums[:, self.term_times] - self.fractions * self.tied_sums(values, risk)

    def tied_sums(self, values: Matrix, risk: Vector) -> Matrix:
        """Return the same sums over the events at each term's time."""
        of_events = values[:, self.events] * risk[self.events]
        return np.add.reduceat(of_events, self._firsts, axis=1)[:, self.term_times]

    def by_time(self, steps: Vector) -> Vector:
        """Add up a number for each term into one for each time."""
        return np.bincount(self.term_times, steps, len(self.times)).astype(float)

    def exposures(self, steps: Vector) -> Vector:
        """For each row, sum the terms' `steps`, each times the row's share in that risk set."""
        total = sums_while_at_risk(self.by_time(steps), self.enter, self.leave, self.opens)
        if self._splits_ties:
            total[self.events] -= self.by_time(steps * self.fractions)[self._event_times]
        return total

    def concordance(self, eta: Vector, weights: Vector) -> tuple[float, float]:
        """Return the weight of the pairs whose earlier event has the higher η, and of all."""
        live = np.flatnonzero(self.enter < self.leave)
        is_event = np.zeros(len(eta), dtype=bool)
        is_event[self.events] = True
        # Backwards in time: the censored join, the events are paired, they join, entrants leave.
        rows = np.concatenate([live, self.events, live])
        times = np.concatenate([self.leave[live] - 1, self._event_times, self.enter[live]])
        phases = np.concatenate(
            [2 * is_event[live], np.full(len(self.events), 1), np.full(len(live), 3)]
        )
        order = np.lexsort((phases, -times))
        actions = np.array([1, 0, 1, -1])[phases[order]]
        return count_pairs(rows[order], actions, ranks(eta), weights)
