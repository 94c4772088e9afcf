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
    ):
        last = Scored(float(lams[-1]), residuals[-1], problem.scores(residuals[-1:])[0])
        bounds = _bounds(problem, columns.weights, lams, residuals, before, last)
        near = np.flatnonzero(outside & (bounds > thresholds))
        earlier = columns.products_of(near, residuals[:-1])
        sizes = penalty.on(near).pulls(np.vstack([earlier, last.score[near]]))
        return KKTCandidates(near, sizes, last)
    scores = problem.scores(residuals)
    sizes = penalty.pulls(scores)
    near = np.flatnonzero(outside & (sizes.max(axis=0) > lams[-1] * thresholds))
    return KKTCandidates(near, sizes[:, near], Scored(float(lams[-1]), residuals[-1], scores[-1]))


def _bounds(
    problem: Problem, weights: Vector, lams: Vector, residuals: Matrix, before: Scored, last: Scored
) -> Vector:
    """Return, for each coefficient, a bound on the size of its score over `lam` in the batch."""
    ends = np.array([before.residual / before.lam, last.residual / last.lam])
    scaled, step = residuals / lams[:, None], ends[1] - ends[0]
    shares = np.clip(
        (scaled - ends[0]) @ (step / weights) / (step**2 @ (1 / weights) + 1e-300), 0, 1
    )
    beyond = np.sqrt(((scaled - ends[0] - shares[:, None] * step) ** 2 @ (1 / weights)).max())
    sizes = problem.penalty.sizes
    on_line = np.maximum(sizes(before.score) / before.lam, sizes(last.score) / last.lam)
    return (on_line + beyond * sizes(problem.norms * problem.allowed)) * (1 + 1e-9)
