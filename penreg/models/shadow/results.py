"""The results of a regression with a shadow variable."""

import math
from collections.abc import Hashable
from contextlib import suppress
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from penreg.arrays import Vector
from penreg.base.inference import Inference
from penreg.base.inference_mixin import Inferring
from penreg.base.predictor import linear_predictor
from penreg.base.results import Savable
from penreg.base.tuned import Tuned
from penreg.checks import check_choice, reject_unknown
from penreg.design.blocks import combinations
from penreg.errors import NotAvailableError, warn
from penreg.estimation.criteria import CRITERIA
from penreg.estimation.fits import Fits
from penreg.inference.debiased import CHOSEN_BEFORE
from penreg.inference.method import Method
from penreg.inference.options import RUN_OPTIONS, read_resampling, read_units
from penreg.inference.perturbation import Perturbation
from penreg.losses.pairwise import Pairwise
from penreg.models.shadow import diagnostics
from penreg.models.shadow.sandwich import WEAK_Z, Delta, Fieller, Sandwich
from penreg.models.shadow.setting import ShadowSetting
from penreg.models.shadow.tuning import refit
from penreg.tuning.choice import Selection

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

    from penreg.models.shadow.path import ShadowPath

_METHODS = {"sandwich": [], "fieller": [], "perturbation": ["groups", "n_draws", *RUN_OPTIONS]}
# With more pairs, hundreds of refits are too slow to be the default.
_MOST_PERTURBED = 1_000_000


class ShadowResults(Savable, Inferring, Tuned):
    """One fit of a `ShadowLinear`.

    Attributes
    ----------
    model : ShadowLinear
        The model that was fitted.
    params : pandas.Series
        β. The intercept and the shadow's own coefficient γ are not identified.
    shadow_coef : float
        γ/σ².
    nobs, n_complete, n_pairs : int
        The rows fitted, those of them that have a response, and the pairs of those that were used.
    missing_share : float
        The share of the rows, by weight, whose response is missing.
    lam, converged, kkt
        As in `PenalizedResults`.
    llf, aic, bic, df_model : float
        Minus `n_complete` times the pairs' mean loss, and the criteria that it gives with the
        degrees of freedom of β. They compare fits of this model only.
    """

    def __init__(
        self, context: ShadowSetting, fits: Fits, choice: Selection, of: "ShadowPath | None" = None
    ) -> None:
        self._context, self._fits, self._selection, self._of = context, fits, choice, of
        estimator, loss, at = context.estimator, fits.loss, choice.position
        assert isinstance(loss, Pairwise)
        self._design, self._values = context.outcome.design, estimator.estimates(fits)[at]
        self.model = context.outcome.model
        self.params = pd.Series(self._values[:-1], index=context.labels, copy=True)
        self.shadow_coef = float(self._values[-1])
        self.nobs = len(estimator.outcome.rows)
        self.n_complete, self.n_pairs = len(loss.y), loss.pairs
        self.missing_share = max(
            float(1 - loss.mass.sum() / estimator.outcome.loss.mass.sum()), 0.0
        )
        self.lam, self.kkt = float(fits.lams[at]), float(fits.kkt[at])
        self.converged = bool(fits.solution.converged[at])
        self.llf = float(loss.log_likelihood(fits.deviance[at]))
        self.df_model = float(fits.df_at(np.array([at]))[0]) - 1
        self.aic = 2 * self.df_model - 2 * self.llf
        self.bic = math.log(loss.sample_size) * self.df_model - 2 * self.llf

    def __repr__(self) -> str:
        return (
            f"<ShadowResults: {self.missing_share:.0%} missing, lam={self.lam:.4g}, "
            f"{len(self.selected):,} of {len(self.params):,} columns selected>"
        )

    @property
    def selected(self) -> list[Hashable]:
        """The names of the columns whose coefficients are not zero."""
        return [self._design.names[j] for j in np.flatnonzero(self._values[:-1])]

    @property
    def constant_columns(self) -> list[Hashable]:
        """The names of the columns that do not vary among the complete rows, and so are zero."""
        constant = np.flatnonzero(~self._fits.problem.columns.usable[1:-1])
        return [*(self._design.names[j] for j in constant), *self._design.empty]

    @property
    def complete_case(self) -> pd.DataFrame:
        """The ``estimate`` and ``std_err`` of least squares on the complete rows alone."""
        return self._context.complete_case.copy()

    @cached_property
    def path(self) -> "ShadowPath":
        """The path on which `lam` was chosen."""
        from penreg.models.shadow.path import ShadowPath

        if self._of is None and self._selection.rule is None:
            raise NotAvailableError("lam was given, so this fit has no path. Use model.fit_path().")
        return ShadowPath(self._context, self._fits) if self._of is None else self._of

    @property
    def _sandwich(self) -> Sandwich:
        return self._context.sandwich(self._fits if self._fits.lams[0] == 0 else None)

    @property
    def shadow_strength(self) -> float:
        """The z statistic of `shadow_coef` in the unpenalized fit."""
        return self._sandwich.strength

    @property
    def weak_shadow(self) -> bool:
        """Whether the square of `shadow_strength` is under 10."""
        return abs(self.shadow_strength) < WEAK_Z

    @property
    def shadow_bse(self) -> float:
        """The standard error of `shadow_coef`, by the default method, which may need refits."""
        return float(self._usual_method.tests(np.array([len(self.params)])).std_err[0])

    @cached_property
    def _diagnostics(self) -> list[str]:
        estimator, name, rule = (
            self._context.estimator,
            self._context.shadow_name,
            self._selection.rule,
        )
        found = diagnostics.of_data(estimator, self._design.dropped)
        try:
            sandwich = self._sandwich
        except NotAvailableError as error:
            return [*found, f"The shadow {name!r} may be weak: its strength is unknown. {error}"]
        if self.weak_shadow:
            found.append(
                f"The shadow variable {name!r} is weak (z = {self.shadow_strength:.2f}). Each "
                "coefficient is a ratio whose denominator is near zero, so the estimates are "
                "unstable. The intervals are Fieller's."
            )
        if rule in CRITERIA and not self._selection.cut_short:
            found += diagnostics.of_choice(estimator, sandwich, self._values, rule)
        return found

    def _warn(self) -> None:
        for doubt in self._diagnostics:
            warn(doubt)

    @property
    def fittedvalues(self) -> pd.Series:
        """The training rows' differences from the mean row, as `predict` gives them."""
        return self.predict(baseline="mean")

    @property
    def resid(self) -> pd.Series:
        """There are no residuals."""
        raise NotAvailableError(
            "The intercept and the shadow's coefficient are not identified, so there are no "
            "residuals. fittedvalues has the differences between rows."
        )

    @cached_property
    def _origin(self) -> float:
        """The linear predictor of the mean training row."""
        outcome, design = self._context.estimator.outcome, self._design
        eta = combinations(self._values[:-1], design.matrix) + design.offset
        return float(outcome.loss.weights @ eta[outcome.rows])

    def predict(
        self,
        data: Any = None,
        which: str = "mean",
        *,
        baseline: Any = None,
        offset: Any = None,
        unseen: str = "raise",
        **unknown: Any,
    ) -> pd.Series:
        """Predict differences in the mean response, between rows that have the same shadow.

        The response's level is not identified. Without `baseline`, a warning says so.

        Parameters
        ----------
        data, offset, unseen
            As in `PenalizedResults.predict`.
        which : {"mean", "linear"}, default "mean"
            The two are the same.
        baseline : "mean", or one row of data, optional
            What the differences are from: by default, the mean of the training rows.

        Returns
        -------
        pandas.Series
        """
        reject_unknown("predict", unknown, ["data", "which", "baseline", "offset", "unseen"])
        check_choice("which", which, ["mean", "linear"])

        def linear(rows: Any, offset: Any) -> tuple[pd.Index, Vector]:
            return linear_predictor(
                self._design, partial(combinations, self._values[:-1]), rows, offset, unseen
            )

        index, eta = linear(data, offset)
        if baseline is None:
            warn(
                "The intercept is not identified, so these are differences from the mean training "
                "row, and not values of the response. Pass baseline='mean', or a row, to say so."
            )
        if baseline is None or isinstance(baseline, str):
            check_choice("baseline", baseline or "mean", ["mean"])
            origin = self._origin
        else:
            if self._design.encoder.offset_option is True:
                raise ValueError("The baseline's offset is unknown. Give offset= a column's name.")
            origins = linear(baseline, None)[1]
            if len(origins) != 1 or np.isnan(origins[0]):
                raise ValueError("baseline must be one row, with no missing value.")
            origin = origins[0]
        return pd.Series(eta - origin, index=index, name="difference")

    def _method(self, name: str, options: dict[str, Any]) -> Method:
        known = ["alpha", "columns", "adjust", *_METHODS[check_choice("method", name, _METHODS)]]
        reject_unknown(f"The {name} method", options, known, advise=False)
        estimator, tuner = self._context.estimator, self._context.outcome.options
        cautions = diagnostics.of_inference(estimator)
        for caution in cautions:
            warn(caution)
        if name != "perturbation":
            wald = (Delta if name == "sandwich" else Fieller)(self._sandwich)
            story = f"The estimates are the unpenalized fit's, on all the columns. {CHOSEN_BEFORE}"
            wald.notes = [story] * (self.lam > 0) + wald.notes + cautions
            return wald
        groups = read_units(options.get("groups"), self._context.outcome).groups
        how = read_resampling(options, "n_draws", 500, 20)
        copies = estimator.outcome.loss.copies
        again = partial(refit, estimator, tuner, self._fits.lams, self._selection)
        retuned = self._selection.rule in CRITERIA
        method = Perturbation(self._values, again, copies, groups, how, self.n_pairs // 2, retuned)
        method.covered, method.notes = np.arange(len(self.params)), method.notes + cautions
        return method

    @property
    def _usual(self) -> str:
        with suppress(NotAvailableError):
            if self.weak_shadow:
                return "fieller"
        return "perturbation" if self.lam > 0 and self.n_pairs <= _MOST_PERTURBED else "sandwich"

    @property
    def _flat_params(self) -> pd.Series:
        return pd.Series(self._values[:-1], index=self._context.labels)

    def inference(
        self,
        method: str | None = None,
        *,
        alpha: float = 0.05,
        columns: Any = None,
        adjust: str | None = None,
        **options: Any,
    ) -> Inference:
        """Return standard errors, p-values and intervals for β.

        Parameters
        ----------
        method : {"sandwich", "fieller", "perturbation"}, optional
            The unpenalized fit's sandwich, with Wald's or Fieller's intervals; or refits under
            random weights. The default is Fieller's for a weak shadow, perturbation for a penalized
            fit of up to a million pairs, and otherwise the sandwich.
        alpha, columns, adjust, groups, n_draws, seed, n_jobs, progress
            As in `PenalizedResults.inference`. The last five are for perturbation.

        Returns
        -------
        Inference
        """
        return self._inference(method, options, alpha=alpha, columns=columns, adjust=adjust)

    def summary(
        self,
        inference: str | Inference | None = "auto",
        *,
        max_rows: int | None = 50,
        **options: Any,
    ) -> "Summary":
        """Summarize what is missing, the shadow's strength, and β beside least squares.

        Parameters
        ----------
        inference : str, Inference or None, default "auto"
            A method of `inference` or its result, its default method, or None for no inference.
        max_rows, **options
            As in `PenalizedResults.summary`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        from penreg.base.coefficient_table import Request
        from penreg.models.shadow.summary import describe

        return describe(self, Request.checked(inference, options, False, max_rows))
