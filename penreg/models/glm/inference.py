"""The methods of inference by name, for a penalized linear or generalized linear fit."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from penreg.arrays import Mask, Vector
from penreg.base.post_selection import PostSelectionMethods
from penreg.errors import NoEstimateError, NotAvailableError
from penreg.estimation.estimator import Estimator
from penreg.estimation.fits import Fits
from penreg.estimation.relaxed import relaxed
from penreg.inference.coefficients import beta_at
from penreg.inference.debiased import ON_ALL_COLUMNS
from penreg.inference.method import Method
from penreg.inference.multinomial import multinomial_wald
from penreg.inference.options import RUN_OPTIONS, read_resampling, read_sigma, select_in_half
from penreg.inference.perturbation import Perturbation
from penreg.inference.randomized import Randomization, RandomizedSelective
from penreg.inference.refit import IGNORES_SELECTION, Refit
from penreg.inference.registry import register
from penreg.inference.selective import Selective
from penreg.losses.multinomial import Multinomial
from penreg.tuning.select import Selection
from penreg.tuning.units import Units

_ROWS_A_COEFFICIENT = 5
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

    def _multinomial(self, allowed: Mask, options: dict[str, Any], title: str) -> Method:
        regression = self.context.regression
        chosen = np.count_nonzero(allowed.reshape(-1, regression.loss.outputs), axis=1) > 0
        try:
            if options.get("nodewise"):
                raise NoEstimateError("nodewise= is for one linear predictor")
            if (
                self.selection.lam > 0
                and regression.loss.observations
                < _ROWS_A_COEFFICIENT * chosen.sum() * (regression.loss.outputs - 1)
            ):
                raise NoEstimateError(
                    f"there are under {_ROWS_A_COEFFICIENT} rows for each coefficient"
                )
            return multinomial_wald(regression, chosen, self._assumptions(options), title)
        except NoEstimateError as error:
            raise NotAvailableError(
                f"A multinomial model's standard errors need its unpenalized fit, but {error}. Use "
                "res.inference('perturbation')."
            ) from None

    def debiased(self, options: dict[str, Any]) -> Method:
        regression = self.context.regression
        if not isinstance(regression.loss, Multinomial):
            return super().debiased(options)
        whole = self._unpenalized and regression.screening is None
        title = "unpenalized" if whole else "debiased (exact)"
        method = self._multinomial(regression.base.allowed, options, title)
        method.covered = np.arange(len(self.context.flat_labels))
        method.notes = ON_ALL_COLUMNS * (not whole) + method.notes
        method.caution("The inference ignores the bounds." * (regression.bounds is not None))
        return method

    def refit(self, options: dict[str, Any]) -> Method:
        if not isinstance(self.context.regression.loss, Multinomial):
            return super().refit(options)
        method = self._multinomial(self._selected, options, Refit.title)
        method.caution(IGNORES_SELECTION, first=True)
        return method

    def require(self, name: str, options: dict[str, Any]) -> None:
        if name == "perturbation" and self.randomization is not None:
            raise NotAvailableError("A randomized fit has no perturbation. Use 'selective'.")

    @property
    def randomization(self) -> Randomization | None:
        """The noise with which the columns were selected, if there was any."""
        return self.selection.estimator.randomization

    @register("sigma")
    def selective(self, options: dict[str, Any]) -> Method:
        estimator, position = self.context.regression, self.selection.position
        if self.randomization is not None:
            sigma = read_sigma(options.get("sigma"), estimator.loss)
            fixed = self.selection.rule is None and estimator.screening is None
            return RandomizedSelective(
                estimator, self.fits, position, sigma, fixed, self.randomization
            )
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
        estimator = replace(self.selection.estimator, regression=half, randomization=None)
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
