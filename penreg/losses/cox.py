"""Cox's proportional hazards model."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.design.response import Response
from penreg.errors import listing, shown, warn
from penreg.kernels.links import exp
from penreg.losses.base import Coupling, Loss
from penreg.losses.risk_sets import Risks, RiskSets, merge_rounded_times

# An event is certain if the other rows have under this fraction of the risk.
_CERTAIN = 1e-13
_WIDEST_SHARED = 30
# With more values, the last column is no status, and may be the times.
_MOST_CODES = 10


@dataclass(frozen=True, eq=False)
class Cox(Loss):
    """Minus the partial log-likelihood, over the total weight. `y` is 1 for an event."""

    name = "cox"
    link = "log"
    coupled = True
    has_intercept = False
    divergence = "some predictors put the events in perfect order"

    start: Vector
    stop: Vector
    stratum: Indices
    efron: bool = False
    # Whether the data has R's other coding, in which 1 is censored and 2 is an event.
    coded_1_2: bool = False

    @classmethod
    def from_response(
        cls, response: Response, prior: Vector, repeats: bool, **options: Any
    ) -> Self:
        if response.width not in (2, 3):
            raise ValueError(
                "A Cox model's response is Surv(time, event) or Surv(start, stop, event); as an "
                "array, those two or three columns."
            )
        values, is_time = response.values, np.arange(response.width) < response.width - 1
        response.require((values >= 0) | ~is_time, "a time cannot be negative")
        event = values[:, -1]
        # New rows that are all 1 are read as the fit's were.
        shifted = bool(event.min() >= 1 and (event.max() == 2 or options.get("coded_1_2")))
        event = event - shifted
        if np.all(event % 1 == 0) and 2 < len(codes := np.unique(values[:, -1])) <= _MOST_CODES:
            status, last = response.parts[-1], int(codes[-1])
            raise ValueError(
                f"The status {shown(status)} has the values {listing(codes.astype(int).tolist())}, "
                "and a Cox model has one kind of event. For the hazard of one cause, with the "
                f"others censored, write Surv(time, {status} == {last}). For its cumulative "
                f"incidence, use family='fine_gray' with cause={last}, where 0 is censored."
            )
        response.require(
            (event * (1 - event) == 0)[:, None] | is_time,
            "an event is coded 0/1 or 1/2, after the time",
        )
        times = merge_rounded_times(values[:, :-1])
        start = times[:, 0] if response.width == 3 else np.full(len(prior), -np.inf)
        in_order = (start < times[:, -1])[:, None] | (np.arange(response.width) != 1)
        response.require(in_order, "an interval must stop after it starts, by more than rounding")
        stratum = (
            options["strata"]
            if options.get("strata") is not None
            else np.zeros(len(prior), np.intp)
        )
        efron = options.get("ties") == "efron"
        own = start, times[:, -1], stratum, efron, shifted
        return cls(event, prior, repeats, np.ones(len(prior)), *own)

    def warn_of_matched_ties(self) -> None:
        """Warn if this is conditional logistic regression, with several cases in some sets."""
        cases = np.bincount(self.stratum[(self.y > 0) & (self.prior > 0)])
        if np.count_nonzero(cases) < 2 or cases.max() < 2:
            return
        times = np.zeros(self.stratum.max() + 1)
        times[self.stratum] = self.stop
        if np.array_equal(times[self.stratum], self.stop):
            warn(
                f"{np.sum(cases > 1):,} matched sets have several cases. Breslow's and Efron's "
                "rules for ties then shrink the coefficients towards zero, compared with the exact "
                "conditional likelihood of R's clogit or statsmodels' ConditionalLogit."
            )

    def subset(self, rows: Indices) -> Self:
        part = super().subset(rows)
        return replace(
            part, start=self.start[rows], stop=self.stop[rows], stratum=self.stratum[rows]
        )

    @cached_property
    def sets(self) -> RiskSets:
        """The risk sets."""
        event = (self.y > 0) & (self.mass > 0)
        return RiskSets(self.start, self.stop, event, self.stratum, self.weights, self.efron)

    @cached_property
    def events(self) -> float:
        """The number of events."""
        return float(self.y @ (self.prior if self.repeats else self.prior > 0))

    @property
    def bic_size(self) -> float:
        """The number of events, as in R's survival package."""
        return self.events

    @property
    def needs_sandwich(self) -> bool:
        # As in coxph: the scale of sampling weights means nothing, and a sandwich is free of it.
        return self.has_sampling_weights

    @property
    def effective_size(self) -> float:
        return self.events

    def risks(self, eta: Vector) -> Risks:
        """Return the weighted risks in the risk sets."""
        # A step asks for the value, the gradient and the Hessian at one η.
        last = vars(self).get("_last_risks")
        if last is None or not (last.eta == eta).all():
            last = vars(self)["_last_risks"] = Risks(self.sets, eta, self.weights)
        return last

    def mean(self, eta: Vector) -> Vector:
        with np.errstate(over="ignore"):
            return np.exp(eta)

    @cached_property
    def _best(self) -> float:
        """The supremum of the partial log-likelihood, where each event dominates its risk set."""
        sets = self.sets
        tied = sets.by_time(sets.masses)[sets.term_times]
        return float(-sets.masses @ np.log(tied * (1 - sets.fractions)))

    def value(self, eta: Vector) -> float:
        sets, risks = self.sets, self.risks(eta)
        own = self.weights[sets.events] @ risks.event_gaps
        return float(self._best + sets.masses @ np.log(risks.totals) - own)

    @cached_property
    def _equal_risks(self) -> Risks:
        return Risks(self.sets, np.zeros(len(self.y)), self.weights)

    def _can_share_shift(self, etas: Matrix) -> bool:
        """Say whether one shift of each η keeps all its risks in range, and the loss is plain."""
        plain = type(self).value is Cox.value and type(self).residual is Cox.residual
        return plain and bool(np.all(np.ptp(etas, axis=1) < _WIDEST_SHARED))

    def values(self, etas: Matrix) -> Vector:
        if not self._can_share_shift(etas):
            return np.array([self.value(eta) for eta in etas])
        gaps, sets = etas - etas.max(axis=1, keepdims=True), self.sets
        own = gaps[:, sets.events] @ self.weights[sets.events]
        return self._best + np.log(self._equal_risks.sums(exp(gaps))) @ sets.masses - own

    def residuals(self, etas: Matrix) -> Matrix:
        if not self._can_share_shift(etas):
            return np.array([self.residual(eta) for eta in etas])
        risks, equal = exp(etas - etas.max(axis=1, keepdims=True)), self._equal_risks
        exposures = [equal.exposures(steps) for steps in self.sets.masses / equal.sums(risks)]
        return self.weights * self.y - risks * exposures

    def own_curvature(self, eta: Vector) -> Vector:
        """Return each row's expected number of events, times its weight."""
        risks = self.risks(eta)
        return np.maximum(risks.exposures(self.sets.masses / risks.totals), 0)

    def residual(self, eta: Vector) -> Vector:
        return self.weights * self.y - self.own_curvature(eta)

    def _hessian_weights(self, eta: Vector, risks: Risks) -> Vector:
        """Return the terms' weights in the Hessian, which are zero where an event is certain.

        There the two parts of the Hessian cancel, and a huge value would leave only their rounding.
        """
        if np.ptp(eta) < -np.log(_CERTAIN):
            return self.sets.masses
        sets = self.sets
        alone = np.diff(sets.firsts, append=len(sets.events)) == 1
        own = (risks.of_events[sets.firsts] * alone)[sets.term_times]
        return sets.masses * (own < (1 - _CERTAIN) * risks.totals)

    def curvature(self, eta: Vector) -> Vector:
        risks = self.risks(eta)
        return np.maximum(risks.exposures(self._hessian_weights(eta, risks) / risks.totals), 0)

    def coupling(self, eta: Vector) -> Coupling:
        risks = self.risks(eta)
        roots = np.sqrt(self._hessian_weights(eta, risks))
        coupling = partial(_risk_set_means, risks, roots / risks.totals)
        vars(coupling)["by_column"] = True
        return coupling

    def row_information(self, eta: Vector) -> Vector:
        squares = Risks(self.sets, 2 * eta, self.weights**2 / self.copies, power=2)
        shared = squares.exposures(self.sets.masses / self.risks(eta).totals ** 2)
        return np.maximum(self.own_curvature(eta) - shared, 0)

    def row_scores(self, eta: Vector, directions: Matrix) -> Matrix:
        """Return the score residuals, with each direction centred within the risk sets."""
        sets, risks = self.sets, self.risks(eta)
        scores, events = directions * self.residual(eta), sets.events
        all_means = risks.sums(np.ascontiguousarray(directions)) / risks.totals
        for row, means in zip(scores, all_means, strict=True):
            row += risks.exposures(sets.masses * means / risks.totals)
            at_time = sets.by_time(sets.masses * means) / sets.by_time(sets.masses)
            row[events] -= self.weights[events] * at_time[sets.event_times]
        return scores

    def has_lost_rows(self, eta: Vector, first: Vector, share: float) -> bool:
        return bool(np.ptp(eta - first) > -np.log(share) / 2)

    def row_blocks(self) -> Indices | None:
        """Label the rows that a chain of risk sets joins, as those of one stratum or interval."""
        sets = self.sets
        opens = np.ones(len(sets.times) + 1, dtype=bool)
        opens[sets.bridges[0] + 1] = False
        return opens.cumsum()[sets.enter] - 1 if opens[1:-1].any() else None

    def recession_pairs(self, change: Vector | None = None) -> Indices:
        """Pair events with enough rows at risk to join all, and with the highest in `change`."""
        if change is None:
            return self._joining_pairs
        sets = self.sets
        highest = sets.highest(np.where(self.mass > 0, change, -np.inf))
        return np.hstack([self._joining_pairs, [sets.events, highest[sets.event_times]]])

    @cached_property
    def _joining_pairs(self) -> Indices:
        sets = self.sets
        live = np.flatnonzero((sets.enter < sets.leave) & (self.mass > 0))
        times, rows = sets.bridges
        times = np.concatenate([sets.leave[live] - 1, times, times + 1])
        return np.array([sets.events[sets.firsts][times], np.concatenate([live, rows, rows])])

    def unit_deviance(self, eta: Vector) -> Vector:
        raise TypeError("The partial likelihood is not a sum over rows.")

    def rough_intercept(self, offset: Vector) -> float:
        return 0.0

    def saturated_log_likelihood(self) -> float:
        total = self.mass.sum()
        return float(total * self._best - (self.mass @ self.y) * np.log(total))

    def strata(self) -> Indices:
        return 2 * self.stratum + (self.y > 0)

    def degenerate(self) -> str | None:
        return None if self.events > 0 else "has no events: every time is censored"

    def separable(self) -> bool:
        return True

    def convex_form(self, cp: Any, eta: Any) -> Any:
        sets, total = self.sets, -(self.weights * self.y) @ eta
        for time, fraction, mass in zip(sets.term_times, sets.fractions, sets.masses, strict=True):
            rows = np.flatnonzero((sets.enter <= time) & (time < sets.leave))
            share = 1 - fraction * self.y[rows] * (sets.leave[rows] == time + 1)
            share *= self.weights[rows] * sets.shares_at(time)[rows]
            total += mass * cp.log_sum_exp(eta[rows] + np.log(share))
        return total


def _risk_set_means(risks: Risks, factors: Vector, rows: Matrix, outputs: Indices) -> Matrix:
    return risks.sums(rows) * factors
