"""The methods of inference that suit any way of selecting columns."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from penreg.arrays import Mask, Vector
from penreg.base.context import RegressionContext
from penreg.checks import check_flag
from penreg.errors import NoEstimateError, NotAvailableError
from penreg.estimation.estimator import Estimator
from penreg.estimation.subsample import Subsample
from penreg.inference.coefficients import require_one_output
from penreg.inference.debiased import debiased
from penreg.inference.method import Method
from penreg.inference.noise import Assumptions
from penreg.inference.options import (
    NOISE_OPTIONS,
    RUN_OPTIONS,
    read_assumptions,
    read_resampling,
)
from penreg.inference.refit import IGNORES_SELECTION, Refit
from penreg.inference.registry import Methods, register
from penreg.inference.split import Splitting, largest_columns
from penreg.losses import Cox
from penreg.tuning.units import Units


@dataclass(frozen=True, eq=False)
class SelectionMethods(Methods):
    """The methods that need only the selected columns, and a way to select again."""

    context: RegressionContext

    @property
    def default(self) -> str:
        return "debiased"

    @property
    @abstractmethod
    def _selected(self) -> Mask:
        """The columns of the fit."""

    @abstractmethod
    def _select(self, half: Estimator, units: Units, rng: np.random.Generator) -> Vector:
        """Return the standardized coefficients that the same procedure finds in other rows."""

    @property
    def _unpenalized(self) -> bool:
        """Whether nothing was selected or shrunk."""
        return False

    def build(self, name: Any, options: dict[str, Any]) -> Method:
        method, loss = super().build(name, options), self.context.estimator.loss
        # Without a dispersion, counts and precisions give a GLM the same information.
        plain = isinstance(method, Refit) and not (method.robust or loss.estimates_scale)
        if not plain or isinstance(loss, Cox):
            self.context.warn_of_weights()
        return method

    def _assumptions(self, options: dict[str, Any]) -> Assumptions:
        estimator = self.context.estimator
        return read_assumptions(options, self.context.design, estimator.rows, estimator.loss)

    @register(*NOISE_OPTIONS, "nodewise", "n_jobs", "progress")
    def debiased(self, options: dict[str, Any]) -> Method:
        run, nodewise = read_resampling(options, "", 1, 1), options.get("nodewise")
        estimator = self.context.estimator
        whole = estimator.screening is None
        return debiased(
            estimator if whole else replace(estimator, screening=None),
            self._assumptions(options),
            unpenalized=self._selected if self._unpenalized and whole else None,
            nodewise=None if nodewise is None else check_flag("nodewise", nodewise),
            n_jobs=run.n_jobs,
            progress=run.progress,
        )

    @register(*NOISE_OPTIONS)
    def refit(self, options: dict[str, Any]) -> Method:
        estimator, chosen = self.context.estimator, self._selected
        require_one_output(estimator.loss, "refit")
        try:
            if chosen.sum() > estimator.columns.n:
                raise NoEstimateError("they outnumber the rows")
            method = Refit(estimator, chosen, self._assumptions(options))
        except NoEstimateError as error:
            raise NotAvailableError(
                f"The selected columns have no unpenalized fit: {error}. Use the default method."
            ) from None
        method.notes = [IGNORES_SELECTION, *method.notes]
        return method

    @register(*NOISE_OPTIONS, "n_splits", *RUN_OPTIONS)
    def split(self, options: dict[str, Any]) -> Method:
        estimator, given = self.context.estimator, self._assumptions(options)
        units = self.context.units(given.groups)
        if self.context.design.cv_groups is not None and not {"cov_type", "sigma"} & set(options):
            given = replace(given, cov_type="cluster", groups=units.groups)

        def test(first: Subsample, second: Subsample, rng: np.random.Generator) -> Method:
            half, held_out = estimator.subset(first), estimator.subset(second)
            beta, loss = self._select(half, units.subset(first), rng), held_out.loss
            room = min(loss.effective_size / (2 if loss.quadratic else 5), second.size / 2)
            refit = Refit(
                held_out, largest_columns(held_out.base, beta, room), given.subset(second.rows)
            )
            if given.use_t is None:
                # The correction reaches far into the tails, where a small fit's z is not normal.
                refit.df = min(refit.df, max(loss.effective_size - len(refit.covered), 1))
            return refit

        return Splitting(estimator, test, units, read_resampling(options, "n_splits", 50, 1))
