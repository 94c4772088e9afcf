"""Sure independence screening (Fan and Lv 2008), and its iteration (Fan, Samworth and Wu 2009)."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from penreg.arrays import Indices
from penreg.checks import check_count, check_flag
from penreg.losses import Poisson
from penreg.solvers.additions import Additions
from penreg.solvers.problem import Problem

_MOST_ROUNDS = 10


@dataclass(frozen=True)
class Screening:
    """Offer the penalty only the columns that fit best one at a time.

    Parameters
    ----------
    size : int, optional
        How many penalized columns to keep. The default is n/log n for a linear model, half of that
        for a Poisson one, and a quarter for the others.
    iterate : bool, default False
        Select among them by the adaptive lasso and EBIC, refill with the columns that add most to
        those, and repeat. That finds columns which matter only beside others.
    """

    size: int | None = None
    iterate: bool = False

    def __post_init__(self) -> None:
        if self.size is not None:
            check_count("size", self.size, 1)
        check_flag("iterate", self.iterate)


def screen(problem: Problem, screening: Screening, select: Callable[[Indices], Indices]) -> Indices:
    """Return the penalized columns that pass. `select` chooses among some of them."""
    loss, free = problem.loss, np.flatnonzero(problem.free)
    pool, n = np.flatnonzero(problem.allowed & ~problem.free), max(loss.sample_size, 3)
    divisor = 1 if loss.quadratic else 2 if isinstance(loss, Poisson) else 4
    size = screening.size or max(int(n / math.log(n) / divisor), 1)

    def refilled(kept: Indices, count: int) -> Indices:
        additions = Additions(problem, np.append(free, kept))
        return np.union1d(kept, additions.best(np.setdiff1d(pool, kept), count - len(kept)))

    if size >= len(pool):
        return pool
    if not screening.iterate:
        return refilled(pool[:0], size)
    # The first round leaves room, so that at least one more looks beyond it.
    offered, seen = refilled(pool[:0], max(2 * size // 3, 1)), []
    for _ in range(_MOST_ROUNDS):
        kept = select(offered)
        if len(kept) >= size or kept.tolist() in seen:
            break
        offered = refilled(kept, size)
        seen.append(kept.tolist())
    return offered
