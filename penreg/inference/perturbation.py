"""Refits under random exponential weights, for any model."""

from collections.abc import Callable

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.errors import NoEstimateError, NotAvailableError, warn
from penreg.inference.method import Method, Tests, standardized
from penreg.inference.resampling import Resampling

_FEW_GROUPS = 10


def random_weights(copies: Vector, groups: Indices | None, rng: np.random.Generator) -> Vector:
    """Return each row's weight multiplier: one exponential draw for each group, or each copy."""
    if groups is not None:
        return rng.exponential(size=groups.max() + 1)[groups]
    return np.maximum(rng.gamma(copies) / copies, 1e-12)


class Perturbation(Method):
    """Percentile intervals of the estimate itself, and the p-values that agree with them.

    `refit` takes a multiplier for each row's weight. It returns the coefficients, or None if it did
    not converge. Each row stands for `copies` observations.
    """

    title = "perturbation"

    def __init__(
        self,
        estimate: Vector,
        refit: Callable[[Vector], Vector | None],
        copies: Vector,
        groups: Indices | None,
        resampling: Resampling,
        cells: int,
        retuned: bool = False,
    ) -> None:
        def draw(rng: np.random.Generator) -> Vector | None:
            try:
                return refit(random_weights(copies, groups, rng))
            except NoEstimateError:
                return None

        draws = [one for one in resampling.run(draw, cells) if one is not None]
        failed = resampling.count - len(draws)
        if len(draws) < resampling.count / 2:
            raise NotAvailableError(
                f"{failed} of the {resampling.count} perturbed fits have no estimate or did not "
                "converge. Use a simpler model or a stronger penalty."
            )
        self.draws, self._estimate = np.array(draws), estimate
        self.covered = np.arange(len(estimate))
        self.least_pvalue = 2 / (len(draws) + 1)
        unit = "row" if groups is None else f"of {groups.max() + 1:,} groups"
        at = "as lam is chosen anew" if retuned else "at this lam"
        self.notes = [
            f"Standard errors and percentile intervals are from {len(draws):,} refits with a "
            f"random weight for each {unit}. They show how the estimate varies {at}, and do "
            f"not remove any shrinkage. No p-value can be under {self.least_pvalue:.2g}."
        ]
        if groups is not None and groups.max() + 1 < _FEW_GROUPS:
            self.caution(f"With under {_FEW_GROUPS} groups, the intervals are far too short.")
            warn(self.notes[-1])
        if failed:
            self.notes.append(f"{failed:,} more refits failed, and are left out.")
        if failed > resampling.count / 20:
            warn(
                f"{failed} of the {resampling.count} perturbed fits failed, so the intervals may "
                "be too short. Use a simpler model or a stronger penalty."
            )

    def tests(self, places: Indices) -> Tests:
        draws, estimate = self.draws[:, places], self._estimate[places]
        std_err = draws.std(axis=0, ddof=1)
        beyond = np.minimum((draws <= 0).sum(axis=0), (draws >= 0).sum(axis=0))
        pvalue = np.minimum(2 * (beyond + 1) / (len(draws) + 1), 1.0) + 0 * std_err
        return Tests(estimate, std_err, standardized(estimate, std_err), pvalue)

    def intervals(self, places: Indices, alpha: float) -> Matrix:
        if not len(places):
            return np.zeros((2, 0))
        # The k-th of B draws is the k/(B + 1) quantile, as the p-values count.
        return np.quantile(
            self.draws[:, places], [alpha / 2, 1 - alpha / 2], axis=0, method="weibull"
        )

    def covariance(self, places: Indices) -> Matrix:
        return np.atleast_2d(np.cov(self.draws[:, places], rowvar=False))
