"""Telling a solution from a point on the way to infinity, as with separable classes."""

import numpy as np

from penreg.arrays import Matrix

# A direction with less than this share of its first curvature no longer holds a coefficient.
VANISHED = 1e-11


def has_vanished(hessian: Matrix, first: Matrix) -> bool:
    """Say whether some direction has lost all the curvature that it had in the `first` Hessian."""
    scale = np.sqrt(np.maximum(first.diagonal(), np.finfo(float).tiny))
    sizes, directions = np.linalg.eigh(first / np.outer(scale, scale))
    real = sizes > 1e-10 * sizes.max(initial=0.0)
    basis = directions[:, real] / np.sqrt(sizes[real]) / scale[:, None]
    return bool(np.any(np.linalg.eigvalsh(basis.T @ hessian @ basis) < VANISHED))
