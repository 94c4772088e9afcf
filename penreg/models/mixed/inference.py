"""The methods of inference by name, for a mixed model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from penreg.checks import check_choice, reject_unknown
from penreg.errors import NotAvailableError
from penreg.inference.method import Method
from penreg.inference.options import RUN_OPTIONS, SPLIT_FOLDS, coarser, read_resampling
from penreg.inference.refit import IGNORES_SELECTION
from penreg.inference.split import Splitting, largest_columns
from penreg.models.mixed import uncertainty
from penreg.models.mixed.problem import MixedFit, MixedProblem
from penreg.models.mixed.setting import MixedSetting
from penreg.models.mixed.tuning import tune
from penreg.tuning.choice import Selection
from penreg.tuning.folds import make_folds
from penreg.tuning.units import Subsample

_OPTIONS = {
    "information": [],
    "debiased": ["n_jobs", "progress"],
    "refit": [],
    "split": ["n_splits", *RUN_OPTIONS],
    "perturbation": ["n_draws", *RUN_OPTIONS],
}


@dataclass(frozen=True, eq=False)
class MixedMethods:
    """Builds a method from the user's options."""

    context: MixedSetting
    problem: MixedProblem
    fit: MixedFit
    choice: Selection

    def build(self, name: Any, options: dict[str, Any]) -> Method:
        """Return the method of that name."""
        if isinstance(name, str) and name == "selective":
            raise NotAvailableError(
                "Selective inference needs known variances, which a mixed model lacks. Use the "
                "'debiased' or 'split' method."
            )
        known = ["alpha", "columns", "adjust", *_OPTIONS[check_choice("method", name, _OPTIONS)]]
        reject_unknown(f"The {name} method", options, known, advise=False)
        if name in ("split", "perturbation") and self.context.estimator.psi_root is not None:
            raise NotAvailableError("One draw cannot be resampled. Use the default method.")
        if reason := self.problem.unidentified_at(self.fit):
            raise NotAvailableError(reason)
        return getattr(self, f"_{name}")(options)

    def _information(self, options: dict[str, Any]) -> Method:
        if self.fit.lam > 0:
            raise NotAvailableError("The information is for an unpenalized fit. Use 'debiased'.")
        method = uncertainty.information(self.context.estimator, self.problem, self.fit)
        method.covered = np.arange(len(self.context.fixed.labels))
        return method

    def _debiased(self, options: dict[str, Any]) -> Method:
        if self.fit.lam == 0:
            return self._information(options)
        how = read_resampling(options, "", 1, 1)
        return uncertainty.debiased_effects(self.context.estimator, self.context.fixed.control, how)

    def _refit(self, options: dict[str, Any]) -> Method:
        context = self.context
        method = uncertainty.refit(context.estimator, self.fit.members, context.fixed.control)
        method.title, method.notes = "refit (naive)", [IGNORES_SELECTION, *method.notes]
        return method

    def _perturbation(self, options: dict[str, Any]) -> Method:
        how, control = read_resampling(options, "n_draws", 500, 20), self.context.fixed.control
        return uncertainty.perturbation(
            self.context.estimator, self.problem, self.fit, control, how
        )

    def _split(self, options: dict[str, Any]) -> Method:
        estimator, fixed = self.context.estimator, self.context.fixed
        tuner = replace(coarser(fixed.options), lam=self.choice.rule or self.fit.lam)
        units = fixed.units()

        def test(first: Subsample, second: Subsample, rng: np.random.Generator) -> Method:
            half, held_out, folds = estimator.subset(first), estimator.subset(second), []
            if self.choice.cv is not None:
                folds = make_folds(
                    SPLIT_FOLDS, units.subset(first), half.fixed.X, half.fixed.rows, rng
                )
            path, choice = tune(half, tuner, folds, fixed.design.index, 1, False)
            fit, beta = path.fits[choice.position], np.zeros(len(path.problem.single.allowed))
            beta[fit.members] = fit.beta
            room = min(held_out.grouping.observations / 10, held_out.grouping.counts.sum() / 2)
            chosen = largest_columns(held_out.fixed.base, beta, room)
            return uncertainty.refit(held_out, np.flatnonzero(chosen), fixed.control)

        how = read_resampling(options, "n_splits", 50, 1)
        return Splitting(estimator.fixed, test, units, how)
