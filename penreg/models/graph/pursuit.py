"""Greedy likelihood pursuit for the graphical lasso (Luo 2009, chapter 4)."""

import math

import numpy as np

from penreg.arrays import Matrix, Vector
from penreg.kernels.pursuit import plane_steps
from penreg.models.graph.problem import inverted, violation

# Under this Newton decrement, a full step is safe and leaves little to gain on its plane.
_NEAR = 0.05


def pursue(
    sample: Matrix, levels: Matrix, precision: Matrix, slack: float, most_steps: int
) -> tuple[Matrix, Vector]:
    """Return the precision, and the objective at the start and after each step.

    A step minimizes over the matrix's scale and one entry, chosen by a quadratic approximation.
    """
    i, j = np.nonzero(np.triu(np.isfinite(levels)))
    copies, objectives = np.where(i == j, 1.0, 2.0), []
    level, steps, chosen = copies * levels[i, j], np.empty((3, len(i))), None
    while True:
        (covariance, log_det), beta = inverted(precision), precision[i, j]
        if chosen is None:
            objectives.append(float((sample * precision).sum() - log_det + level @ np.abs(beta)))
            if (
                len(objectives) > most_steps
                or violation(sample, levels, precision, covariance) <= slack
            ):
                return precision, np.array(objectives)
        variances, fitted = covariance.diagonal(), copies * covariance[i, j]
        squares = copies**2 / 2 * (variances[i] * variances[j] + covariance[i, j] ** 2)
        plane_steps(
            beta, fitted - copies * sample[i, j], fitted, squares, level, True, np.inf, steps
        )
        k = int(steps[2].argmax()) if chosen is None else chosen
        delta, value = steps[:2, k]
        move = value - (1 + delta) * beta[k]
        curvature = delta**2 * len(sample) + 2 * delta * move * fitted[k] + move**2 * squares[k]
        decrement = math.sqrt(max(curvature, 0))
        # log det is self-concordant, so this damped Newton step descends and stays definite.
        share, chosen = (1.0, None) if decrement < _NEAR else (1 / (1 + decrement), k)
        precision = (1 + share * delta) * precision
        precision[i[k], j[k]] = precision[j[k], i[k]] = (1 - share) * beta[k] + share * value
