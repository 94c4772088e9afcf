"""Starting values and held-out means, under a link that bounds the feasible η."""

import numpy as np

from penreg.arrays import Vector
from penreg.losses.base import Loss


def held_out_floor(y: Vector, mean: float) -> Vector:
    """Return the floor on held-out means, under a link whose mean can reach zero.

    Held-out rows often cross that edge, and without a floor one of them would determine lam.
    """
    return 0.1 * np.minimum(y, mean)


def feasible_intercept(loss: Loss, typical: float, offset: Vector) -> float:
    """Return an intercept that puts η near `typical`, and keeps every mean feasible."""
    centred, low, high = typical - float(loss.weights @ offset), offset.min(), offset.max()
    starts = [centred, typical - low, typical - high, (sum(loss.edges) - low - high) / 2]
    valid = (
        one
        for one in starts
        if np.isfinite(one)
        and not loss.on_edge(offset + one).any()
        and np.isfinite(loss.value(offset + one))
    )
    return float(next(valid, centred))
