"""Some of the rows of a loss, or some of the units that they count."""

from dataclasses import replace
from typing import NamedTuple, TypeVar

from penreg.arrays import Indices, Matrix, Vector
from penreg.losses.base import Loss

AnyLoss = TypeVar("AnyLoss", bound=Loss)


class Subsample(NamedTuple):
    """Some rows, and how many of the units that each one counts, unless it is all of them.

    The `counts` are frequency weights; or trials, with a row for each class.
    """

    rows: Indices
    counts: Matrix | None = None

    @property
    def size(self) -> int:
        """The number of units."""
        return len(self.rows) if self.counts is None else round(self.counts.sum())

    def weights(self, whole: Vector) -> Vector:
        """Return the weights of its rows, given those of all the rows."""
        return whole[self.rows] if self.counts is None else self.counts

    def of(self, loss: AnyLoss) -> AnyLoss:
        """Return the part of a loss of all the rows."""
        part, counts = loss.subset(self.rows), self.counts
        if counts is None:
            return part
        if counts.ndim == 1:
            return replace(part, prior=counts)
        shares = counts / (trials := counts.sum(axis=0))
        return replace(part, y=shares if loss.outputs > 1 else shares[1], trials=trials)
