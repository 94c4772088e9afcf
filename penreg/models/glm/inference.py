"""The methods of inference by name, for a penalized linear or generalized linear fit."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from penreg.arrays import Mask, Vector
from penreg.base.post_selection import PostSelectionMethods
from penreg.errors import NotAvailableError
from penreg.estimation.estimator import Estimator
from penreg.estimation.fits import Fits
from penreg.estimation.relaxed import relaxed
from penreg.inference.coefficients import beta_at
from penreg.inference.method import Method
from penreg.inference.options import RUN_OPTIONS, read_resampling, read_sigma, select_in_half
from penreg.inference.perturbation import Perturbation
from penreg.inference.registry import register
from penreg.inference.selective import Selective
from penreg.tuning.select import Selection
from penreg.tuning.units import Units

_ELSEWHERE = {"mfdr": "res.mfdr()", "stability": "res.stability_selection()"}


@dataclass(frozen=True, eq=False)
class PenalizedMethods(PostSelectionMethods):
    """Builds a method from the user's options, for the selected fit."""

    selection: Selection

    @property
    def fits(self) -> Fits:
        """The path of the selected fit."""
        return self.selection.fits

    def build(self, name: Any, options: dict[str, Any]) -> Method:
        if isinstance(name, str) and name in _ELSEWHERE:
            raise ValueError(f"{name!r} gives no intervals. Use {_ELSEWHERE[name]}.")
        return super().build(name, options)

    @property
    def _selected(self) -> Mask:
        problem = self.fits.problem
        return (beta_at(problem, self.fits.solution, self.selection.position) != 0) | problem.free

    @register("sigma")
    def selective(self, options: dict[str, Any]) -> Method:
        estimator, position = self.context.regression, self.selection.position
        if estimator.screening is not None:
            raise NotAvailableError("Selective inference ignores the screening. Use 'split'.")
        if not self.fits.solution.converged[position]:
            raise NotAvailableError("Selective inference needs a converged fit. Take more steps.")
        sigma = read_sigma(options.get("sigma"), estimator.loss)
        tuned = self.selection.rule is not None
        return Selective(estimator, self.fits.unrelaxed, position, sigma, tuned)

    @property
    def _unpenalized(self) -> bool:
        return self.selection.lam == 0

    def _select(self, half: Estimator, units: Units, rng: np.random.Generator) -> Vector:
        estimator = replace(self.selection.estimator, regression=half)
        if not self.selection.curves:
            # A blend changes only which columns cross-validation selects.
            estimator = replace(estimator, blends=[1.0])
        found = select_in_half(self.selection, self.context.options, estimator, half, units, rng)
        return beta_at(found.fits.problem, found.fits.solution, found.position)

    @register("groups", "n_draws", *RUN_OPTIONS)
    def perturbation(self, options: dict[str, Any]) -> Method:
        estimator, control, at = (
            self.context.regression,
            self.context.control,
            self.selection.position,
        )

        def refit(multipliers: Vector) -> Vector | None:
            loss = replace(estimator.loss, prior=estimator.loss.prior * multipliers)
            fits = replace(estimator, loss=loss).fit_at(self.selection.lam, control)
            (fits,) = relaxed(fits, [self.fits.blend], estimator.names, control)
            converged = fits.converged[0] or control.stops_early
            return estimator.coefficients(fits).ravel() if converged else None

        return Perturbation(
            estimator.coefficients(self.fits, slice(at, at + 1)).ravel(),
            refit,
            estimator.loss.copies,
            self.context.clusters(options.get("groups")).groups,
            read_resampling(options, "n_draws", 500, 20),
            estimator.X.size,
        )
