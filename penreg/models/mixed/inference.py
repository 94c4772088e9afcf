"""The methods of inference by name, for a mixed model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from penreg.base.context import RegressionContext
from penreg.errors import NotAvailableError
from penreg.estimation.subsample import Subsample
from penreg.inference.method import Method
from penreg.inference.options import RUN_OPTIONS, read_resampling, select_in_half
from penreg.inference.refit import IGNORES_SELECTION
from penreg.inference.registry import Methods, register
from penreg.inference.split import Splitting, largest_columns
from penreg.models.mixed import uncertainty
from penreg.models.mixed.estimator import MixedEstimator
from penreg.models.mixed.problem import MixedFit, MixedProblem
from penreg.tuning.select import Selection


@dataclass(frozen=True, eq=False)
class MixedMethods(Methods):
    """The methods for the selected fit."""

    context: RegressionContext
    selection: Selection
    estimator: MixedEstimator
    problem: MixedProblem
    fit: MixedFit

    @property
    def default(self) -> str:
        return "debiased" if self.fit.lam > 0 else "information"

    def build(self, name: Any, options: dict[str, Any]) -> Method:
        if isinstance(name, str) and name == "selective":
            raise NotAvailableError(
                "Selective inference needs known variances, which a mixed model lacks. Use the "
                "'debiased' or 'split' method."
            )
        return super().build(name, options)

    def require(self, name: str, options: dict[str, Any]) -> None:
        if name in ("split", "perturbation") and self.estimator.psi_root is not None:
            raise NotAvailableError("One draw cannot be resampled. Use the default method.")
        if name in ("split", "perturbation") and self.estimator.is_crossed:
            raise NotAvailableError(
                "Crossed factors leave no independent groups to resample. Use the default method."
            )
        if name == "perturbation" and not self.estimator.fixed.loss.quadratic:
            raise NotAvailableError("A generalized mixed model has no perturbation. Use 'split'.")
        if reason := self.problem.unidentified_at(self.fit):
            raise NotAvailableError(reason)

    @register()
    def information(self, options: dict[str, Any]) -> Method:
        if self.fit.lam > 0:
            raise NotAvailableError("The information is for an unpenalized fit. Use 'debiased'.")
        method = uncertainty.information(self.estimator, self.problem, self.fit)
        method.covered = np.arange(len(self.context.labels))
        return method

    @register("n_jobs", "progress")
    def debiased(self, options: dict[str, Any]) -> Method:
        if self.fit.lam == 0:
            return self.information(options)
        how = read_resampling(options, "", 1, 1)
        return uncertainty.debiased_effects(self.estimator, self.context.control, how)

    @register()
    def refit(self, options: dict[str, Any]) -> Method:
        method = uncertainty.refit(self.estimator, self.fit.members, self.context.control)
        method.title = "refit (naive)"
        method.caution(IGNORES_SELECTION, first=True)
        return method

    @register("n_draws", *RUN_OPTIONS)
    def perturbation(self, options: dict[str, Any]) -> Method:
        how, control = read_resampling(options, "n_draws", 500, 20), self.context.control
        return uncertainty.perturbation(self.estimator, self.problem, self.fit, control, how)

    @register("n_splits", *RUN_OPTIONS)
    def split(self, options: dict[str, Any]) -> Method:
        estimator, context, units = self.estimator, self.context, self.context.units()

        def test(first: Subsample, second: Subsample, rng: np.random.Generator) -> Method:
            half, held_out = estimator.subset(first), estimator.subset(second)
            found = select_in_half(
                self.selection, context.options, half, half.fixed, units.subset(first), rng
            )
            fit, beta = found.fits.fits[found.position], np.zeros(len(self.problem.single.allowed))
            beta[fit.members] = fit.beta
            room = min(held_out.grouping.observations / 10, held_out.grouping.counts.sum() / 2)
            chosen = largest_columns(held_out.fixed.base, beta, room)
            return uncertainty.refit(held_out, np.flatnonzero(chosen), context.control)

        how = read_resampling(options, "n_splits", 50, 1)
        return Splitting(estimator.fixed, test, units, how)
