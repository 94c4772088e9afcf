"""The estimator of rows that are known only by their moments.

A few pseudo-observations have the same means and cross-products. For least squares they give the
same problem, so the usual solver and criteria apply to them. For a GLM they give the columns'
scales, and so the penalty.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from penreg.arrays import Vector
from penreg.estimation.estimator import Estimator
from penreg.losses import Gaussian, Loss
from penreg.models.glm.dask.moments import Moments
from penreg.solvers.matrix.columns import Columns
from penreg.solvers.matrix.dense import DenseColumns


@dataclass(frozen=True, eq=False, kw_only=True)
class PooledGaussian(Gaussian):
    """Pseudo-observations that stand for `size` real ones. `constant` is as in `Tallies`."""

    size: float
    constant: float

    @cached_property
    def sample_size(self) -> float:
        return self.size

    def log_likelihood(self, deviance: Vector | float) -> Vector:
        return self.constant + Gaussian.log_likelihood(replace(self, repeats=True), deviance)


@dataclass(frozen=True, eq=False)
class PooledEstimator(Estimator):
    """`X` holds the centred pseudo-observations, whose means are in `moments`."""

    moments: Any = None

    def of(self, moments: Moments) -> Self:
        """Return the same estimator on other rows."""
        deviations, p = moments.deviations(), len(self.names)
        count, mean = len(deviations), (moments.origin + moments.mean)[p:]
        y = mean[:, None] + self.loss.quadratic * deviations[:, p:].T
        y = y.reshape(*self.loss.y.shape[:-1], count)
        loss = self._loss_of(y, np.full(count, moments.mass / count), moments)
        offset = np.full(y.shape, 0.0 if loss.quadratic else moments.offset)
        X, rows = np.asfortranarray(deviations[:, :p]), np.arange(count)
        return replace(self, X=X, rows=rows, loss=loss, offset=offset, moments=moments)

    def without(self, label: Any, moments: Moments) -> Self:
        """Return the estimator on the rows outside a fold, which have these moments."""
        return self.of(moments)

    def _loss_of(self, y: Vector, prior: Vector, moments: Moments) -> Loss:
        totals = {"size": moments.tallies.size, "constant": moments.tallies.constant}
        return PooledGaussian(y, prior, self.loss.repeats, np.ones(len(y)), labels=(), **totals)

    @classmethod
    def like(cls, estimator: Estimator, **more: Any) -> Self:
        """Return the estimator with the options of another. `of` must follow."""
        return cls(**{one.name: getattr(estimator, one.name) for one in fields(Estimator)}, **more)

    @cached_property
    def columns(self) -> Columns:
        base = (self.moments.origin + self.moments.mean)[: len(self.names)]
        return DenseColumns(self.X, self.rows, self.loss.weights, base=base, **self.column_options)
