"""Relabelling components, to undo label switching between fits."""

import numpy as np

from penreg.arrays import Indices, Matrix
from penreg.models.mixture.problem import Mixture, Parameters


def matching(mixture: Mixture, reference: Matrix, parameters: Parameters) -> Indices:
    """Return the order of the components whose posteriors are nearest to the `reference` ones."""
    from scipy.optimize import linear_sum_assignment

    overlaps = (reference * mixture.weights) @ mixture.posterior(parameters).T
    return linear_sum_assignment(overlaps, maximize=True)[1]


def by_share(parameters: Parameters) -> Indices:
    """Return the order that puts the largest component first."""
    return np.argsort(-parameters.shares, kind="stable")
