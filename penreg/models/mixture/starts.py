"""Starting values for EM: a weight in every row for each component."""

import numpy as np

from penreg.arrays import Indices, Matrix
from penreg.models.mixture.problem import Mixture, Parameters


def _softened(labels: Indices, count: int) -> Matrix:
    return np.where(labels == np.arange(count)[:, None], 0.9, 0.1 / max(count - 1, 1))


def random_start(mixture: Mixture, count: int, number: int, rng: np.random.Generator) -> Matrix:
    """Return the weights of the start with this number. The kinds alternate."""
    return mixture.units.by_row(_of_units(mixture, count, number, rng))


def _of_units(mixture: Mixture, count: int, number: int, rng: np.random.Generator) -> Matrix:
    single, units, n = mixture.single, mixture.units, len(mixture.units.counts)
    if number == 0:
        # Bands of the response suit components that differ in level.
        means = units.sums(single.loss.residual(single.offset)) / units.sums(single.loss.weights)
        order = np.argsort(means, kind="stable")
        return _softened(np.argsort(order) * count // n, count)
    if number % 2:
        return _softened(rng.integers(count, size=n), count)
    # Small subsets differ far more than the parts of a large sample do.
    least = min(2 * int(single.allowed.sum()) + 2, n // count, 40)
    least = max(least * n // len(mixture.copies), 1)
    size = int(least * (n / count / max(least, 1)) ** (rng.random() / 2)) or 1
    weights = np.full((count, n), 0.01 * size / n)
    for row in weights:
        row[rng.choice(n, size, replace=False)] = 1
    return weights / (count * weights.mean(axis=1, keepdims=True))


def split_start(
    mixture: Mixture, parameters: Parameters, which: int, rng: np.random.Generator
) -> Matrix:
    """Return the posteriors of a fit, with one component's rows split at random in two."""
    posterior = mixture.posterior(parameters)
    sides = _softened(rng.integers(2, size=len(mixture.units.counts)), 2)
    halves = mixture.units.by_row(sides) * posterior[which]
    return np.vstack([np.delete(posterior, which, axis=0), halves])
