"""The results of a fit on partitions, which hold no rows."""

import math
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.design.design import Design
from penreg.errors import NoEstimateError, NotAvailableError, unavailable
from penreg.inference.coefficients import beta_at, members_of, places_of
from penreg.inference.debiased import ON_ALL_COLUMNS
from penreg.inference.method import Method, Normal
from penreg.inference.noise import overdispersion_note
from penreg.inference.refit import IGNORES_SELECTION
from penreg.inference.registry import Methods
from penreg.models.glm.dask.lockstep import run
from penreg.models.glm.dask.passes import pearson_chi2
from penreg.models.glm.dask.streamed import StreamedEstimator
from penreg.models.glm.inference import PenalizedMethods
from penreg.models.glm.results import PenalizedResults

_NO_ROWS = (
    "A fit on partitions holds no rows. Use res.predict(data), which takes a Dask collection."
)


class PartitionedMethods(PenalizedMethods):
    """The methods that need only the inverse Hessian."""

    def require(self, name: str, options: dict[str, Any]) -> None:
        if name in ("selective", "split", "perturbation"):
            self.context.require_rows(f"The {name} method")
        if options.get("nodewise") or options.get("groups") is not None:
            self.context.require_rows("nodewise=" if options.get("nodewise") else "groups=")
        if options.get("cov_type") not in (None, "nonrobust"):
            self.context.require_rows(f"cov_type={options['cov_type']!r}")
        if not self.context.regression.loss.quadratic and options.keys() & {"sigma", "use_t"}:
            self.context.require_rows("A GLM's sigma= or use_t=")

    def debiased(self, options: dict[str, Any]) -> Method:
        estimator = self.context.regression
        if estimator.loss.quadratic:
            return super().debiased(options | {"nodewise": False})
        if self._unpenalized:
            method = self._wald("unpenalized", estimator.base.allowed | self._selected, [])
        else:
            method = self._wald("debiased (exact)", estimator.base.allowed, ON_ALL_COLUMNS)
        method.covered = np.arange(len(self.context.flat_labels))
        method.caution("The inference ignores the bounds." * (estimator.bounds is not None))
        return method

    def refit(self, options: dict[str, Any]) -> Method:
        if self.context.regression.loss.quadratic:
            return super().refit(options)
        method = self._wald("refit (naive)", self._selected, [])
        method.caution(IGNORES_SELECTION, first=True)
        return method

    def _wald(self, title: str, chosen: Mask, notes: list[str]) -> Method:
        """Return the inference from the unpenalized fit of the columns that have any `chosen`."""
        estimator, outputs = self.context.regression, self.context.regression.loss.outputs
        assert isinstance(estimator, StreamedEstimator)
        loss, tallies = estimator.loss, estimator.moments.tallies
        columns = np.count_nonzero(chosen.reshape(-1, outputs), axis=1) > 0
        members = members_of(columns)
        rank = len(members) * (outputs - loss.redundant_outputs)
        if outputs > 1 and not self._unpenalized and tallies.observations < 5 * rank:
            raise NotAvailableError("A multinomial model needs 5 rows for each coefficient.")
        start = beta_at(self.fits.problem, self.fits.solution, self.selection.position)
        try:
            steps = estimator.maximum_likelihood(columns.repeat(outputs), start, bounded=False)
            point, _ = run(steps, estimator.sums)
        except NoEstimateError as error:
            raise NotAvailableError(f"The unpenalized fit does not exist: {error}.") from None

        # An orthonormal basis of the contrasts among the classes, whose estimates sum to zero.
        centring = np.eye(outputs) - loss.redundant_outputs / outputs
        basis = np.linalg.svd(centring)[0][:, : outputs - loss.redundant_outputs]
        places, width = places_of(estimator, members), len(self.context.labels)
        loadings = _loadings(estimator, members)
        params = np.zeros((outputs, width))
        params[:, places] = point.beta.reshape(-1, outputs)[members].T @ loadings.T
        params[:, : estimator.intercept] += estimator.training.shift[:, None]
        params = centring @ params
        own = (members * outputs + np.arange(outputs)[:, None]).ravel()
        free = np.kron(basis, np.eye(len(members)))
        information = estimator.moments.mass * free.T @ point.hessian[np.ix_(own, own)] @ free
        root = np.kron(basis, loadings) @ np.linalg.inv(np.linalg.cholesky(information)).T

        df_resid, dispersion = loss.cells - rank, 1.0
        if loss.estimates_scale and df_resid <= 0:
            raise NotAvailableError("The fit has as many coefficients as rows. Leave columns out.")
        if (loss.estimates_scale or tallies.counts) and df_resid > 0:
            dispersion = _pearson_chi2(estimator, params) / df_resid
        sigma = math.sqrt(dispersion) if loss.estimates_scale else None
        notes = [*notes, *["A column's estimates sum to zero over the classes."] * (outputs > 1)]
        known = (np.arange(outputs)[:, None] * width + places).ravel()
        root = root if sigma is None else sigma * root
        method = Normal(title, params.ravel(), root, notes, known)
        method.sigma = sigma
        if sigma is not None:
            method.notes.append(f"The dispersion is estimated as {dispersion:.4g}.")
        elif df_resid > 0:
            advice = "For robust errors, fit rows that are in memory, with cov_type='HC0'."
            method.overdispersion = overdispersion_note(dispersion, df_resid, advice)
            method.caution(method.overdispersion)
        return method


def _loadings(estimator: StreamedEstimator, members: Indices) -> Matrix:
    """Return the map from some columns' standardized coefficients to their reported ones."""
    columns = estimator.columns
    centres = np.outer(members == columns.p, columns.centre[members])
    return (np.eye(len(members)) - centres) / columns.scale[members]


def _pearson_chi2(estimator: StreamedEstimator, params: Matrix) -> float:
    """Take a pass for Pearson's χ², given a row of `params` for each output."""
    params = np.pad(params, [(0, 0), (1 - estimator.intercept, 0)])
    return float(estimator.partitions.total(partial(pearson_chi2, estimator.reader, params)))


class PartitionedResults(PenalizedResults, saved_as="PenalizedResults"):
    """One fit to a Dask collection. It has what `PenalizedResults` has, but nothing by row."""

    fittedvalues = resid = unavailable(_NO_ROWS)

    @cached_property
    def deviance(self) -> float:
        """The deviance; for a linear model, the weighted sum of squared residuals."""
        return float(self._fits.deviance[self._selection.position])

    @cached_property
    def pearson_chi2(self) -> float:
        """The sum of the squared Pearson residuals. A GLM's takes a pass."""
        estimator = self._context.regression
        if isinstance(estimator, StreamedEstimator) and self._loss.outputs == 1:
            return _pearson_chi2(estimator, self._values)
        return super().pearson_chi2

    def _predictor_of(self, design: Design, slopes: Matrix, intercepts: Vector) -> Any:
        # A copy of the loss holds no partitions, which lazy predictions would send to each worker.
        return replace(super()._predictor_of(design, slopes, intercepts), loss=replace(self._loss))

    @property
    def _methods(self) -> Methods:
        return PartitionedMethods(self._context, self._selection)
