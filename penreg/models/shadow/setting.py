"""What the results and the path of one shadow model's fit share."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from penreg.base.context import RegressionContext
from penreg.errors import NoEstimateError, NotAvailableError
from penreg.estimation.fits import Fits
from penreg.inference.noise import Assumptions
from penreg.inference.refit import Refit
from penreg.models.shadow.estimator import ShadowEstimator
from penreg.models.shadow.sandwich import Sandwich


@dataclass(frozen=True, eq=False)
class ShadowSetting:
    """The outcome's context, the estimator, and the shadow's name and its level that is 1."""

    outcome: RegressionContext
    estimator: ShadowEstimator
    shadow_name: str
    event: Any

    @cached_property
    def labels(self) -> pd.Index:
        """The names of the coefficients."""
        return pd.Index(self.outcome.design.names, tupleize_cols=False)

    def sandwich(self, unpenalized: Fits | None = None) -> Sandwich:
        """Return the unpenalized fit's covariance. That fit is made if it is not given."""
        if "_sandwich" not in vars(self):
            try:
                fits = unpenalized or self.estimator.pairwise.fit_at(0.0, self.outcome.control)
            except NoEstimateError as error:
                reason = str(error).partition(": ")[2].partition(". Use")[0]
                raise NotAvailableError(
                    f"The sandwich needs the unpenalized fit, which does not exist: {reason}."
                ) from None
            vars(self)["_sandwich"] = Sandwich(self.estimator, fits)
        return vars(self)["_sandwich"]

    @cached_property
    def complete_case(self) -> pd.DataFrame:
        """Least squares of the response on the predictors and the shadow, in the complete rows."""
        estimator, rows = self.estimator, self.estimator.complete
        outcome, count = estimator.outcome.subset(rows), len(self.labels)
        X = np.column_stack([estimator.columns[:, 1:], estimator.shadow.z[rows]])
        options: dict[str, Any] = {
            "X": X,
            "rows": np.arange(len(rows)),
            "factors": np.append(outcome.factors, 1.0),
        }
        ordinary = replace(outcome, intercept=True, **options)
        try:
            found = Refit(ordinary, ordinary.base.allowed, Assumptions()).moments(
                1 + np.arange(count)
            )
        except NotAvailableError:
            found = np.full((2, count), np.nan)
        return pd.DataFrame({"estimate": found[0], "std_err": np.sqrt(found[1])}, index=self.labels)
