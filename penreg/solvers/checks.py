"""The KKT check of the columns outside the working set, for a batch of solutions.

Along a path, a residual lies near the line between an earlier and a later one, whose scores are
known. Its distance from that line bounds every column's score (Cauchy-Schwarz). So one matrix
product safely screens out most columns for the whole batch, and only the rest need exact scores.
"""

from typing import NamedTuple

import numpy as np

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.solvers.matrix.dense import WORTH_KERNEL, DenseColumns
from penreg.solvers.problem import Problem

# The bounds cost about as much as the products with this many columns.
_WORTH_BOUNDS = 100
# If they would leave this share of the columns to be multiplied, one product with all is quicker.
_MOST_NEAR = 0.5


class Scored(NamedTuple):
    """A residual at one `lam`, and every coefficient's score there."""

    lam: float
    residual: Vector
    score: Vector


class KKTCandidates(NamedTuple):
    """The sizes of the `near` coefficients' scores at each `lam`; no other can violate KKT."""

    near: Indices
    sizes: Matrix
    last: Scored


def kkt_candidates(
    problem: Problem,
    lams: Vector,
    residuals: Matrix,
    before: Scored,
    outside: Mask,
    thresholds: Vector,
) -> KKTCandidates:
    """Return the coefficients `outside` whose scores might exceed `lam` times their threshold."""
    columns, penalty = problem.columns, problem.penalty
    if (
        isinstance(columns, DenseColumns)
        and problem.loss.outputs == 1
        and columns.p >= _WORTH_BOUNDS
        and columns.n * columns.p >= WORTH_KERNEL
        and len(lams) > 1
    ):
        margins = _distance(columns.weights, lams, residuals, before) * problem.reaches
        earlier = penalty.dual_norms(before.score) / before.lam
        if np.count_nonzero(earlier + margins > thresholds) < _MOST_NEAR * columns.p:
            last = Scored(float(lams[-1]), residuals[-1], problem.scores(residuals[-1:])[0])
            bounds = np.maximum(earlier, penalty.dual_norms(last.score) / last.lam) + margins
            near = np.flatnonzero(outside & (bounds * (1 + 1e-9) > thresholds))
            scores = np.vstack([columns.products_of(near, residuals[:-1]), last.score[near]])
            return KKTCandidates(near, penalty.on(near).pulls(scores), last)
    scores = problem.scores(residuals)
    sizes = penalty.pulls(scores)
    near = np.flatnonzero(outside & (sizes.max(axis=0) > lams[-1] * thresholds))
    return KKTCandidates(near, sizes[:, near], Scored(float(lams[-1]), residuals[-1], scores[-1]))


def _distance(weights: Vector, lams: Vector, residuals: Matrix, before: Scored) -> float:
    """Return how far the residuals over `lam` lie from the line between `before` and the last."""
    scaled = residuals / lams[:, None] - before.residual / before.lam
    step = scaled[-1]
    shares = np.clip(scaled @ (step / weights) / (step**2 @ (1 / weights) + 1e-300), 0, 1)
    return float(np.sqrt(((scaled - shares[:, None] * step) ** 2 @ (1 / weights)).max()))
