"""The loss of multicategory distance-weighted discrimination."""

from dataclasses import dataclass

import numpy as np

from penreg.arrays import Matrix, Vector
from penreg.losses.multinomial import Multinomial


@dataclass(frozen=True, eq=False)
class DWD(Multinomial):
    """The mean of φ(margin), where a row's margin is the score of its own class.

    φ(u) is 1 − u up to Q = q/(q + 1), and (1 − Q)·(Q/u)^q from there on. It is no likelihood.
    """

    link = "none"

    q: float = 1.0

    def __post_init__(self) -> None:
        vars(self).update(name="dwd")

    def _ratios(self, eta: Matrix) -> tuple[Vector, Vector]:
        """Return the margins, and Q over them, or 1 where φ is linear."""
        margins, knot = (self.y * eta).sum(axis=-2), self.q / (self.q + 1)
        return margins, knot / np.maximum(margins, knot)

    def unit_deviance(self, eta: Matrix) -> Vector:
        margins, ratios = self._ratios(eta)
        return 2 * np.where(ratios < 1, ratios**self.q / (self.q + 1), 1 - margins)

    def held_out_deviance(self, eta: Matrix) -> Vector:
        return self.unit_deviance(eta)

    def residual(self, eta: Matrix) -> Matrix:
        return self.y * (self.weights * self._ratios(eta)[1] ** (self.q + 1))

    def rough_intercept(self, offset: Matrix) -> Vector:
        return np.zeros(self.outputs)

    def separable(self) -> bool:
        return False
