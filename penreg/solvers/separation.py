"""Whether an unpenalized estimate is finite, decided by a linear program (Konis 2007)."""

import numpy as np

from penreg.arrays import Matrix
from penreg.solvers.problem import Problem
from penreg.solvers.working_set import WorkingSet

# Beyond this many cells, the program costs far more than the fit.
_MOST_CELLS = 200_000


def is_separated(problem: Problem, working: WorkingSet) -> bool | None:
    """Say whether the loss falls for ever in some direction, or return None if that is not known.

    The weights play no part, so it holds where some rows are too light for the steps to feel.
    """
    loss, members = problem.loss, working.members
    if len(members) * loss.y.size > _MOST_CELLS or (ways := loss.free_ways()) is None:
        return None
    if not ways.any() or not len(members):
        return False
    from scipy.optimize import linprog

    rows: Matrix = working.dense().T
    if loss.redundant_outputs:
        # Each output is measured from one that stays level.
        table = rows.reshape(*ways.shape, -1)
        rows = (table - table[ways.argmax(axis=0), np.arange(ways.shape[1])]).reshape(rows.shape)
    ways, sizes = ways.ravel(), np.abs(rows).max(axis=0)
    rows = rows / np.where(sizes > 0, sizes, 1.0)
    gains, level = rows[ways != 0] * ways[ways != 0, None], rows[ways == 0]
    box = np.isinf(problem.penalty.limits[:, members]).T * [-1.0, 1.0]
    best = linprog(
        -gains.sum(axis=0), -gains, np.zeros(len(gains)), level, np.zeros(len(level)), box
    )
    if best.status != 0:
        return None
    # The program's own tolerance lets a row go slightly the wrong way.
    slip = max(-(gains @ best.x).min(), np.abs(level @ best.x).max(initial=0.0))
    return False if -best.fun < 1e-9 else True if slip < -1e-9 * best.fun else None
