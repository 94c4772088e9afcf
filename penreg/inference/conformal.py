"""Intervals for a new observation by CV+ (Barber, Candès, Ramdas and Tibshirani 2021).

Each held-out residual is added to, and taken from, the prediction of the fit that did not see its
row. The limits are quantiles of those numbers.
"""

from typing import NamedTuple

import numpy as np

from penreg.arrays import Matrix, Vector

_MOST_KEPT, _MOST_CELLS = 500, 1 << 22


class Residuals(NamedTuple):
    """The sizes of the held-out residuals, with the fold of each and the rows that it counts."""

    sizes: Vector
    folds: Vector
    counts: Vector

    @classmethod
    def of(cls, by_fold: list[tuple[Vector, Vector]], repeats: float) -> "Residuals":
        """Sort each fold's sizes and counts. Of very many, the largest of each run stands for it.

        Holding each row out `repeats` times adds no rows.
        """
        parts = []
        for fold, (sizes, counts) in enumerate(by_fold):
            order = np.argsort(sizes := np.where(np.isnan(sizes), np.inf, sizes))
            run = max(-(-len(order) // _MOST_KEPT), 1)
            firsts = np.arange(0, len(order), run)
            largest = np.maximum.reduceat(sizes[order], firsts)
            totals = np.add.reduceat(counts[order], firsts) / repeats
            parts.append([largest, np.full(len(firsts), fold), totals])
        return cls(*np.hstack(parts))

    def limits(self, centres: Matrix, scales: Matrix, alpha: float) -> Matrix:
        """Return the lower and upper limits, from each fold's prediction and scale of new rows.

        They are infinite if there are under 1/alpha − 1 residuals.
        """
        rank, folds = (1 - alpha) * (self.counts.sum() + 1) - 1e-9, self.folds.astype(np.intp)
        limits = np.outer([-np.inf, np.inf], np.ones(centres.shape[1]))
        size = max(_MOST_CELLS // len(folds), 1)
        for first in range(0, centres.shape[1] * bool(rank <= self.counts.sum()), size):
            part = slice(first, first + size)
            margins = scales[folds, part].T * self.sizes
            for side, sign in enumerate((-1, 1)):
                values = sign * centres[folds, part].T + margins
                order = np.argsort(values, axis=1)
                place = (self.counts[order].cumsum(axis=1) < rank).sum(axis=1)
                rows = np.arange(len(values))
                limits[side, part] = sign * values[rows, order[rows, place]]
        return np.where(np.isnan(centres).any(axis=0), np.nan, limits)
