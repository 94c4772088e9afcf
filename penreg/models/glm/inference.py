"""The methods of inference by name, for a penalized linear or generalized linear fit."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from penreg.arrays import Mask, Vector
from penreg.base.selection_methods import SelectionMethods
from penreg.errors import NotAvailableError
from penreg.estimation.estimator import Estimator
from penreg.estimation.fits import Fits
from penreg.inference.coefficients import beta_at
from penreg.inference.method import Method
from penreg.inference.options import (
    RUN_OPTIONS,
    SPLIT_FOLDS,
    coarser,
    read_resampling,
    read_sigma,
    read_units,
)
from penreg.inference.perturbation import Perturbation
from penreg.inference.selective import Selective
from penreg.tuning.choice import Selection
from penreg.tuning.folds import make_folds
from penreg.tuning.units import Units

_ELSEWHERE = {"mfdr": "res.mfdr()", "stability": "res.stability_selection()"}


@dataclass(frozen=True, eq=False)
class PenalizedMethods(SelectionMethods):
    """Builds a method from the user's options, for the fit that `choice` marks."""

    _options: ClassVar[dict[str, list[str]]] = {
        "debiased": SelectionMethods._options["debiased"],
        "selective": ["sigma"],
        "split": SelectionMethods._options["split"],
        "perturbation": ["groups", "n_draws", *RUN_OPTIONS],
        "refit": SelectionMethods._options["refit"],
    }

    fits: Fits
    choice: Selection

    def build(self, name: Any, options: dict[str, Any]) -> Method:
        if isinstance(name, str) and name in _ELSEWHERE:
            raise ValueError(f"{name!r} gives no intervals. Use {_ELSEWHERE[name]}.")
        return super().build(name, options)

    @property
    def _lam(self) -> float:
        return float(self.fits.lams[self.choice.position])

    @property
    def _selected(self) -> Mask:
        problem = self.fits.problem
        return (beta_at(problem, self.fits.solution, self.choice.position) != 0) | problem.free

    def _selective(self, options: dict[str, Any]) -> Method:
        estimator, position = self.context.estimator, self.choice.position
        if estimator.screening is not None:
            raise NotAvailableError("Selective inference ignores the screening. Use 'split'.")
        if not self.fits.solution.converged[position]:
            raise NotAvailableError("Selective inference needs a converged fit. Take more steps.")
        sigma = read_sigma(options.get("sigma"), estimator.loss)
        tuned = self.choice.rule is not None
        return Selective(estimator, self.fits.unrelaxed, position, sigma, tuned)

    @property
    def _unpenalized(self) -> bool:
        return self._lam == 0

    def _select(self, half: Estimator, units: Units, rng: np.random.Generator) -> Vector:
        cv = self.choice.cv
        tuner = replace(coarser(self.context.options), lam=self.choice.rule or self._lam)
        tuner = tuner if cv is not None else replace(tuner, blends=[1.0])
        folds = [] if cv is None else make_folds(SPLIT_FOLDS, units, half.X, half.rows, rng)
        fits, choice = tuner.fit(half, folds, self.context.design.index, 1, False)
        return beta_at(fits.problem, fits.solution, choice.position)

    def _perturbation(self, options: dict[str, Any]) -> Method:
        context, estimator, at = self.context, self.context.estimator, self.choice.position

        def refit(multipliers: Vector) -> Vector | None:
            loss = replace(estimator.loss, prior=estimator.loss.prior * multipliers)
            fits = context.relaxed(replace(estimator, loss=loss).fit_at(self._lam, context.control))
            converged = fits.solution.converged[0] or context.control.stops_early
            return context.coefficients(fits, slice(1)).ravel() if converged else None

        return Perturbation(
            context.coefficients(self.fits, slice(at, at + 1)).ravel(),
            refit,
            estimator.loss.copies,
            read_units(options.get("groups"), context).groups,
            read_resampling(options, "n_draws", 500, 20),
            estimator.X.size,
        )
