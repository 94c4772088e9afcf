"""The information criteria of mixtures, and the table of all the fits."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from penreg.arrays import Indices
from penreg.estimation.criteria import StrictCriterion, plain_criteria
from penreg.models.mixture.em import MixtureFit
from penreg.models.mixture.problem import Mixture
from penreg.models.mixture.search import Track

# Rough fits whose criteria are this near the best are run to the end.
_NEAR = 0.1

Cell = tuple[Track, int]


def cells(tracks: list[Track]) -> Iterator[tuple[Cell, MixtureFit]]:
    """Yield the fits that are reported: the fewest components first, then the largest `lam`."""
    for track in tracks:
        for position in track.wanted.tolist():
            if (fit := track.fits[position]) is not None:
                yield (track, position), fit


def criteria_of(mixture: Mixture, fit: MixtureFit) -> dict[str, float]:
    """Return the log-likelihood, AIC, BIC and ICL by the textbook's formulas."""
    criteria = plain_criteria(fit.llf, fit.df, mixture.single.loss.sample_size)
    return criteria | {"icl": criteria["bic"] + 2 * fit.entropy}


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
            return next(cell for value, cell, _ in found if value == least)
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
            **criteria_of(cell[0].mixture, fit),
            **compared.get(cell, {}),
            "kkt": fit.kkt,
            "flaw": fit.degeneracy or "",
        }
        for cell, fit in cells(tracks)
    ]
    return pd.DataFrame(rows).set_index(["n_components", "lam"])
