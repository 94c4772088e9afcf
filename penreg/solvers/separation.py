"""Whether a loss has a recession direction, along which it decreases indefinitely.

That is a question of signs alone, which a linear program decides. So the answer holds where some
rows are too light, or some values too large, for the size of the gradient to tell.
"""

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.losses import Loss
from penreg.solvers.problem import Problem

# Beyond this many coefficients, the program costs far more than the fit.
MOST_COEFFICIENTS = 200
_MOST_ROUNDS = 50
# Values that differ by under this fraction of their size are tied.
_TIED = 1e-13
_TOLERANCE = 1e-9


def separates_completely(loss: Loss, change: Vector) -> bool:
    """Return whether a change in η gives complete, and not only quasi-complete, separation."""
    if (pairs := loss.recession_pairs(change)) is None:
        return False
    higher, lower = np.append(change, 0.0)[pairs[:, pairs[0] != pairs[1]]]
    return bool(len(higher) and np.all(higher > lower))


def has_recession_direction(problem: Problem, members: Indices) -> bool | None:
    """Return whether some coefficients have one within their bounds, or None if unknown."""
    loss = problem.loss
    if (pairs := loss.recession_pairs()) is None:
        return None
    if not len(members) or not pairs.size:
        return False
    if len(members) > MOST_COEFFICIENTS or not problem.columns.can_fill(len(members)):
        return None
    rows = _design(problem, members)
    constraints = _differences(rows[pairs[0]], rows[pairs[1]])
    # In these units one huge value dwarfs neither its column nor, once rows are scaled, the rest.
    sizes = np.array([_typical(column) for column in constraints.T])
    constraints = _unit_rows(constraints / sizes)
    gain, batch = constraints.sum(axis=0), 200 + 4 * len(members)
    box = np.isinf(problem.penalty.limits[:, members]).T * [-1.0, 1.0]
    # Constraint generation: few are active, so start with some and add the violated ones.
    kept = constraints[:: 1 + len(constraints) // batch]
    for _ in range(_MOST_ROUNDS):
        if (direction := _best_direction(gain, kept, box)) is None:
            return None
        if gain @ direction < _TOLERANCE:
            return False
        pairs = loss.recession_pairs(rows[:-1] @ (direction / sizes))
        assert pairs is not None
        constraints = _unit_rows(_differences(rows[pairs[0]], rows[pairs[1]]) / sizes)
        gaps = constraints @ direction
        if np.all(gaps >= -_TOLERANCE * (np.abs(constraints) @ np.abs(direction))):
            return True
        if gaps.min() > -_TOLERANCE:
            return None
        kept = np.vstack([kept, constraints[np.argsort(gaps)[: min(batch, (gaps < 0).sum())]]])
    return None


def _design(problem: Problem, members: Indices) -> Matrix:
    """Return what each coefficient adds to each place in η, and a last row of zeros."""
    columns, count = problem.columns, problem.loss.outputs
    places, outputs = np.divmod(members, count)
    values = columns.uncentred(places)
    if np.count_nonzero(places == columns.p) == count:
        # Unlike the mean, the median costs the ordinary values no precision.
        medians = np.quantile(values, 0.5, axis=1, method="lower") * (places < columns.p)
        values = _differences(values, medians[:, None])
    rows = np.zeros((count * columns.n + 1, len(members)))
    for j, output in enumerate(outputs):
        rows[output * columns.n :][: columns.n, j] = values[j]
    return rows


def _differences(first: Matrix, second: Matrix) -> Matrix:
    differences = first - second
    return np.where(np.abs(differences) > _TIED * np.abs(second), differences, 0.0)


def _typical(values: Vector) -> float:
    sizes = np.abs(values[values != 0])
    return float(np.quantile(sizes, 0.5, method="lower")) if len(sizes) else 1.0


def _unit_rows(rows: Matrix) -> Matrix:
    sizes = np.abs(rows).max(axis=1, keepdims=True)
    return rows / np.where(sizes > 0, sizes, 1.0)


def _best_direction(gain: Vector, constraints: Matrix, box: Matrix) -> Vector | None:
    from scipy.optimize import linprog

    options = {"primal_feasibility_tolerance": _TOLERANCE / 10}
    best = linprog(-gain, -constraints, np.zeros(len(constraints)), bounds=box, options=options)
    return None if best.status else np.where(np.abs(best.x) > _TOLERANCE / 100, best.x, 0.0)
