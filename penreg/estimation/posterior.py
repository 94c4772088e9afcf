"""The E-step of any finite mixture."""

import numpy as np

from penreg.arrays import Matrix, Vector
from penreg.losses.base import Loss


def mix(log_joint: Matrix) -> tuple[Matrix, Vector]:
    """Return each component's posterior and the log of the mixture's density, for every row."""
    top = log_joint.max(axis=0)
    # The floor keeps numbers that are too small to matter from slowing the processor.
    posterior = np.exp(np.maximum(log_joint - top, -300.0))
    total = posterior.sum(axis=0)
    posterior /= total
    return posterior, top + np.log(total)


def precision_of(loss: Loss) -> Vector:
    """Return what multiplies the unit deviance within one observation's log-density."""
    return loss.trials if loss.repeats else loss.mass


def log_joint(
    deviances: Matrix, precision: Vector, sigmas: Vector, shares: Vector | float = 1.0
) -> Matrix:
    """Return log(πₖ·fₖ) from the unit deviances, up to a constant for each row."""
    return np.log(shares / sigmas)[:, None] - deviances * precision * (0.5 / sigmas**2)[:, None]
