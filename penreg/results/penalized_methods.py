"""The methods of inference by name, for a penalized linear or generalized linear fit."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from penreg.arrays import Indices, Mask, Vector
from penreg.checks import check_choice, check_flag, reject_unknown
from penreg.errors import NoEstimateError, NotAvailableError
from penreg.estimation.choice import Choice
from penreg.estimation.fits import Fits
from penreg.inference.coefficients import beta_at, require_one_output
from penreg.inference.debiased import debiased
from penreg.inference.method import Method
from penreg.inference.noise import Assumptions
from penreg.inference.perturbation import Perturbation
from penreg.inference.refit import IGNORES_SELECTION, Refit
from penreg.inference.selective import Selective
from penreg.inference.split import Splitting, largest_columns
from penreg.results.inference_options import (
    NOISE_OPTIONS,
    RUN_OPTIONS,
    SPLIT_FOLDS,
    coarser,
    read_assumptions,
    read_groups,
    read_resampling,
    read_sigma,
)
from penreg.results.setting import Setting
from penreg.tuning.folds import make_folds

_OPTIONS = {
    "debiased": [*NOISE_OPTIONS, "nodewise", "n_jobs", "progress"],
    "selective": ["sigma"],
    "split": [*NOISE_OPTIONS, "n_splits", *RUN_OPTIONS],
    "perturbation": ["groups", "n_draws", *RUN_OPTIONS],
    "refit": NOISE_OPTIONS,
}
_ELSEWHERE = {"mfdr": "res.mfdr()", "stability": "res.stability_selection()"}


@dataclass(frozen=True, eq=False)
class PenalizedMethods:
    """Builds a method from the user's options, for the fit that `choice` marks."""

    setting: Setting
    fits: Fits
    choice: Choice

    def build(self, name: Any, options: dict[str, Any]) -> Method:
        """Return the method of that name."""
        if isinstance(name, str) and name in _ELSEWHERE:
            raise ValueError(f"{name!r} gives no intervals. Use {_ELSEWHERE[name]}.")
        known = ["alpha", "columns", "adjust", *_OPTIONS[check_choice("method", name, _OPTIONS)]]
        reject_unknown(f"The {name} method", options, known, advise=False)
        return getattr(self, f"_{name}")(options)

    @property
    def _lam(self) -> float:
        return float(self.fits.lams[self.choice.position])

    @property
    def _selected(self) -> Mask:
        problem = self.fits.problem
        return (beta_at(problem, self.fits.solution, self.choice.position) != 0) | problem.free

    def _assumptions(self, options: dict[str, Any]) -> Assumptions:
        estimator = self.setting.estimator
        return read_assumptions(options, self.setting.design, estimator.rows, estimator.loss)

    def _debiased(self, options: dict[str, Any]) -> Method:
        run, nodewise = read_resampling(options, "", 1, 1), options.get("nodewise")
        estimator = self.setting.estimator
        whole = estimator.screening is None
        return debiased(
            estimator if whole else replace(estimator, screening=None),
            self._assumptions(options),
            unpenalized=self._selected if self._lam == 0 and whole else None,
            nodewise=None if nodewise is None else check_flag("nodewise", nodewise),
            n_jobs=run.n_jobs,
            progress=run.progress,
        )

    def _refit(self, options: dict[str, Any]) -> Method:
        estimator, chosen = self.setting.estimator, self._selected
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

    def _selective(self, options: dict[str, Any]) -> Method:
        estimator, position = self.setting.estimator, self.choice.position
        if estimator.screening is not None:
            raise NotAvailableError("Selective inference ignores the screening. Use 'split'.")
        if not self.fits.solution.converged[position]:
            raise NotAvailableError("Selective inference needs a converged fit. Take more steps.")
        sigma = read_sigma(options.get("sigma"), estimator.loss)
        tuned = self.choice.rule is not None
        return Selective(estimator, self.fits.unrelaxed, position, sigma, tuned)

    def _split(self, options: dict[str, Any]) -> Method:
        estimator, given, cv = self.setting.estimator, self._assumptions(options), self.choice.cv
        tuner = replace(coarser(self.setting.tuner), lam=self.choice.rule or self._lam)
        tuner = tuner if cv is not None else replace(tuner, blends=[1.0])

        def test(first: Indices, second: Indices, rng: np.random.Generator) -> Method:
            half, held_out = estimator.subset(first), estimator.subset(second)
            folds = [] if cv is None else make_folds(SPLIT_FOLDS, half.loss, half.X, half.rows, rng)
            fits, choice = tuner.fit(half, folds, self.setting.design.index, 1, False)
            beta, loss = beta_at(fits.problem, fits.solution, choice.position), held_out.loss
            room = min(loss.effective_size / (2 if loss.quadratic else 5), len(second) / 2)
            refit = Refit(
                held_out, largest_columns(held_out.base, beta, room), given.subset(second)
            )
            if given.use_t is None:
                # The correction reaches far into the tails, where a small fit's z is not normal.
                refit.df = min(refit.df, max(loss.effective_size - len(refit.covered), 1))
            return refit

        return Splitting(estimator, test, given.groups, read_resampling(options, "n_splits", 50, 1))

    def _perturbation(self, options: dict[str, Any]) -> Method:
        setting, estimator, at = self.setting, self.setting.estimator, self.choice.position

        def refit(multipliers: Vector) -> Vector | None:
            loss = replace(estimator.loss, prior=estimator.loss.prior * multipliers)
            fits = setting.relaxed(replace(estimator, loss=loss).fit_at(self._lam, setting.control))
            converged = fits.solution.converged[0] or setting.control.stops_early
            return setting.coefficients(fits, slice(1)).ravel() if converged else None

        return Perturbation(
            setting.coefficients(self.fits, slice(at, at + 1)).ravel(),
            refit,
            estimator.loss.copies,
            read_groups(options.get("groups"), setting.design, estimator.rows),
            read_resampling(options, "n_draws", 500, 20),
            estimator.X.size,
        )
