"""A fold's training columns, whose Gram matrix is that of all the rows less the held-out ones."""

from typing import Any

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.solvers.matrix.dense import DenseColumns

# If a column keeps less than this fraction of its spread, the subtraction loses too many digits.
_LEAST_KEPT = 0.3


class FoldColumns(DenseColumns):
    """The `places` among the rows of `whole`, which has the Gram matrix `total`."""

    def __init__(
        self, whole: DenseColumns, total: Matrix, places: Indices, weights: Vector, **options: Any
    ) -> None:
        super().__init__(whole._source, whole._rows[places], weights, **options)
        self._whole, self._total, self._places = whole, total, places

    def gram(self, columns: Indices, weights: Vector) -> Matrix:
        whole, share = self._whole, self._whole.weights[self._places].sum()
        kept = np.sqrt(share) * (self.norms * self.scale) / (whole.norms * whole.scale)
        if (
            2 * len(columns) < self.p
            or not np.array_equal(weights, self.weights)
            or kept[columns].min() < _LEAST_KEPT
        ):
            return super().gram(columns, weights)
        wanted = np.append(columns, self.p)
        inner = self._total.take(wanted, axis=0).take(wanted, axis=1)
        for chunk in whole.rooted(
            wanted, whole.weights, np.delete(np.arange(whole.n), self._places)
        ):
            inner -= chunk @ chunk.T
        # A column of the fold is ``stretch·(the whole's column + shift)``.
        shift = ((whole.centre - self.centre) / whole.scale)[columns]
        stretch = (whole.scale / self.scale)[columns] / np.sqrt(share)
        sums = inner[-1, :-1] + shift * inner[-1, -1] / 2
        gram = np.column_stack([shift, sums]) @ np.array([sums, shift])
        gram += inner[:-1, :-1]
        gram *= stretch
        gram *= stretch[:, None]
        return gram
