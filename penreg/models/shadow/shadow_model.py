"""The model of the shadow variable given the predictors, fitted on all the rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.errors import NoEstimateError
from penreg.estimation.conventions import CONVENTIONS
from penreg.estimation.estimator import Estimator
from penreg.inference.basis import Metric, OrthonormalBasis
from penreg.inference.coefficients import metric_at
from penreg.losses import Binomial, Gaussian, Loss
from penreg.solvers.matrix.dense import DenseColumns
from penreg.solvers.problem import Control


@dataclass(frozen=True, eq=False)
class ShadowModel:
    """A Gaussian linear or a logistic regression, by maximum likelihood.

    Attributes
    ----------
    z, unit : The shadow is a constant plus `unit` times `z`, which has variance 1 or is 0/1.
    design : Its predictors, beside an intercept.
    """

    z: Vector
    unit: float
    design: Matrix
    weights: Vector
    logistic: bool

    @classmethod
    def of(cls, values: Vector, design: Matrix, weights: Vector, logistic: bool) -> Self:
        """Return the model of a shadow variable in its own units."""
        origin, unit = values.min(), np.ptp(values)
        if not logistic:
            origin = np.average(values, weights=weights)
            unit *= np.sqrt(np.average(((values - origin) / unit) ** 2, weights=weights))
        return cls((values - origin) / unit, float(unit), design, weights, logistic)

    def subset(self, rows: Indices) -> Self:
        """Return the model of some of the rows."""
        return replace(self, z=self.z[rows], design=self.design[rows], weights=self.weights[rows])

    @cached_property
    def _loss(self) -> Loss:
        return (Binomial if self.logistic else Gaussian)(
            self.z, self.weights, False, np.ones(len(self.z))
        )

    @cached_property
    def _columns(self) -> DenseColumns:
        options = {"intercept": True, "centred": True, "standardize": True}
        return DenseColumns(self.design, np.arange(len(self.z)), self._loss.weights, **options)

    @cached_property
    def _basis(self) -> OrthonormalBasis:
        members = np.flatnonzero(self._columns.usable)[::-1].copy()
        return OrthonormalBasis(self._columns, members, Metric(self._loss.weights, None))

    @property
    def independent_columns(self) -> Indices:
        """The columns of `design` that have coefficients."""
        return np.setdiff1d(self._basis.independent(), self._columns.p)

    @cached_property
    def _coefficients(self) -> Vector:
        """The intercept and the slopes of the linear predictor."""
        columns, n = self._columns, len(self.z)
        factors = np.where(np.isin(np.arange(columns.p), self._basis.independent()), 1.0, np.inf)
        names = [f"column {j + 1}" for j in range(columns.p)]
        rest = self._loss, np.zeros(n), True, True, None, factors, CONVENTIONS["plain"]
        estimator = Estimator(self.design, names, np.arange(n), *rest)
        try:
            fits = estimator.fit_at(0.0, Control())
        except NoEstimateError as error:
            reason = str(error).partition(": ")[2].partition(". ")[0]
            raise NoEstimateError(
                f"The model of the shadow variable has no estimate: {reason}. Give a simpler "
                "shadow_formula, or merge rare levels."
            ) from None
        return estimator.in_data_units(fits.solution.columns, fits.solution.betas)[0]

    @cached_property
    def _eta(self) -> Vector:
        centre = self._columns.centre[:-1]
        slopes = self._coefficients[1:]
        return (self.design - centre) @ slopes + (self._coefficients[0] + centre @ slopes)

    @cached_property
    def _dispersion(self) -> float:
        variance = 1.0 if self.logistic else 2 * self._loss.value(self._eta)
        if variance < 1e-16:
            raise NoEstimateError(
                "The predictors determine the shadow variable, so it adds nothing to them. It must "
                "not be among them, and they must be fewer than the rows."
            )
        return variance

    @property
    def natural(self) -> Vector:
        """The natural parameter in each row: the log odds, or the mean over the variance."""
        return self._eta / self._dispersion

    def natural_at(self, design: Matrix) -> Vector:
        """Return the natural parameter in other rows, up to a constant."""
        return (design - self._columns.centre[:-1]) @ self._coefficients[1:] / self._dispersion

    def influences(self) -> tuple[Matrix, Matrix]:
        """Return the Jacobian of `natural` in the parameters, and each row's influence on them."""
        loss, eta = self._loss, self._eta
        basis = OrthonormalBasis(self._columns, self._basis.members, metric_at(loss, eta))
        vectors = basis.vectors(np.eye(basis.rank))
        jacobian, row_effects = vectors / self._dispersion, vectors * loss.residual(eta)
        if self.logistic:
            return jacobian, row_effects
        of_variance = loss.weights * (loss.unit_deviance(eta) / self._dispersion - 1)
        return np.vstack([jacobian, -self.natural]), np.vstack([row_effects, of_variance])
