"""The results of a fit on partitions, which hold no rows."""

from dataclasses import dataclass
from functools import cached_property, partial
from numbers import Integral
from typing import Any, ClassVar

import numpy as np

from penreg.arrays import Mask
from penreg.base.context import RegressionContext
from penreg.errors import NoEstimateError, NotAvailableError, unavailable
from penreg.inference.coefficients import contrasts, members_of, places_of
from penreg.inference.debiased import CHOSEN_BEFORE
from penreg.inference.method import Method, Normal
from penreg.inference.noise import has_counts, overdispersion_note
from penreg.inference.refit import IGNORES_SELECTION
from penreg.models.glm.dask.passes import pearson_chi2
from penreg.models.glm.dask.streamed import StreamedEstimator
from penreg.models.glm.inference import PenalizedMethods
from penreg.models.glm.results import PenalizedResults
from penreg.tuning.folds import Fold
from penreg.tuning.units import Subsample

_NO_ROWS = (
    "A fit on partitions holds no rows. Use res.predict(data), which takes a Dask collection."
)


@dataclass(frozen=True, eq=False)
class PartitionedContext(RegressionContext):
    """Its design has no rows, and the `totals` counts the real ones."""

    has_rows: ClassVar[bool] = False

    totals: Any = None

    @property
    def nobs(self) -> int:
        return self.totals.fitted

    @property
    def idle(self) -> int:
        return self.totals.idle

    @property
    def has_offset(self) -> bool:
        return self.totals.has_offset

    def folds(self, cv: Any, seed: Any) -> list[Fold]:
        if len(self.totals.folds) < 2:
            raise ValueError(
                "cv has one fold label only. Cross-validation needs at least two folds."
            )
        if isinstance(cv, Integral):
            self.warn_of_weights()
        none = Subsample(np.zeros(0, dtype=np.intp))
        return [Fold(label, none, none) for label in sorted(self.totals.folds)]


class _Methods(PenalizedMethods):
    """The methods that need only the inverse Hessian."""

    def build(self, name: Any, options: dict[str, Any]) -> Method:
        if name in ("selective", "split", "perturbation"):
            self.context.require_rows(f"The {name} method")
        if options.get("nodewise") or options.get("groups") is not None:
            self.context.require_rows("nodewise=" if options.get("nodewise") else "groups=")
        if options.get("cov_type") not in (None, "nonrobust"):
            self.context.require_rows(f"cov_type={options['cov_type']!r}")
        if not self.context.estimator.loss.quadratic and options.keys() & {"sigma", "use_t"}:
            self.context.require_rows("A GLM's sigma= or use_t=")
        return super().build(name, options)

    def _debiased(self, options: dict[str, Any]) -> Method:
        if self.context.estimator.loss.quadratic:
            return super()._debiased(options | {"nodewise": False})
        if self._unpenalized:
            return self._wald("unpenalized", self.fits.problem.allowed | self._selected, [])
        note = f"The estimates are those of the unpenalized fit on all the columns. {CHOSEN_BEFORE}"
        method = self._wald("debiased (exact)", self.fits.problem.allowed, [note])
        method.covered = np.arange(len(self.context.labels))
        return method

    def _refit(self, options: dict[str, Any]) -> Method:
        if self.context.estimator.loss.quadratic:
            return super()._refit(options)
        return self._wald("refit (naive)", self._selected, [IGNORES_SELECTION])

    def _wald(self, title: str, chosen: Mask, notes: list[str]) -> Method:
        estimator, members = self.context.estimator, members_of(chosen)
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
                method.overdispersion, method.notes = note, [*notes, note]
        return method


class PartitionedResults(PenalizedResults):
    """One fit to a Dask collection. It has what `PenalizedResults` has, but nothing by row."""

    fittedvalues = resid = unavailable(_NO_ROWS)

    @cached_property
    def deviance(self) -> float:
        """The deviance; for a linear model, the weighted sum of squared residuals."""
        return float(self._fits.deviance[self._selection.position])

    def _method(self, name: str, options: dict[str, Any]) -> Method:
        return _Methods(self._context, self._fits, self._selection).build(name, options)
