"""Choosing the number of components and `lam` together."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Vector
from penreg.errors import NoEstimateError, shown, warnings_muted
from penreg.estimation.criteria import StrictCriterion
from penreg.estimation.estimator import Estimator
from penreg.models.mixture.em import MixtureFit
from penreg.models.mixture.plan import MixtureSearch, Tick, coefficients
from penreg.models.mixture.problem import Mixture, log_joint, mix, precision_of
from penreg.models.mixture.search import Track
from penreg.parallel import run_all
from penreg.tuning.cross_validation import Curve
from penreg.tuning.folds import Fold, times_held_out
from penreg.tuning.scores import FoldScore, pool
from penreg.tuning.units import Subsample

CRITERIA = ("aic", "bic", "ebic", "icl")
# Criteria this close are tied. Rough fits this near are run to the end.
_TIED, _NEAR = 1e-4, 0.1

Cell = tuple[Track, int]


def cells(tracks: list[Track]) -> Iterator[tuple[Cell, MixtureFit]]:
    """Yield the fits that are reported: the fewest components first, then the largest `lam`."""
    for track in tracks:
        for position in track.wanted.tolist():
            if (fit := track.fits[position]) is not None:
                yield (track, position), fit


def plain_criteria(mixture: Mixture, fit: MixtureFit) -> dict[str, float]:
    """Return AIC, BIC and ICL by the textbook's formulas."""
    bic = math.log(mixture.single.loss.sample_size) * fit.df - 2 * fit.llf
    return {"aic": 2 * fit.df - 2 * fit.llf, "bic": bic, "icl": bic + 2 * fit.entropy}


def nonzero(mixture: Mixture, fit: MixtureFit, among: Indices | None = None) -> int:
    """Count the coefficients that are not zero, of all the columns or of some."""
    members = fit.parameters.members
    counted = members < mixture.single.columns.p if among is None else np.isin(members, among)
    return int(np.count_nonzero(fit.parameters.betas[:, counted]))


class Criterion:
    """An information criterion, which is stricter where a mixture could fit any response."""

    def __init__(self, rule: str, tracks: list[Track], ebic_gamma: float) -> None:
        single = tracks[0].mixture.single
        n, most = single.loss.sample_size, tracks[-1].count * int(single.allowed[:-1].sum())
        crowded = most > (0.25 if tracks[-1].count > 1 else 0.75) * n
        self._penalized = np.flatnonzero(single.allowed & ~single.free)
        self._strict, self._icl = StrictCriterion(rule, n, ebic_gamma, crowded), rule == "icl"
        self.notes = self._strict.notes

    def __call__(self, track: Track, fit: MixtureFit) -> float:
        """Return the value that is compared."""
        pool, chosen = (
            track.count * len(self._penalized),
            nonzero(track.mixture, fit, self._penalized),
        )
        return self._strict(fit.llf, fit.df, pool, chosen) + 2 * fit.entropy * self._icl


def best_cell(
    tracks: list[Track], criterion: Criterion, degeneracies: tuple[str | None, ...]
) -> Cell | None:
    """Return the best fit with one of the `degeneracies`, once its rivals are run to `tol`."""
    while True:
        found = [
            (criterion(c[0], fit), c, fit)
            for c, fit in cells(tracks)
            if fit.degeneracy in degeneracies
        ]
        if not found:
            return None
        least = min(value for value, _, _ in found)
        rough = [cell for value, cell, fit in found if value < least + _NEAR and not fit.exact]
        if not rough:
            # MCP gives one fit over a range of lam. Its middle is farthest from any change.
            tied = [cell for value, cell, _ in found if value < least + _TIED]
            tied = [cell for cell in tied if cell[0] is tied[0][0]]
            return tied[len(tied) // 2]
        for track, position in rough:
            track.polish(position)


def grid_table(tracks: list[Track], compared: dict[Cell, dict[str, float]]) -> pd.DataFrame:
    """Return a row for each fit, with the further columns in `compared`."""
    rows = [
        {
            "n_components": cell[0].count,
            "lam": fit.lam,
            "nonzero": nonzero(cell[0].mixture, fit),
            "df_model": fit.df,
            "llf": fit.llf,
            **plain_criteria(cell[0].mixture, fit),
            **compared.get(cell, {}),
            "kkt": fit.violation / (fit.lam or 1.0),
            "flaw": fit.degeneracy or "",
        }
        for cell, fit in cells(tracks)
    ]
    return pd.DataFrame(rows).set_index(["n_components", "lam"])


def cross_validate(
    estimator: Estimator, plan: MixtureSearch, tracks: list[Track], folds: list[Fold], tick: Tick
) -> list[Curve]:
    """Return each track's held-out score at its wanted places.

    Each fold has a search of its own: a start from the whole data would know the held-out rows.
    """
    lams = {track.count: track.lams[track.wanted] for track in tracks}

    def run(fold: Fold) -> list[FoldScore]:
        training = estimator.subset(fold.train)
        start = None if plan.start is None else plan.start[:, fold.train.rows]
        try:
            if degeneracy := training.loss.degenerate():
                raise NoEstimateError(f"the response {degeneracy}. Choose by 'bic' instead.")
            with warnings_muted():
                found = replace(plan, n_jobs=1, start=start).explore(training, tick, lams)
        except NoEstimateError as error:
            raise NoEstimateError(f"Without fold {shown(fold.label)}: {error}") from None
        return [_score(estimator, training, track, fold.test) for track in found]

    by_fold = run_all(run, folds, plan.n_jobs, estimator.X.size)
    return [
        pool(list(scores), True, times_held_out(folds)) for scores in zip(*by_fold, strict=True)
    ]


def _score(whole: Estimator, training: Estimator, track: Track, test: Subsample) -> FoldScore:
    """Return minus twice the mean held-out log-density; infinity where there is no fit."""
    loss, X = test.of(whole.loss), whole.X[whole.rows[test.rows]]
    held_out = Mixture.of(replace(whole.base, loss=loss), track.mixture.common, 0)
    shares, first = loss.copies / loss.copies.sum(), int(whole.intercept)
    moments: list[tuple[float, float]] = []
    for position in track.wanted.tolist():
        if (fit := track.fits[position]) is None:
            moments.append((np.inf, np.inf))
            continue
        table = coefficients(training, fit.parameters)
        eta = (X @ table[:, first:].T + table[:, :first].sum(axis=1)).T + whole.offset[test.rows]
        with np.errstate(over="ignore", invalid="ignore"):
            joint = log_joint(loss.unit_deviance(eta), precision_of(loss), *fit.parameters[2:])
            errors: Vector = -2 * (mix(joint)[1] + held_out.constant / loss.copies.sum())
            moments.append((shares @ errors, shares @ (errors - shares @ errors) ** 2))
    mean, variance = np.transpose(moments)
    return FoldScore(mean, variance, float(loss.copies.sum()), test.size)
