"""Intervals for a new observation by CV+ (Barber, Candès, Ramdas and Tibshirani 2021).

Each held-out residual is added to, and taken from, the prediction of the fit that did not see its
row. The limits are quantiles of those numbers.
"""

from typing import NamedTuple

import numpy as np

from penreg.arrays import Matrix, Vector

_MOST_KEPT, _MOST_CELLS = 500, 1 << 22


class Residuals(NamedTuple):
    """For each fold, its held-out residuals' sizes in order, and the rows that each counts."""

    sizes: list[Vector]
    counts: list[Vector]

    @classmethod
    def of(cls, by_fold: list[tuple[Vector, Vector]], repeats: float) -> "Residuals":
        """Sort each fold's sizes and counts. Of very many, the largest of each run stands for it.

        Holding each row out `repeats` times adds no rows.
        """
        found = cls([], [])
        for sizes, counts in by_fold:
            order = np.argsort(sizes := np.where(np.isnan(sizes), np.inf, sizes))
            firsts = np.arange(0, len(order), -(-len(order) // _MOST_KEPT))
            found.sizes.append(np.maximum.reduceat(sizes[order], firsts))
            found.counts.append(np.add.reduceat(counts[order], firsts) / repeats)
        return found

    def limits(self, centres: Matrix, scales: Matrix, alpha: float) -> Matrix:
        """Return the lower and upper limits, from each fold's prediction and scale of new rows.

        They are infinite if there are under 1/alpha − 1 residuals.
        """
        sizes, counts = np.concatenate(self.sizes), np.concatenate(self.counts)
        folds = np.arange(len(self.sizes)).repeat(list(map(len, self.sizes)))
        rank = (1 - alpha) * (counts.sum() + 1) - 1e-9
        limits = np.outer([-np.inf, np.inf], np.ones(centres.shape[1]))
        size = max(_MOST_CELLS // len(folds), 1)
        for first in range(0, centres.shape[1] * bool(rank <= counts.sum()), size):
            part = slice(first, first + size)
            margins = scales[folds, part].T * sizes
            for side, sign in enumerate((-1, 1)):
                values = sign * centres[folds, part].T + margins
                order = np.argsort(values, axis=1)
                place = (counts[order].cumsum(axis=1) < rank).sum(axis=1)
                rows = np.arange(len(values))
                limits[side, part] = sign * values[rows, order[rows, place]]
        return np.where(np.isnan(centres).any(axis=0), np.nan, limits)
