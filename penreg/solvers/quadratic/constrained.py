"""A penalized quadratic in η with limits on each row's change, by the method of multipliers.

Variable splitting gives each row's change Δ a copy z within the limits, and an augmented Lagrangian
enforces z = Δ. Minimizing over z leaves an ordinary penalized quadratic, whose curvature in a row
is at most the penalty parameter ρ. So it also serves rows so near an edge that their own curvature
would make the Hessian ill conditioned.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from penreg.arrays import Mask, Vector
from penreg.solvers.matrix.working_set import WorkingSet

_MOST_ROUNDS = 200
# ρ grows, by up to this factor in all, while the multipliers converge slowly.
_MOST_GROWTH = 1e4


@dataclass(eq=False)
class Rows:
    """Each row's ``curvature·Δ²/2 − residual·Δ``, for Δ between `lower` and `upper`.

    Attributes
    ----------
    multipliers : Minus each row's gradient at the solution, including its constraints' multipliers.
    precision : The feasibility tolerance of each row.
    """

    residual: Vector
    curvature: Vector
    lower: Vector
    upper: Vector
    precision: Vector
    stiffness: Vector
    multipliers: Vector

    def at(self, change: Vector) -> tuple[Vector, Vector, Mask]:
        """Return minus the Lagrangian's gradient in each row, the copies, and those on a limit."""
        own, stiffness, guess = self.curvature, self.stiffness, self.multipliers
        free = (self.residual - guess + stiffness * change) / (own + stiffness)
        copies = np.minimum(np.maximum(free, self.lower), self.upper)
        held = copies != free
        slopes = np.where(
            held,
            guess + stiffness * (copies - change),
            (stiffness * (self.residual - own * change) + own * guess) / (own + stiffness),
        )
        return slopes, copies, held

    def bends(self, held: Mask) -> Vector:
        """Return the Lagrangian's curvature in each row."""
        share = self.curvature / (self.curvature + self.stiffness)
        return self.stiffness * np.where(held, 1.0, share)

    def step_length(self, change: Vector, move: Vector, rise: float) -> float:
        """Return the exact line search's step along `move`, for a linear `rise` in the penalty."""
        if rise >= self.at(change)[0] @ move:
            return 1.0
        low, high, length = 0.0, 1.0, 1.0
        for _ in range(60):
            slopes, _, held = self.at(change + length * move)
            slope = rise - float(slopes @ move)
            low, high = (length, high) if slope <= 0 else (low, length)
            step = slope / float(self.bends(held) @ move**2)
            if low == 1 or abs(step) <= 1e-12 * length:
                break
            length = length - step if low < length - step < high else (low + high) / 2
        return length


def minimize_within(
    rows: Rows,
    working: WorkingSet,
    beta: Vector,
    minimize: Callable[[Vector | None, Vector, Vector], Vector],
    penalty: Callable[[Vector], float],
) -> Vector:
    """Return the minimum, going from `beta`. The rows' multipliers end as those that hold there.

    `minimize` solves the penalized quadratic that has a curvature in η (None for the last one), and
    at some coefficients a residual.
    """
    change, factored, last_gap = np.zeros(len(rows.residual)), None, np.inf
    stiffest = _MOST_GROWTH * rows.stiffness[0]
    for _ in range(_MOST_ROUNDS):
        slopes, _, held = rows.at(change)
        bends, same = rows.bends(held), factored is not None and np.array_equal(held, factored)
        target, factored = minimize(None if same else bends, beta, slopes), held
        move = working.times(target - beta)
        reached, copies, held = rows.at(change + move)
        if not np.array_equal(held, factored) and np.any(
            (held != factored)
            & (np.abs(reached - slopes + bends * move) > rows.stiffness * rows.precision / 100)
        ):
            length = rows.step_length(change, move, penalty(target) - penalty(beta))
            beta, change = beta + length * (target - beta), change + length * move
            continue
        beta, change, rows.multipliers = target, change + move, reached
        room = np.minimum(copies - rows.lower, rows.upper - copies)
        allowed = rows.precision + 1e-3 * np.minimum(room, np.abs(change))
        gap = float((np.abs(copies - change) / allowed).max())
        if not gap > 1 or (gap > 0.9 * last_gap and rows.stiffness[0] >= stiffest):
            break
        if gap > 0.1 * last_gap and rows.stiffness[0] < stiffest:
            rows.stiffness, factored = 10 * rows.stiffness, None
        last_gap = gap
    return beta
