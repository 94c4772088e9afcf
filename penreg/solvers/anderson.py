"""Anderson acceleration of a fixed-point iteration."""

import numpy as np

from penreg.arrays import Vector

_MEMORY = 6


class Anderson:
    """Mixes the last few outputs of a map so that their residuals nearly cancel.

    Where a nonconvex problem loses a local solution, the iteration crawls away from the place
    and mixing points back to it. With `forwards_only`, such a step is taken the other way.
    """

    def __init__(self, *, forwards_only: bool) -> None:
        self._forwards_only = forwards_only
        self._outputs: list[Vector] = []
        self._residuals: list[Vector] = []
        self._input = np.zeros(0)

    def mix(self, output: Vector, residual: Vector) -> Vector:
        """Record the map's output at the last input, and return the next input."""
        self._outputs = [*self._outputs[1 - _MEMORY :], output]
        self._residuals = [*self._residuals[1 - _MEMORY :], residual]
        mixed = output
        if len(self._outputs) > 1:
            changes = np.array(self._residuals[:-1]) - residual
            products = changes @ changes.T
            products.flat[:: len(products) + 1] = products.diagonal() * (1 + 1e-10) + 1e-300
            weights = np.linalg.solve(products, -(changes @ residual))
            mixed = output + weights @ (np.array(self._outputs[:-1]) - output)
            if self._forwards_only and (mixed - self._input) @ (output - self._input) < 0:
                mixed = 2 * self._input - mixed
        self._input = mixed
        return mixed
