"""Telling a solution from a point on the way to infinity, as with separable classes."""

import numpy as np

from penreg.arrays import Matrix, Vector

# Rows with less than this share of the mean curvature no longer hold a coefficient in place.
_VANISHED = 1e-11


def has_lost_rows(curvature: Vector, weights: Vector) -> bool:
    """Say whether some rows are fitted at the very edge of what the family allows."""
    return bool(np.any(curvature < _VANISHED * curvature.sum() * weights))


def is_adrift(block: Matrix, curvature: Vector, weights: Vector) -> bool:
    """Say whether some combination of the rows of `block` changes η only where it is lost."""
    sizes, directions = np.linalg.eigh((block * weights) @ block.T)
    real = sizes > 1e-10 * sizes.max(initial=0.0)
    unit_block = (directions[:, real] / np.sqrt(sizes[real])).T @ block
    curvatures = np.linalg.eigvalsh((unit_block * curvature) @ unit_block.T)
    return bool(np.any(curvatures < _VANISHED * curvature.sum()))
