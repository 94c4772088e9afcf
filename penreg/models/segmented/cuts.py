"""The best place for one change point, from running sums of cross-products."""

from itertools import pairwise

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.models.segmented.series import SIGMA_FLOOR, Series

# Beyond this many places, a coarse scan is followed by finer ones around its best.
_MOST_PLACES = 200


def best_cut(
    series: Series, first: int, end: int, loadings: tuple[Matrix, Matrix], least: float
) -> int | None:
    """Return the moment that best splits an interval, each side regressed on its own `loadings`.

    Each side keeps at least `least` rows. If no moment allows that, there is none.
    """
    counts = series.counts
    low = max(int(counts.searchsorted(counts[first] + least - 1e-9)), first + 1)
    high = min(int(counts.searchsorted(counts[end] - least + 1e-9, "right")) - 1, end - 1)
    if low > high:
        return None
    roots = np.sqrt(series.mass)
    left, right = (
        (np.vstack([series.scores(one), series.y]) * roots).T[series.order] for one in loadings
    )
    while True:
        places = np.unique(np.linspace(low, high, _MOST_PLACES).round().astype(np.intp))
        ends = series.firsts[[first, *places, end]]
        before = _misfits(_grams(left, ends[:-1]), counts[places] - counts[first])
        after = _misfits(_grams(right, ends[1:])[::-1], (counts[end] - counts[places])[::-1])
        best = int((before + after[::-1]).argmin())
        if len(places) == high - low + 1:
            return int(places[best])
        low, high = places[max(best - 1, 0)], places[min(best + 1, len(places) - 1)]


def _grams(table: Matrix, ends: Indices) -> Matrix:
    return np.array([table[a:b].T @ table[a:b] for a, b in pairwise(ends.tolist())])


def _misfits(blocks: Matrix, sizes: Vector) -> Vector:
    """Return `Regression.misfit` of the first block, of the first two, and so on."""
    grams = blocks.cumsum(axis=0)
    ridges = 1e-13 * np.trace(grams, axis1=1, axis2=2) + 1e-100
    systems = grams[:, :-1, :-1] + ridges[:, None, None] * np.eye(grams.shape[1] - 1)
    thetas = np.linalg.solve(systems, grams[:, :-1, -1:])
    squares = grams[:, -1, -1] - (grams[:, -1:, :-1] @ thetas)[:, 0, 0]
    return sizes * np.log(np.maximum(squares / sizes, 100 * SIGMA_FLOOR**2))
