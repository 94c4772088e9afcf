"""The estimator of rows that are known only by their moments.

A few pseudo-observations have the same means and cross-products. For least squares they give the
same problem, so the usual solver and criteria apply to them.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from penreg.arrays import Vector
from penreg.estimation.estimator import Estimator
from penreg.losses import Binomial, Gaussian, Loss, Poisson
from penreg.models.glm.dask.moments import Moments
from penreg.solvers.matrix.columns import Columns
from penreg.solvers.matrix.dense import DenseColumns


@dataclass(frozen=True, eq=False, kw_only=True)
class Pooled(Loss):
    """Pseudo-observations that stand for `size` real ones. `constant` is as in `Moments`."""

    size: float
    constant: float

    @cached_property
    def sample_size(self) -> float:
        return self.size

    def saturated_log_likelihood(self) -> float:
        return self.constant


class PooledGaussian(Pooled, Gaussian):
    """The pseudo-observations of a linear model."""

    def log_likelihood(self, deviance: Vector | float) -> Vector:
        return self.constant + Gaussian.log_likelihood(replace(self, repeats=True), deviance)


class PooledBinomial(Pooled, Binomial):
    """Rows that all have the mean response of a logistic model's."""


class PooledPoisson(Pooled, Poisson):
    """Rows that all have the mean response of a Poisson model's."""


POOLED: dict[str, Any] = {one.name: one for one in (PooledGaussian, PooledBinomial, PooledPoisson)}


@dataclass(frozen=True, eq=False)
class PooledEstimator(Estimator):
    """`X` holds the centred pseudo-observations, whose means are in `moments`."""

    moments: Any = None

    def of(self, moments: Moments) -> Self:
        """Return the same estimator on other rows."""
        deviations, like = moments.deviations(), self.loss
        count, mean = len(deviations), moments.origin[-1] + moments.mean[-1]
        prior, ones = np.full(count, moments.mass / count), np.ones(count)
        y = mean + like.quadratic * deviations[:, -1]
        totals = {"size": moments.size, "constant": moments.constant}
        loss = POOLED[like.name](y, prior, like.repeats, ones, labels=like.labels, **totals)
        X, rows = np.asfortranarray(deviations[:, :-1]), np.arange(count)
        return replace(self, X=X, rows=rows, loss=loss, offset=0 * ones, moments=moments)

    @classmethod
    def like(cls, estimator: Estimator, **more: Any) -> Self:
        """Return the estimator with the options of another. `of` must follow."""
        return cls(**{one.name: getattr(estimator, one.name) for one in fields(Estimator)}, **more)

    @cached_property
    def columns(self) -> Columns:
        base = (self.moments.origin + self.moments.mean)[:-1]
        return DenseColumns(self.X, self.rows, self.loss.weights, base=base, **self.column_options)
