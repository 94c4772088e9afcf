"""The lasso's `lam` by minimum description length (Luo 2009, Theorems 2.2.1 and 2.2.2)."""

import math

import numpy as np

from penreg.errors import NoEstimateError
from penreg.estimation.estimator import Estimator
from penreg.losses import Gaussian
from penreg.penalties import Lasso
from penreg.solvers.problem import Control

# A σ below this fraction of the empty model's counts as a perfect fit.
_LEAST_SHARE = 1e-9


def minimum_description_length(
    estimator: Estimator, sigma: float | None
) -> tuple[float, float, list[str]]:
    """Return the rule's `lam`, its σ and a note. Without `sigma`, that is estimated too."""
    loss, base = estimator.loss, estimator.base
    if (
        type(loss) is not Gaussian
        or type(estimator.penalty) is not Lasso
        or not estimator.standardize
    ):
        raise ValueError(
            "lam='mdl' is for the standardized lasso of one Gaussian response. Use 'ebic' or 'cv'."
        )
    n, p = loss.sample_size, max(int((base.allowed & ~base.free).sum()), 1)
    rate, row = math.sqrt(math.log(2 * p) / n), math.sqrt(loss.mass.sum() / n)
    if sigma is not None:
        lam, note = math.sqrt(2) * rate * sigma / row, f"MDL took sigma = {sigma:.4g} as known."
    else:
        weight = (2 + 1 / n) * rate
        sigma = _joint_sigma(estimator, weight) * row
        lam = weight * sigma / row / (1 + 1 / n)
        note = (
            f"MDL estimated sigma at {sigma:.4g}. That value counts the penalty too, and is too "
            "large for standard errors; they do not use it."
        )
    return lam, sigma, [note]


def _joint_sigma(estimator: Estimator, weight: float) -> float:
    """Return the σ that minimizes the criterion jointly with β. That problem is convex."""
    from scipy.optimize import brentq

    n, l1 = estimator.loss.sample_size, estimator.problem.penalty.l1

    def excess(sigma: float) -> float:
        lam = weight * sigma / (1 + 1 / n)
        path = estimator.fit_at(lam, Control(tol=1e-8)).solution
        norm = float(l1[path.columns] @ np.abs(path.betas[0]))
        return (1 + 4 / n) - weight * norm / sigma - (1 + 1 / n) * 2 * path.losses[0] / sigma**2

    upper = top = estimator.base.loss.magnitude
    while upper > _LEAST_SHARE * top:
        if excess(upper / 2) < 0:
            return float(brentq(excess, upper / 2, upper, xtol=1e-10 * upper))
        upper /= 2
    raise NoEstimateError("The response has no error for MDL to estimate. Give sigma=.")
