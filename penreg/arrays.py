"""The kinds of array that the package passes around."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]

EPS = float(np.finfo(np.float64).eps)


def ranks(values: Vector) -> Indices:
    """Return each value's place among the distinct ones. Rounding errors do not break ties."""
    order, numbers = np.argsort(values), np.zeros(len(values), dtype=np.intp)
    numbers[order[1:]] = np.cumsum(np.diff(values[order]) > 16 * EPS * np.abs(values).max())
    return numbers
