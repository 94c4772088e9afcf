"""The default method: remove the penalty's bias, with the exact inverse Hessian if that is safe."""

import numpy as np

from penreg.arrays import Mask
from penreg.errors import NoEstimateError, NotAvailableError
from penreg.estimation.estimator import Estimator
from penreg.inference.coefficients import require_one_output
from penreg.inference.nodewise import Nodewise
from penreg.inference.noise import Assumptions, has_counts
from penreg.inference.refit import Refit
from penreg.losses import Binomial, Loss, Poisson
from penreg.losses.robust import RobustLoss

_MOST_EXACT = 5000
# The usual minimum cell count for a normal approximation.
_LARGE_COUNT = 5
CHOSEN_BEFORE = (
    "An interval holds for a coefficient named in advance. It does not allow for picking the "
    "coefficient because it was selected, nor for the number of tests."
)
ON_ALL_COLUMNS = [
    "The estimates are those of the unpenalized fit on all the columns.",
    CHOSEN_BEFORE,
]


def has_enough_rows(estimator: Estimator) -> bool:
    """Return whether the unpenalized fit's Wald intervals hold: n ≥ 2p, and more for a GLM."""
    loss, count = estimator.loss, int(estimator.base.allowed[:-1].sum())
    if count > _MOST_EXACT:
        return False
    linear = loss.quadratic or (isinstance(loss, RobustLoss) and 4 * count <= loss.sample_size)
    enough = linear or (10 * count <= loss.observations and 3 * count <= loss.effective_size)
    return (enough and 2 * count <= loss.sample_size) or _has_large_counts(loss, count)


def _has_large_counts(loss: Loss, columns: int) -> bool:
    """Return whether the rows are cells of so many trials or counts that few of them suffice."""
    if isinstance(loss, Binomial):
        # Large weights on single trials may be sampling weights, which add no information.
        needed = 4 * columns if loss.separable() else columns
        return int(np.sum(loss.mass >= _LARGE_COUNT)) > needed
    counts = has_counts(loss) or isinstance(loss, Poisson)
    return counts and int(np.sum(loss.mass * loss.y >= _LARGE_COUNT)) > columns


def debiased(
    estimator: Estimator,
    given: Assumptions,
    *,
    unpenalized: Mask | None = None,
    nodewise: bool | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Refit | Nodewise:
    """Return the method. `unpenalized` marks the columns of the fit, if that has no penalty."""
    require_one_output(estimator.loss, "debiased")
    problem, caveats = estimator.base, []
    if estimator.bounds is not None:
        caveats.append("The inference ignores the bounds.")
    enough_rows = unpenalized is not None or has_enough_rows(estimator)
    if nodewise is False or (nodewise is None and enough_rows):
        chosen = problem.allowed if unpenalized is None else problem.allowed | unpenalized
        try:
            if chosen.sum() > problem.columns.n and nodewise is False:
                raise NoEstimateError("there are more coefficients than rows")
            exact = Refit(estimator, chosen, given)
        except NoEstimateError as error:
            if nodewise is False:
                raise NotAvailableError(
                    f"The exact inverse Hessian cannot be used: {error}. Leave nodewise= out."
                ) from None
            caveats.append(
                f"The unpenalized fit does not exist: {error}. Do not trust the rows of the "
                "columns that do so, which are often rare levels: their effects may be far larger."
            )
        else:
            exact.covered = np.arange(problem.columns.p + estimator.intercept)
            exact.title = "debiased (exact)" if unpenalized is None else "unpenalized"
            exact.notes = ON_ALL_COLUMNS * (unpenalized is None) + exact.notes
            exact.caution(*caveats)
            return exact
    try:
        method = Nodewise(estimator, given, n_jobs, progress)
    except NoEstimateError as error:
        raise NotAvailableError(
            f"The unpenalized columns have no finite estimate: {error}. Give them a positive "
            "penalty_factor."
        ) from None
    method.notes = [
        "The estimates are debiased by the nodewise lasso, which assumes few large coefficients.",
        CHOSEN_BEFORE,
        *method.notes,
    ]
    method.caution(*caveats)
    return method
