"""Fine and Gray's (1999) model of the cumulative incidence of one cause among competing ones.

A row that ends by another cause at time T stays at risk, with the weight G(t)/G(T), where G is the
chance of being uncensored. That factors, so two running sums give every risk set (Kawaguchi, Shen,
Suchard and Li 2021).
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from penreg.arrays import Indices, Mask, Matrix, Vector, ranks
from penreg.design.response import Response
from penreg.errors import listing, shown, warn
from penreg.losses.cox import Cox
from penreg.losses.risk_sets import Competing, RiskSets


class _Censoring(NamedTuple):
    """The Kaplan-Meier estimate of the censoring times, at each distinct time of each stratum.

    Attributes
    ----------
    places : Each row's time among them.
    at_risk, hazards, survival : The weight at risk, the share of it that is censored, and the
        chance of not being censored before.
    firsts, ends : Where each time's stratum starts and ends.
    """

    places: Indices
    at_risk: Vector
    hazards: Vector
    survival: Vector
    firsts: Indices
    ends: Indices

    def before(self, values: Any) -> Any:
        """Return the sums over the earlier times of a stratum."""
        sums = np.cumsum(values, axis=-1) - values
        return sums - sums[..., self.firsts]

    def from_then_on(self, values: Any) -> Any:
        """Return the sums over each time and the later ones of its stratum."""
        sums = np.cumsum(np.append(values, 0)[::-1])[::-1]
        return sums[:-1] - sums[self.ends]


@dataclass(frozen=True, eq=False)
class FineGray(Cox):
    """Minus the weighted partial log-likelihood. `y` is 1 for the `cause`."""

    name = "fine_gray"

    competing: Mask = field(default_factory=lambda: np.zeros(0, bool), kw_only=True)
    cause: int = field(default=1, kw_only=True)

    @classmethod
    def from_response(
        cls, response: Response, prior: Vector, repeats: bool, **options: Any
    ) -> Self:
        if response.width != 2:
            raise ValueError(
                "A Fine-Gray model's response is Surv(time, status), where a status of 0 is "
                "censored; as an array, those two columns. It takes no start times."
            )
        (time, status), cause = response.values.T, options.get("cause") or 1
        response.require(
            np.column_stack([time == time, (status >= 0) & (status % 1 == 0)]),
            "a status is 0 if censored, and otherwise the number of the cause",
        )
        of_cause = replace(response, values=np.column_stack([time, status == cause]))
        loss = super().from_response(of_cause, prior, repeats, **options)
        return replace(loss, competing=(status != 0) & (status != cause), cause=cause)

    def require_cause(self, response: Response) -> None:
        """Refuse a cause that no row has, where some have another."""
        if self.competing.any() and not self.y.any():
            raise ValueError(
                f"{_codes(response)}, and no cause {self.cause}. Name one with cause=."
            )

    def warn_of_no_censoring(self, response: Response) -> None:
        """Warn if the status may have another coding."""
        if not self._censored.any():
            warn(f"{_codes(response)}, so no row is taken as censored. If some are, code them 0.")

    @property
    def needs_sandwich(self) -> bool:
        return True

    def subset(self, rows: Indices) -> Self:
        return replace(super().subset(rows), competing=self.competing[rows])

    @cached_property
    def _censoring(self) -> _Censoring:
        keys = self.stratum * (len(self.y) + 1) + ranks(self.stop)
        keys, places = np.unique(keys, return_inverse=True)
        strata, none = keys // (len(self.y) + 1), np.zeros(0)
        limits = (np.searchsorted(strata, strata, side) for side in ("left", "right"))
        times = _Censoring(places, none, none, none, *limits)
        at_risk = np.maximum(times.from_then_on(np.bincount(places, self.weights)), 1e-300)
        hazards = np.bincount(places, self.weights * self._censored) / at_risk
        # Only a stratum's last time can censor all that are left.
        logs = np.log1p(-np.where(hazards < 1 - 1e-12, hazards, 0.0))
        return times._replace(at_risk=at_risk, hazards=hazards, survival=np.exp(times.before(logs)))

    @property
    def _censored(self) -> Mask:
        return (self.y == 0) & ~self.competing

    @cached_property
    def sets(self) -> RiskSets:
        event, times = (self.y > 0) & (self.mass > 0), self._censoring
        competing = Competing(self.competing, times.survival[times.places])
        return RiskSets(
            self.start, self.stop, event, self.stratum, self.weights, self.efron, competing
        )

    def row_scores(self, eta: Vector, directions: Matrix) -> Matrix:
        """Return the score residuals, plus each row's effect through the estimate of G."""
        sets, risks, times = self.sets, self.risks(eta), self._censoring
        scores, count = super().row_scores(eta, directions), len(times.at_risk)
        # Each stratum has its own origin for η.
        origins = np.full(self.stratum.max() + 1, -np.inf)
        np.maximum.at(origins, sets.strata, risks.tops)
        own = np.exp(np.minimum(eta - origins[self.stratum], 0))
        staying: Any = self.competing * self.weights * own / times.survival[times.places]
        at = times.places[sets.events[sets.firsts]][sets.term_times]
        rises: Any = np.exp(np.minimum(origins[sets.strata] - risks.tops, 300))[sets.term_times]
        rises *= sets.masses / risks.totals * times.survival[at]
        earlier = times.before(np.bincount(times.places, staying))
        later = times.from_then_on(np.bincount(at, rises, count))
        all_means = risks.sums(np.ascontiguousarray(directions)) / risks.totals
        for row, direction, means in zip(scores, directions, all_means, strict=True):
            pulls = later * times.before(np.bincount(times.places, staying * direction))
            pulls -= earlier * times.from_then_on(np.bincount(at, rises * means, count))
            pulls /= times.at_risk
            expected = times.before(pulls * times.hazards) + pulls * times.hazards
            row += self.weights * (self._censored * pulls[times.places] - expected[times.places])
        return scores

    def strata(self) -> Indices:
        return 3 * self.stratum + np.where(self.y > 0, 2, self.competing)

    def degenerate(self) -> str | None:
        return None if self.events > 0 else f"has no events of cause {self.cause}"


def _codes(response: Response) -> str:
    codes = np.unique(response.values[:, 1]).astype(int).tolist()
    return f"The status {shown(response.parts[1])} has the values {listing(codes)}"
