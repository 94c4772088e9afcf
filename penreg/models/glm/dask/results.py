"""The results of a fit on partitions, which hold no rows."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from penreg.arrays import Mask
from penreg.errors import NoEstimateError, NotAvailableError, unavailable
from penreg.inference.coefficients import contrasts, members_of, places_of
from penreg.inference.debiased import ON_ALL_COLUMNS
from penreg.inference.method import Method, Normal
from penreg.inference.noise import has_counts, overdispersion_note
from penreg.inference.refit import IGNORES_SELECTION
from penreg.inference.registry import Methods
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
        if self.context.regression.loss.quadratic:
            return super().debiased(options | {"nodewise": False})
        if self._unpenalized:
            return self._wald("unpenalized", self.fits.problem.allowed | self._selected, [])
        method = self._wald("debiased (exact)", self.fits.problem.allowed, ON_ALL_COLUMNS)
        method.covered = np.arange(len(self.context.labels))
        return method

    def refit(self, options: dict[str, Any]) -> Method:
        if self.context.regression.loss.quadratic:
            return super().refit(options)
        return self._wald("refit (naive)", self._selected, [IGNORES_SELECTION])

    def _wald(self, title: str, chosen: Mask, notes: list[str]) -> Method:
        estimator, members = self.context.regression, members_of(chosen)
        assert isinstance(estimator, StreamedEstimator)
        if estimator.bounds is not None:
            self.context.require_rows("Inference for a GLM with bounds")
        try:
            fit = estimator.maximum_likelihood(
                chosen, estimator.whole_betas(self.fits.solution)[-1]
            )
        except NoEstimateError as error:
            raise NotAvailableError(f"The unpenalized fit does not exist: {error}.") from None
        places, estimates = places_of(estimator, members), np.zeros(len(self.context.labels))
        loadings = contrasts(estimator, places, members)[0]
        estimates[places] = loadings @ fit.beta[members]
        root = np.linalg.inv(np.linalg.cholesky(fit.mass * fit.hessian[np.ix_(members, members)])).T
        method = Normal(title, estimates, loadings @ root, notes, places)
        df_resid = estimator.loss.sample_size - len(members)
        if has_counts(estimator.reader.loss) and df_resid > 0:
            params = np.append([0.0] * (not estimator.intercept), estimates)
            task = partial(pearson_chi2, estimator.reader, params)
            chi2 = estimator.partitions.reduce(task, lambda *parts: sum(parts))
            advice = "For robust errors, fit rows that are in memory, with cov_type='HC0'."
            if note := overdispersion_note(chi2 / df_resid, df_resid, advice):
                method.overdispersion = note
                method.caution(note)
        return method


class PartitionedResults(PenalizedResults, saved_as="PenalizedResults"):
    """One fit to a Dask collection. It has what `PenalizedResults` has, but nothing by row."""

    fittedvalues = resid = unavailable(_NO_ROWS)

    @cached_property
    def deviance(self) -> float:
        """The deviance; for a linear model, the weighted sum of squared residuals."""
        return float(self._fits.deviance[self._selection.position])

    @property
    def _methods(self) -> Methods:
        return PartitionedMethods(self._context, self._selection)
