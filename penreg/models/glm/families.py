"""The results of the families that have names of their own."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

from penreg.base.cox_results import CoxRegressionResults
from penreg.base.fine_gray_results import FineGrayRegressionResults
from penreg.base.inference_table import Request
from penreg.base.ordinal_results import OrdinalRegressionResults
from penreg.losses import Cox, Loss
from penreg.losses.fine_gray import FineGray
from penreg.losses.negative_binomial import NO_LIMITS, NegativeBinomial
from penreg.losses.ordinal import Ordinal
from penreg.losses.quantile import QuantileLoss
from penreg.models.glm.results import PenalizedResults
from penreg.records import fields_of
from penreg.report.summary import Report, number


class CoxResults(CoxRegressionResults, PenalizedResults):
    """One fit of a Cox model. It has all that `PenalizedResults` has, and no intercept.

    `predict` gives relative hazards, and `predict_survival` survival curves.
    """

    _title = "Cox Model"


class FineGrayResults(FineGrayRegressionResults, PenalizedResults):
    """One fit of a Fine-Gray model. It has what `CoxResults` has, with incidence for survival.

    `predict` gives relative subdistribution hazards. Standard errors are robust by default.
    """

    _title = "Fine-Gray Model"


class OrdinalResults(OrdinalRegressionResults, PenalizedResults):
    """One fit of a proportional-odds model. `thresholds` take the place of the intercept.

    `predict` gives a column of probabilities for each class.
    """

    _title = "Proportional-Odds Model"

    def _report(self, request: Request) -> Report:
        report = super()._report(request)
        self._add_thresholds(report, report.inference)
        return report


class NegativeBinomialResults(PenalizedResults):
    """One fit of a negative binomial model, whose variance is ``μ + μ²/theta``.

    As in MASS's ``glm.nb``, the deviances and the coefficients' errors hold `theta` fixed.
    """

    _loss: Any

    @property
    def theta(self) -> float:
        """The maximum likelihood θ at these coefficients; infinite without overdispersion."""
        return float(self._loss.reported(self._loss.held[0]))

    @property
    def theta_bse(self) -> float:
        """The standard error of `theta`, which takes the fitted means as known."""
        information = self._loss.theta_information(self._fitted_eta)
        return information**-0.5 if self.theta < math.inf and information > 0 else math.nan

    @cached_property
    def null_deviance(self) -> float:
        """The deviance of the intercept, if any, and the offset alone, at this fit's `theta`."""
        return self._context.regression.sharing_columns(loss=self._loss).null_deviance()

    @property
    def llnull(self) -> float:
        """The log-likelihood of the intercept and the offset alone, with a θ of their own."""
        free = replace(self._loss, held=None, theta_limits=NO_LIMITS)
        whole = self._context.regression.sharing_columns(loss=NegativeBinomial(**fields_of(free)))
        return float(whole.loss.log_likelihood(whole.null_deviance()))

    def _report(self, request: Request) -> Report:
        report = super()._report(request)
        error = f" (SE {number(self.theta_bse, 2)})" * (self.lam == 0 and self.theta_bse > 0)
        report.fit["Theta"] = number(self.theta) + error
        if self.theta == math.inf:
            report.notes.append("The counts show no overdispersion, so this is the Poisson fit.")
        elif self.theta in self._loss.theta_limits:
            report.notes.append(
                "Theta is at a limit that a pilot fit sets, to keep the path stable."
            )
        return report


class QuantileResults(PenalizedResults):
    """One fit of a quantile regression. Its standard errors are robust by default.

    `predict` gives the quantile. Each deviance is twice the check loss, without smoothing.
    """

    _loss: QuantileLoss
    _title = "Quantile Regression"

    @property
    def bandwidth(self) -> float:
        """The scale of the kernel that smoothed the check loss, in the response's units."""
        return self._loss.width

    @cached_property
    def deviance(self) -> float:
        """Twice the weighted sum of the check loss."""
        return float(self._loss.mass @ self._loss.held_out_deviance(self._fitted_eta))

    @cached_property
    def null_deviance(self) -> float:
        """The same for the intercept, if any, and the offset alone."""
        loss, whole = self._loss, self._context.regression
        eta = whole.offset + loss.shift(whole.offset, whole.intercept)
        return float(loss.mass @ loss.held_out_deviance(eta))

    @property
    def llf(self) -> float:
        """Minus the smoothed loss over the pilot's dispersion, which the criteria compare."""
        loss = self._loss
        return float(loss.log_likelihood(loss.deviance(loss.value(self._fitted_eta))))

    def _report(self, request: Request) -> Report:
        report = super()._report(request)
        report.model["Family"] = f"quantile (tau={self._loss.tau:g})"
        report.fit["Bandwidth"] = number(self.bandwidth, 3)
        return report


# A subclass stands before its base.
_BY_LOSS: dict[type[Loss], type[PenalizedResults]] = {
    FineGray: FineGrayResults,
    Cox: CoxResults,
    Ordinal: OrdinalResults,
    NegativeBinomial: NegativeBinomialResults,
    QuantileLoss: QuantileResults,
}


def results_class_of(loss: Loss) -> type[PenalizedResults]:
    """Return the class of a family's results."""
    return next((own for kind, own in _BY_LOSS.items() if isinstance(loss, kind)), PenalizedResults)
