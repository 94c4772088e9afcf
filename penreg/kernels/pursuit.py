"""Greedy pursuit on a quadratic: rescale the fit by 1 + δ, and move one coefficient."""

import math

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.kernels.jit import inner, kernel
from penreg.kernels.vectors import subtract_row

SOLVED, PAUSED = -1, -2


@inner
def _move(
    start: float, score: float, level: float, square: float, delta: float, shared: float
) -> tuple[float, float]:
    """Return the best value of a coefficient at a given δ, and the decrease in the objective."""
    z = score - shared * delta
    sign = math.copysign(1.0, z + square * start)
    step = (z - sign * level) / square
    if sign * (start + step) <= 0:
        step = -start
    # This form avoids cancellation when the gain is tiny.
    gain = step * (z - sign * level - square * step / 2) + level * (abs(start) - sign * start)
    return start + step, gain


@inner
def _plane(
    start: float,
    score: float,
    level: float,
    square: float,
    slope: float,
    curvature: float,
    shared: float,
    most: float,
) -> tuple[float, float, float]:
    """Solve the lasso in two dimensions; return δ, the coefficient and the gain.

    Along δ in [−1, `most`] the objective falls at the rate `slope`, with this `curvature`.
    """
    delta, determinant = 0.0, curvature * square - shared * shared
    if curvature > 0:
        delta = (slope + shared * start) / curvature
        z = score - shared * delta + square * start
        if abs(z) > level:
            excess = score - math.copysign(level, z)
            # With parallel columns the objective is linear along their difference.
            floor = 1e-12 * curvature * square
            delta = (slope * square - shared * excess) / max(determinant, floor)
        delta = min(max(delta, -1.0), most)
    value, gain = _move(start, score, level, square, delta, shared)
    gain += delta * (slope - curvature * delta / 2)
    alone, gain_alone = _move(start, score, level, square, 0.0, 0.0)
    return (delta, value, gain) if gain > gain_alone else (0.0, alone, gain_alone)


@kernel
def plane_steps(
    beta: Vector,
    score: Vector,
    fitted: Vector,
    squares: Vector,
    level: Vector,
    exact: bool,
    most: float,
    steps: Matrix,
) -> None:
    """Fill `steps` with each coefficient's best δ, its value after that step, and the gain.

    `fitted` is the Hessian times `beta`, and `squares` its diagonal. If `exact`, the coefficient's
    own part of the fit is not rescaled, so that the norm of the result is exact.
    """
    slope = curvature = 0.0
    for j in range(len(beta)):
        slope += beta[j] * (score[j] - math.copysign(level[j], beta[j]))
        curvature += beta[j] * fitted[j]
    for j in range(len(beta)):
        own = beta[j] if exact else 0.0
        shared = fitted[j] - own * squares[j]
        rest = curvature - own * (fitted[j] + shared)
        delta, value, gain = _plane(
            own,
            score[j],
            level[j],
            squares[j],
            slope - own * (score[j] - math.copysign(level[j], own)),
            rest if rest > 1e-12 * curvature else 0.0,
            shared,
            most,
        )
        steps[0, j], steps[1, j], steps[2, j] = delta, value + (1 + delta) * (beta[j] - own), gain


@kernel
def pursue(
    rows: Matrix,
    slots: Indices,
    beta: Vector,
    score: Vector,
    fitted: Vector,
    squares: Vector,
    level: Vector,
    exact: bool,
    most: float,
    by_correlation: bool,
    hybrid: bool,
    slack: float,
    gains: Vector,
) -> tuple[int, int]:
    """Take a step for each of `gains`; return how many, and a status or a column that is needed.

    Row ``slots[j]`` of `rows` is column j's row of the Hessian, unless that slot is negative.
    """
    width = len(beta)
    steps = np.empty((3, width))
    for count in range(len(gains)):
        worst = 0.0
        for j in range(width):
            excess = abs(score[j] - np.sign(beta[j]) * level[j]) - level[j] * (beta[j] == 0)
            worst = max(worst, excess)
        if worst <= slack:
            return count, SOLVED
        plane_steps(beta, score, fitted, squares, level, exact, most, steps)
        chosen, best = 0, -math.inf
        for j in range(width):
            merit = abs(score[j]) / level[j] if by_correlation else steps[2, j]
            if merit > best:
                chosen, best = j, merit
        if slots[chosen] < 0:
            return count, chosen
        delta, value, gains[count] = steps[0, chosen], steps[1, chosen], steps[2, chosen]
        for j in range(width):
            score[j] -= delta * fitted[j]
            fitted[j] += delta * fitted[j]
            beta[j] += delta * beta[j]
        for turn in range(1 + width * hybrid):
            j = turn - 1 if turn else chosen
            if turn:
                if beta[j] == 0:
                    continue
                value, gain = _move(beta[j], score[j], level[j], squares[j], 0.0, 0.0)
                gains[count] += gain
            subtract_row(score, value - beta[j], rows, slots[j], 0, width)
            subtract_row(fitted, beta[j] - value, rows, slots[j], 0, width)
            beta[j] = value
    return len(gains), PAUSED
