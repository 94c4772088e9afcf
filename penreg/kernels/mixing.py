"""The least squares step of Anderson acceleration."""

import numpy as np

from penreg.arrays import Matrix, Vector
from penreg.kernels.jit import deferred, in_numpy
from penreg.kernels.vectors import row_dot


def _mix(outputs: Matrix, residuals: Matrix, count: int, last: int, mixed: Vector) -> None:
    changes = residuals[:count] - residuals[last]
    system = changes @ changes.T
    system.flat[:: count + 1] = system.diagonal() * (1 + 1e-10) + 1e-300
    weights = np.linalg.solve(system, -changes @ residuals[last])
    mixed[:] = outputs[last] + weights @ (outputs[:count] - outputs[last])


@deferred
@in_numpy(_mix)
def mix(outputs: Matrix, residuals: Matrix, count: int, last: int, mixed: Vector) -> None:
    """Combine the first `count` outputs with affine weights that minimize the residual."""
    length = residuals.shape[1]
    changes, system = np.empty((count, length)), np.empty((count, count + 1))
    for a in range(count):
        for j in range(length):
            changes[a, j] = residuals[a, j] - residuals[last, j]
        for b in range(a + 1):
            system[a, b] = system[b, a] = row_dot(changes, a, changes[b], 0, length)
        system[a, a] = system[a, a] * (1 + 1e-10) + 1e-300
        system[a, count] = -row_dot(changes, a, residuals[last], 0, length)
    for a in range(count):
        for b in range(count):
            ratio = system[b, a] / system[a, a] if b != a else 0.0
            for c in range(count + 1):
                system[b, c] -= ratio * system[a, c]
    for j in range(len(mixed)):
        mixed[j] = outputs[last, j]
    for a in range(count):
        weight = system[a, count] / system[a, a]
        for j in range(len(mixed) if a != last else 0):
            mixed[j] += weight * (outputs[a, j] - outputs[last, j])
