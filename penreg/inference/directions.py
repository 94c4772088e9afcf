"""Estimates whose errors are products of a direction in η with the residuals."""

from abc import abstractmethod

import numpy as np

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.errors import listing
from penreg.estimation.estimator import Estimator
from penreg.inference.basis import Metric
from penreg.inference.coefficients import columns_at
from penreg.inference.method import JointReference, Wald
from penreg.inference.noise import Noise

# A variance inflation above this is severe: the interval is 5.5 times as long as it could be.
_SEVERE_INFLATION = 30
# Directions are worked on this many numbers at a time.
CHUNK_CELLS = 1 << 22


class DirectionalWald(Wald):
    """What the exact and the nodewise methods share.

    Attributes
    ----------
    noise : The covariance of the residuals.
    has_own_rows : Whether the rows are the data's, on which the assumptions can be checked.
    """

    has_own_rows = True

    def __init__(self, estimator: Estimator, noise: Noise, metric: Metric) -> None:
        self._estimator, self.noise, self._metric = estimator, noise, metric
        noise.describe(self)
        count = estimator.columns.p + 1
        self._dfs, self._squares = np.full(count, noise.df), np.full(count, np.nan)
        self._fragile = np.zeros(count, dtype=bool)

    @abstractmethod
    def directions(self, places: Indices) -> Matrix:
        """Return the direction of each of some coefficients."""

    def _variances(self, places: Indices, directions: Matrix) -> Vector:
        """Return the variances, and keep what else the directions tell."""
        self._fragile[places] = self.noise.fragile(directions)
        self._dfs[places] = self.noise.dfs(directions)
        self._squares[places] = self._metric.squares(directions)
        return self.noise.variances(directions)

    def reference(self, places: Indices) -> Matrix:
        if not self.own_dfs:
            return super().reference(places)
        return np.array([np.ones(len(places)), self._dfs[places]])

    def joint_reference(self, places: Indices, loadings: Matrix) -> JointReference:
        if not self.own_dfs:
            return super().joint_reference(places, loadings)
        return self.noise.joint_reference(self.directions(places), loadings)

    def fragile(self, places: Indices) -> Mask:
        return self._fragile[places]

    def checks(self, places: Indices) -> list[str]:
        if not self.has_own_rows:
            return []
        estimator, curvature = self._estimator, self._metric.curvature
        places = places[places >= estimator.intercept][: max(CHUNK_CELLS // len(curvature), 3)]
        members = columns_at(estimator, places)
        rows = estimator.columns.take(members)
        notes = [self.noise.unequal_variances(rows)]
        if estimator.intercept:
            rows = rows - (rows @ curvature / curvature.sum())[:, None]
        alone = self._metric.squares(rows) * estimator.columns.scale[members] ** 2
        inflations = np.nan_to_num(self._squares[places] * alone)
        if len(severe := members[inflations > _SEVERE_INFLATION]):
            notes.append(
                f"Severe collinearity (VIF up to {inflations.max():,.0f}) widens the intervals of "
                f"{listing([estimator.names[j] for j in severe], 4)}. Test such columns together "
                "with wald_test, or drop some."
            )
        return [note for note in notes if note]
