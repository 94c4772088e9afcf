"""What `fit` reports of a search: the chosen fit, the grid, and what deserves doubt."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from penreg.errors import NoEstimateError
from penreg.estimation.estimator import Estimator
from penreg.models.mixture.choice import (
    Cell,
    Criterion,
    best_cell,
    cells,
    cross_validate,
    grid_table,
    nonzero,
)
from penreg.models.mixture.diagnostics import USABLE_DEGENERACIES, diagnostics_of, notes_on_search
from penreg.models.mixture.em import (
    COINCIDENT,
    LOST,
    MixtureFit,
)
from penreg.models.mixture.plan import MixtureSearch, Tick
from penreg.models.mixture.search import Track
from penreg.tuning.cross_validation import CrossValidation, one_standard_error_index, summarize
from penreg.tuning.folds import Fold
from penreg.tuning.measures import measure_named

# The default path grows by this many values at a time, while the criterion falls by this much.
_MORE_LAMS, _STILL_FALLING, _MOST_EXTENSIONS = 10, 0.05, 12


@dataclass(frozen=True, eq=False)
class Selection:
    """A fit, and how it was chosen. `lost` counts the components that had to be given up."""

    track: Track
    fit: MixtureFit
    rule: str | None = None
    grid: pd.DataFrame | None = None
    starts: pd.DataFrame | None = None
    cv: CrossValidation | None = None
    lost: int = 0
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Selector:
    """Searches as the plan says, and chooses by a rule. Only cross-validation has `folds`."""

    estimator: Estimator
    plan: MixtureSearch
    rule: str
    ebic_gamma: float
    folds: list[Fold]
    index: pd.Index

    def select(self, tick: Tick) -> Selection:
        """Return the best sound fit; failing that, a degenerate one, or one of fewer components."""
        plan, asked = self.plan, self.plan.counts[0]
        tracks: list[Track] = []
        while True:
            tracks = plan.explore(self.estimator, tick) + tracks
            for track in tracks:
                if len(track.wanted) == 1:
                    track.reach(position := int(track.wanted[0]))
                    if track.fits[position] is not None:
                        track.polish(position)
            criterion = Criterion("bic" if self.folds else self.rule, tracks, self.ebic_gamma)
            self._go_further(tracks, criterion)
            cell = best_cell(tracks, criterion, (None,)) or best_cell(
                tracks, criterion, (*USABLE_DEGENERACIES,)
            )
            if cell is not None:
                break
            if plan.counts[0] == 1:
                raise NoEstimateError("No start led to a fit. Use a larger lam, or fewer columns.")
            plan = replace(plan, counts=[plan.counts[0] - 1], start=None)

        compared = {c: {"criterion": criterion(c[0], fit)} for c, fit in cells(tracks)}
        cv, notes = None, list(criterion.notes) if len(compared) > 1 else []
        if self.folds:
            cell, cv, compared = self._cross_validated(tracks, plan, tick)
            notes = []
        track, position = cell
        fit = track.polish(position)
        starts = _starts_table(tracks)
        lost, grid = max(asked - track.count, 0), grid_table(tracks, compared)
        notes += notes_on_search(track, fit, tracks) + diagnostics_of(
            track, fit, tracks, lost, self.estimator, self.index
        )
        return Selection(track, fit, self.rule, grid, starts, cv, lost, notes)

    def _go_further(self, tracks: list[Track], criterion: Criterion) -> None:
        """Lengthen a default path while its last fit is clearly the best, as with little noise."""
        grid = self.plan.grid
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

    def _cross_validated(
        self, tracks: list[Track], plan: MixtureSearch, tick: Tick
    ) -> tuple[Cell, CrossValidation, dict[Cell, dict[str, float]]]:
        tried = [track for track in tracks if track.count in plan.counts]
        curves = cross_validate(self.estimator, plan, tried, self.folds, tick)
        scores = {
            (track, position): {"cv_mean": mean, "cv_se": se}
            for track, curve in zip(tried, curves, strict=True)
            for position, mean, se in zip(track.wanted.tolist(), *curve, strict=True)
        }
        while True:
            sound = [cell for cell, fit in cells(tried) if not fit.degeneracy]
            mean, se = np.reshape([list(scores[cell].values()) for cell in sound], (-1, 2)).T
            if not np.isfinite(mean).any():
                raise NoEstimateError(
                    "No fit is sound in all the folds. Use fewer components, or lam='bic'."
                )
            best = int(mean.argmin()) if self.rule == "cv" else one_standard_error_index(mean, se)
            track, position = sound[best]
            if not track.polish(position).degeneracy:
                break
        own = np.array([cell[0] is track for cell in sound])
        fits = [fit for cell, fit in cells([track]) if cell in sound]
        within = int(own[:best].sum())
        if self.rule == "cv":
            within = one_standard_error_index(mean[own], se[own])
        cv = summarize(
            (mean[own], se[own]),
            {1.0: mean[own]},
            self.folds,
            measure_named("deviance", self.estimator.loss),
            lams=np.array([fit.lam for fit in fits]),
            choices=(int(mean[own].argmin()), within),
            nonzero=np.array([nonzero(track.mixture, fit) for fit in fits]),
            index=self.index,
            rows=self.estimator.rows,
        )
        return (track, position), cv, scores


def _starts_table(tracks: list[Track]) -> pd.DataFrame:
    reasons = [LOST, COINCIDENT, *USABLE_DEGENERACIES]
    rows = [
        [
            one.outcomes.total(),
            one.outcomes.total() - one.outcomes[None],
            *map(one.outcomes.__getitem__, reasons),
        ]
        for one in tracks
    ]
    index = pd.Index([track.count for track in tracks], name="n_components")
    return pd.DataFrame(rows, index=index, columns=["starts", "failed", *reasons])
