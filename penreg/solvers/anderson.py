"""Anderson acceleration of a fixed-point iteration."""

import numpy as np

from penreg.arrays import Vector
from penreg.kernels.mixing import mix

_MEMORY = 6


class Anderson:
    """Mixes the last few outputs of a map so that their residuals nearly cancel.

    Where a nonconvex problem loses a local solution, the iteration drifts slowly away and the
    extrapolation points back. With `forwards_only`, such a step is reflected.
    """

    def __init__(self, *, forwards_only: bool) -> None:
        self._forwards_only = forwards_only
        self._outputs = self._residuals = np.zeros((0, 0))
        self._input, self._count = np.zeros(0), 0

    def mix(self, output: Vector, residual: Vector) -> Vector:
        """Record the map's output at the last input, and return the next input."""
        if not self._count:
            self._outputs = np.empty((_MEMORY, len(output)))
            self._residuals = np.empty((_MEMORY, len(residual)))
        last, self._count, mixed = self._count % _MEMORY, self._count + 1, output
        self._outputs[last], self._residuals[last] = output, residual
        if self._count > 1:
            mixed = np.empty(len(output))
            mix(self._outputs, self._residuals, min(self._count, _MEMORY), last, mixed)
            if self._forwards_only and (mixed - self._input) @ (output - self._input) < 0:
                mixed = 2 * self._input - mixed
        self._input = mixed
        return mixed
