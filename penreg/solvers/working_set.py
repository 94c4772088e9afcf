"""The columns that the solver works on, copied out once in standardized form."""

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.solvers.columns import Columns


class WorkingSet:
    """A list of columns that only grows."""

    def __init__(self, columns: Columns) -> None:
        self.columns = columns
        self.members: Indices = np.zeros(0, dtype=np.intp)
        # Enough for most paths. Memory that is never written to costs nothing.
        self.room = min(columns.p + 1, 2 * columns.n + 100, 2048)
        self._store = np.empty((self.room, columns.n))
        self._copied = 0

    def add(self, new: Indices) -> None:
        """Append columns."""
        self.members = np.concatenate([self.members, new])

    @property
    def block(self) -> Matrix:
        """The members as rows. They are copied when first asked for."""
        width, copied = len(self.members), self._copied
        if copied < width:
            if width > len(self._store):
                store = np.empty((min(2 * width, self.columns.p + 1), self.columns.n))
                store[:copied] = self._store[:copied]
                self._store = store
            self.columns.take(self.members[copied:], out=self._store[copied:width])
            self._copied = width
        return self._store[:width]

    def gram(self, weights: Vector) -> Matrix:
        """Return the members' weighted cross-products."""
        return self.columns.gram(self.members, weights)
