"""The kinds of array that the package passes around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]

EPS = float(np.finfo(np.float64).eps)
# The relative error of a matrix that was computed in single precision.
SINGLE_ROUNDING = 1e-6


def is_symmetric(matrix: Matrix) -> bool:
    """Say whether a square matrix equals its transpose, up to rounding in single precision."""
    roots = np.sqrt(np.abs(np.nan_to_num(matrix.diagonal(), posinf=0.0)))
    slack = SINGLE_ROUNDING * np.outer(roots, roots)
    with np.errstate(invalid="ignore"):
        close = np.abs(matrix - matrix.T) <= np.maximum(slack, SINGLE_ROUNDING * np.abs(matrix))
    return bool(np.all((matrix == matrix.T) | (close & np.isfinite(matrix))))


def ranks(values: Vector) -> Indices:
    """Return each value's place among the distinct ones. Rounding errors do not break ties."""
    order, numbers = np.argsort(values), np.zeros(len(values), dtype=np.intp)
    numbers[order[1:]] = np.cumsum(np.diff(values[order]) > 16 * EPS * np.abs(values).max())
    return numbers


def weighted_quantiles(values: Vector, weights: Vector, levels: Any) -> Vector:
    """Return quantiles as of repeated values: where a level falls between two, their midpoint."""
    if weights.min() == weights.max():
        return np.quantile(values, levels, method="averaged_inverted_cdf")
    order = np.argsort(values)
    shares = np.cumsum(weights[order]) / weights.sum()
    sides = shares.searchsorted(np.add.outer([-1e-11, 1e-11], levels))
    return np.asarray(values[order[sides.clip(max=len(order) - 1)]].mean(axis=0))
