"""What a shadow model's user should be told about the data and the fit."""

import numpy as np

from penreg.arrays import Vector
from penreg.errors import listing
from penreg.models.shadow.estimator import ShadowEstimator
from penreg.models.shadow.sandwich import Fieller, Sandwich

# The sandwich has no correction for leverage, so below these counts it is too small.
_ROWS_A_TERM, _ROWS_BEHIND_A_TERM = 5, 10


def of_data(estimator: ShadowEstimator, dropped: int) -> list[str]:
    """Warn of many dropped rows, and of columns that only rows without a response vary in."""
    outcome, found = estimator.outcome, []
    n = len(outcome.rows)
    if dropped > max((n - len(estimator.complete)) / 4, n / 50):
        found.append(
            f"{dropped:,} rows lack the shadow or a predictor, and were dropped. The estimates are "
            "biased unless those are a random share: the shadow must be observed even where the "
            "response is not."
        )
    blind = outcome.columns.usable[:-1] & ~estimator.pairwise.columns.usable[1:-1]
    if blind.any():
        names = listing([outcome.names[j] for j in np.flatnonzero(blind).tolist()])
        found.append(
            f"The rows that have a response do not vary in {names}, so that coefficient of 0 is no "
            "estimate. Merge the level with another, or leave the column out."
        )
    return found


def is_crowded(estimator: ShadowEstimator) -> bool:
    """Say whether the complete rows are too few for the sandwich."""
    pairwise = estimator.pairwise
    return bool(pairwise.loss.sample_size < _ROWS_A_TERM * pairwise.base.allowed.sum())


def of_inference(estimator: ShadowEstimator) -> list[str]:
    """Warn of standard errors that rest on too few rows."""
    if is_crowded(estimator):
        return [
            f"With under {_ROWS_A_TERM} complete rows for each term, the standard errors are too "
            "small and the shadow looks too strong. Use fewer terms."
        ]
    pairwise = estimator.pairwise
    members = np.flatnonzero(pairwise.base.allowed[1:-1])
    squares, copies = pairwise.columns.take(1 + members) ** 2, pairwise.loss.copies
    rare = members[(squares @ copies) ** 2 < _ROWS_BEHIND_A_TERM * (squares**2 @ copies)]
    names = listing([estimator.outcome.names[j] for j in rare])
    return bool(len(rare)) * [
        f"The estimates of {names} rest on under {_ROWS_BEHIND_A_TERM} complete rows, so their "
        "standard errors are too small. Merge rare levels."
    ]


def of_selection(
    estimator: ShadowEstimator, sandwich: Sandwich, beta: Vector, rule: str
) -> list[str]:
    """Warn of columns that a criterion dropped against clear evidence."""
    dropped = sandwich.known[beta[sandwich.known] == 0]
    clear = dropped[Fieller(sandwich).tests(dropped).pvalue * len(dropped) < 0.01]
    return bool(len(clear) and not is_crowded(estimator)) * [
        f"lam={rule!r} dropped {listing([estimator.outcome.names[j] for j in clear])}, which the "
        "unpenalized fit finds clearly nonzero. The pairs' likelihood can understate the evidence. "
        "Use lam='wald_bic'."
    ]
