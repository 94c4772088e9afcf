"""How the R packages depart from the plain objective."""

from dataclasses import dataclass

import numpy as np

from penreg.arrays import Vector


@dataclass(frozen=True)
class Convention:
    """One package's departures.

    Attributes
    ----------
    factors_sum_to_p : Penalty factors are rescaled so that their mean is one.
    ridge_per_response_sd : A Gaussian model's ridge part is divided by the response's SD.
    rescales_by_curvature : A GLM's penalty is rescaled by the loss's curvature along each column.
    min_ratios : The smallest `lam` over the largest, for tall data and for wide data.
    square_is_wide : Whether n = p counts as wide.
    first_lam_margin : What the largest `lam` is multiplied by if some columns are unpenalized.
    lags_largest_lam : A GLM's largest `lam` carries the small error that R's ``glm`` leaves.
    se_over_folds : The standard error of cross-validation is over folds, not over rows.
    cox_cv_by_rows : A Cox model's held-out deviances have weights that sum to the number of rows.
    scores_both_classes : A binomial model's MSE and MAE are summed over the two classes.
    """

    name: str
    factors_sum_to_p: bool = False
    ridge_per_response_sd: bool = False
    rescales_by_curvature: bool = False
    min_ratios: tuple[float, float] = (1e-4, 1e-2)
    square_is_wide: bool = False
    first_lam_margin: float = 1.0
    lags_largest_lam: bool = False
    se_over_folds: bool = True
    cox_cv_by_rows: bool = False
    scores_both_classes: bool = False

    def factors(self, given: Vector) -> Vector:
        """Return the penalty factors that enter the objective."""
        # An infinite factor excludes its column, and counts as one in the sum.
        total = np.where(np.isinf(given), 1.0, given).sum()
        return given * (len(given) / total) if self.factors_sum_to_p and total > 0 else given

    def min_ratio(self, n: float, p: int) -> float:
        """Return the default ratio of the smallest `lam` to the largest."""
        return self.min_ratios[n <= p if self.square_is_wide else n < p]


CONVENTIONS = {
    "plain": Convention("plain"),
    "glmnet": Convention(
        "glmnet",
        factors_sum_to_p=True,
        ridge_per_response_sd=True,
        cox_cv_by_rows=True,
        scores_both_classes=True,
    ),
    "ncvreg": Convention(
        "ncvreg",
        rescales_by_curvature=True,
        min_ratios=(1e-3, 5e-2),
        square_is_wide=True,
        first_lam_margin=1.000001,
        lags_largest_lam=True,
        se_over_folds=False,
    ),
}
