"""The limit on the size of a selected subset."""

import math

from penreg.solvers.problem import Problem


def most_columns(problem: Problem, given: int | None) -> int:
    """Return the most columns that a search may select beside the free ones.

    With many columns, some noise variable always gains more than a criterion's penalty for it.
    So there the default is n/log n, as in sure independence screening.
    """
    n, free = problem.loss.sample_size, int(problem.free.sum())
    room = max(min(int(n), problem.columns.n) - free - problem.loss.estimates_scale, 0)
    if given is not None:
        return min(given, room)
    high_dimensional = problem.allowed.sum() > 0.75 * n
    return min(math.ceil(n / math.log(max(n, 3))), room) if high_dimensional else room
