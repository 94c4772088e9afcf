"""What `fit` reports of a search: the chosen fit, the grid, and what deserves doubt."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from penreg.errors import ConvergenceWarning, NoEstimateError, listing, warn
from penreg.estimation.estimator import Estimator
from penreg.mixtures.choice import (
    Cell,
    Criterion,
    best_cell,
    cells,
    cross_validate,
    grid_table,
    nonzero,
)
from penreg.mixtures.em import (
    COINCIDENT,
    COLLAPSED,
    LOST,
    SATURATED,
    SEPARATED,
    MixtureFit,
    vanished,
)
from penreg.mixtures.plan import Plan, Tick
from penreg.mixtures.search import Track
from penreg.tuning.cross_validation import CrossValidation, one_standard_error_index, summarize
from penreg.tuning.folds import Fold
from penreg.tuning.measures import measure_named

_FLAWS = {
    COLLAPSED: "a component's variance has collapsed on to rows that it fits all but exactly",
    SATURATED: "a component has too few rows for its coefficients",
    SEPARATED: "a component separates the classes, so its coefficients have no finite value",
}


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
    plan: Plan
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
            cell = best_cell(tracks, criterion, (None,)) or best_cell(tracks, criterion, (*_FLAWS,))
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
        selection = Selection(
            track,
            fit,
            self.rule,
            grid_table(tracks, compared),
            starts,
            cv,
            max(asked - track.count, 0),
        )
        return replace(
            selection, notes=notes + _remarks(selection, tracks) + doubts(selection, tracks)
        )

    def _cross_validated(
        self, tracks: list[Track], plan: Plan, tick: Tick
    ) -> tuple[Cell, CrossValidation, dict[Cell, dict[str, float]]]:
        tried = [track for track in tracks if track.count in plan.counts]
        curves = cross_validate(self.estimator, plan, tried, self.folds, tick)
        scores = {
            (track, position): {"cv_mean": mean, "cv_se": se}
            for track, curve in zip(tried, curves, strict=True)
            for position, mean, se in zip(track.wanted.tolist(), *curve, strict=True)
        }
        while True:
            sound = [cell for cell, fit in cells(tried) if not fit.flaw]
            mean, se = np.reshape([list(scores[cell].values()) for cell in sound], (-1, 2)).T
            if not np.isfinite(mean).any():
                raise NoEstimateError(
                    "No fit is sound in all the folds. Use fewer components, or lam='bic'."
                )
            best = int(mean.argmin()) if self.rule == "cv" else one_standard_error_index(mean, se)
            track, position = sound[best]
            if not track.polish(position).flaw:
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
    reasons = [LOST, COINCIDENT, *_FLAWS]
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


def _remarks(selection: Selection, tracks: list[Track]) -> list[str]:
    """Return what a reader should know of the search."""
    track, fit, notes = selection.track, selection.fit, []
    if len(tracks) > 1 and track is tracks[-1]:
        notes.append("The best number of components is the largest tried. Try more.")
    if len(track.wanted) > 1 and fit.lam == track.lams[track.wanted[-1]] > 0:
        notes.append("The best lam is the smallest tried. Lower lam_min_ratio to go further.")
    if barred := [
        one.count for one in tracks if all(f.flaw for _, f in cells([one])) and one is not track
    ]:
        notes.append(f"No sound fit has {listing(barred)} components. See res.starts for why.")
    if (
        track.count > 1
        and track.mixture.single.loss.separable()
        and track.mixture.precision.max() == 1
    ):
        notes.append("With one trial in each row, the data says very little about a mixture.")
    return notes


def doubts(selection: Selection, tracks: list[Track]) -> list[str]:
    """Warn of what makes the fit unreliable, and return the same as notes."""
    track, fit, messages = selection.track, selection.fit, []
    mixture = track.mixture
    if selection.lost:
        messages.append(
            f"{selection.lost} of the {track.count + selection.lost} components were lost: in "
            f"every start one emptied or merged with another. This fit has {track.count}."
        )
    if fit.flaw and (track.count > 1 or fit.flaw == COLLAPSED):
        messages.append(
            "This fit is degenerate, and no sound one was found: "
            f"{_FLAWS.get(fit.flaw, fit.flaw)}. Use fewer components, a larger lam, or "
            "variance='common'."
        )
    for other in tracks:
        if other is not track and 0 < other.outcomes.total() < 2 * other.outcomes[COLLAPSED]:
            messages.append(
                f"With {other.count} components most starts fit some rows exactly, and were set "
                "aside. Look for a value that many rows share, or a response without noise."
            )
            break
    if not (mixture.has_sigma or fit.flaw):
        eta = mixture.linear(fit.parameters)
        if vanished(mixture, mixture.posterior(fit.parameters), eta).any():
            messages.append(
                "A component's means are all but 0 or 1, as with excess zeros. Its share is "
                "estimated, but its coefficients have no finite value."
            )
    for message in messages:
        warn(message)
    if not fit.converged:
        messages.append("The fit did not converge. Raise max_iter before you rely on it.")
        warn(
            f"EM did not reach tol={track.control.tol:g} at the chosen lam, {fit.lam:.4g}, with "
            f"{track.count} components. Raise max_iter (now {track.control.max_iter}), loosen tol, "
            "or use fewer components.",
            ConvergenceWarning,
        )
    return messages
