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
class AugmentedLagrangian:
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
    rho: Vector
    multipliers: Vector

    def at(self, change: Vector) -> tuple[Vector, Vector, Mask]:
        """Return minus the Lagrangian's gradient in each row, the copies, and those on a limit."""
        own, rho, multipliers = self.curvature, self.rho, self.multipliers
        free = (self.residual - multipliers + rho * change) / (own + rho)
        z = np.minimum(np.maximum(free, self.lower), self.upper)
        active = z != free
        slopes = np.where(
            active,
            multipliers + rho * (z - change),
            (rho * (self.residual - own * change) + own * multipliers) / (own + rho),
        )
        return slopes, z, active

    def curvatures(self, active: Mask) -> Vector:
        """Return the Lagrangian's curvature in each row."""
        share = self.curvature / (self.curvature + self.rho)
        return self.rho * np.where(active, 1.0, share)

    def step_length(self, change: Vector, move: Vector, rise: float) -> float:
        """Return the exact line search's step along `move`, for a linear `rise` in the penalty."""
        if rise >= self.at(change)[0] @ move:
            return 1.0
        low, high, length = 0.0, 1.0, 1.0
        for _ in range(60):
            slopes, _, active = self.at(change + length * move)
            slope = rise - float(slopes @ move)
            low, high = (length, high) if slope <= 0 else (low, length)
            step = slope / float(self.curvatures(active) @ move**2)
            if low == 1 or abs(step) <= 1e-12 * length:
                break
            length = length - step if low < length - step < high else (low + high) / 2
        return length


def minimize_within(
    lagrangian: AugmentedLagrangian,
    working: WorkingSet,
    beta: Vector,
    minimize: Callable[[Vector | None, Vector, Vector], Vector],
    penalty: Callable[[Vector], float],
) -> Vector:
    """Return the minimum, going from `beta`. The rows' multipliers end as those that hold there.

    `minimize` solves the penalized quadratic that has a curvature in η (None for the last one), and
    at some coefficients a residual.
    """
    change, factored, last_gap = np.zeros(len(lagrangian.residual)), None, np.inf
    max_rho = _MOST_GROWTH * lagrangian.rho[0]
    for _ in range(_MOST_ROUNDS):
        slopes, _, active = lagrangian.at(change)
        curvatures = lagrangian.curvatures(active)
        same = factored is not None and np.array_equal(active, factored)
        target, factored = minimize(None if same else curvatures, beta, slopes), active
        move = working.times(target - beta)
        reached, z, active = lagrangian.at(change + move)
        error = np.abs(reached - slopes + curvatures * move)
        if np.any((active != factored) & (error > lagrangian.rho * lagrangian.precision / 100)):
            length = lagrangian.step_length(change, move, penalty(target) - penalty(beta))
            beta, change = beta + length * (target - beta), change + length * move
            continue
        beta, change, lagrangian.multipliers = target, change + move, reached
        room = np.minimum(z - lagrangian.lower, lagrangian.upper - z)
        allowed = lagrangian.precision + 1e-3 * np.minimum(room, np.abs(change))
        gap = float((np.abs(z - change) / allowed).max())
        if not gap > 1 or (gap > 0.9 * last_gap and lagrangian.rho[0] >= max_rho):
            break
        if gap > 0.1 * last_gap and lagrangian.rho[0] < max_rho:
            lagrangian.rho, factored = 10 * lagrangian.rho, None
        last_gap = gap
    return beta
