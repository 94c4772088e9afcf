"""Standardized columns in single precision, in the layout that the compiled Newton steps read."""

import numpy as np

from penreg.arrays import Matrix, Singles, Vector
from penreg.kernels.lanes import aligned_zeros
from penreg.kernels.passes import TILE

_TILES_A_PRODUCT = 16


class Tiles:
    """Up to `most` columns of n rows. The last tile is filled up with zeros."""

    def __init__(self, n: int, most: int) -> None:
        self._n, self._most, self.width = n, most, 0
        self._store = np.zeros((-(-n // TILE), 0, TILE), np.float32)

    def __len__(self) -> int:
        return len(self._store)

    @property
    def flat(self) -> Singles:
        """A row for each tile, in which the columns follow one another."""
        return self._store.reshape(len(self), -1)

    def extend(self, rows: Matrix) -> None:
        """Hold the columns that are these `rows`, the first of which it may have already."""
        done, self.width = self.width, len(rows)
        if self.width > self._store.shape[1]:
            store = aligned_zeros(
                (len(self), min(2 * self.width + 64, self._most), TILE), np.float32
            )
            store[:, :done] = self._store[:, :done]
            self._store = store
        whole, rest = divmod(self._n, TILE)
        new, target = rows[done:], self._store[:, done : self.width].swapaxes(0, 1)
        target[:, :whole] = new[:, : whole * TILE].reshape(len(new), whole, TILE)
        target[:, -1, :rest] = new[:, whole * TILE :]

    def gram(self, weights: Vector) -> Matrix:
        """Return the weighted cross-products, to about seven digits."""
        roots, width = np.zeros((len(self), TILE), np.float32), self.width
        roots.reshape(-1)[: self._n] = np.sqrt(weights)
        gram, room = np.zeros((width, width)), np.empty((width, _TILES_A_PRODUCT, TILE), np.float32)
        for start in range(0, len(self), _TILES_A_PRODUCT):
            part = slice(start, start + _TILES_A_PRODUCT)
            chunk = room[:, : len(roots[part])]
            np.multiply(self._store[part, :width].swapaxes(0, 1), roots[part], out=chunk)
            flat = room.reshape(width, -1)[:, : roots[part].size]
            gram += flat @ flat.T
        return gram
