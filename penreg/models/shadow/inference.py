"""The methods of inference by name, for a shadow model."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from penreg.arrays import Vector
from penreg.base.context import RegressionContext
from penreg.errors import NotAvailableError, warn
from penreg.estimation.criteria import CRITERIA
from penreg.inference.debiased import ON_ALL_COLUMNS
from penreg.inference.method import Method
from penreg.inference.options import RUN_OPTIONS, read_resampling
from penreg.inference.perturbation import Perturbation
from penreg.inference.registry import Methods, register
from penreg.models.shadow import diagnostics
from penreg.models.shadow.sandwich import WEAK_Z, Delta, Fieller, Sandwich
from penreg.models.shadow.tuning import refit
from penreg.tuning.select import Selection

# With more pairs, hundreds of refits are too slow to be the default.
_MOST_PERTURBED = 1_000_000


@dataclass(frozen=True, eq=False)
class ShadowMethods(Methods):
    """The methods for the selected fit, whose `estimates` are β and then γ/σ²."""

    context: RegressionContext
    selection: Selection
    estimates: Vector
    covariance: Callable[[], Sandwich]

    @property
    def default(self) -> str:
        with suppress(NotAvailableError):
            if abs(self.covariance().strength) < WEAK_Z:
                return "fieller"
        few = self.selection.fits.loss.pairs <= _MOST_PERTURBED
        return "perturbation" if self.selection.lam > 0 and few else "sandwich"

    @property
    def for_summary(self) -> list[str]:
        # The sandwich is free of the penalty's bias, and needs no refits.
        return ["sandwich", "perturbation"] if self.default == "perturbation" else [self.default]

    def build(self, name: Any, options: dict[str, Any]) -> Method:
        method = super().build(name, options)
        if name != "perturbation" and self.selection.lam > 0:
            method.notes = [*ON_ALL_COLUMNS, *method.notes]
        for caution in diagnostics.of_inference(self.selection.estimator.data):
            warn(caution)
            method.caution(caution)
        return method

    @register()
    def sandwich(self, options: dict[str, Any]) -> Method:
        return Delta(self.covariance())

    @register()
    def fieller(self, options: dict[str, Any]) -> Method:
        return Fieller(self.covariance())

    @register("groups", "n_draws", *RUN_OPTIONS)
    def perturbation(self, options: dict[str, Any]) -> Method:
        selection, data = self.selection, self.selection.estimator.data
        method = Perturbation(
            self.estimates,
            partial(refit, data, self.context.options, selection.fits.lams, selection),
            data.outcome.loss.copies,
            self.context.clusters(options.get("groups")).groups,
            read_resampling(options, "n_draws", 500, 20),
            selection.fits.loss.pairs // 2,
            selection.rule in CRITERIA,
        )
        method.covered = np.arange(len(self.estimates) - 1)
        return method
