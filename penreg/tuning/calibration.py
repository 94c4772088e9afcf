"""The calibration slope (Cox 1958): the response regressed on its predicted linear predictor."""

import numpy as np

from penreg.arrays import Vector
from penreg.losses import Loss

_MOST_STEPS, _MOST_HALVINGS = 50, 30


def calibration_slope(loss: Loss, eta: Vector, offset: Vector) -> float:
    """Return the slope, or NaN if the predictions are constant or separate the response."""
    own = eta - offset
    centred = own - loss.weights @ own
    spread = float(np.sqrt(loss.weights @ centred**2))
    if not spread > 1e-12 * np.abs(eta).max() or loss.degenerate():
        return np.nan
    rows = np.array([centred / spread, *[np.ones(len(eta))] * loss.has_intercept])
    slope, eta = spread, loss.inside(eta)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            hessian = (rows * loss.curvature(eta)) @ rows.T
            if (coupling := loss.coupling(eta)) is not None:
                shared = coupling(rows, np.zeros(len(rows), dtype=np.intp))
                hessian -= shared @ shared.T
            if not np.linalg.det(hessian) > 0:
                break
            step = np.linalg.solve(hessian, rows @ loss.residual(eta))
            if loss.quadratic or np.abs(step).max() < 1e-8 * max(spread, loss.unit):
                return float((slope + step[0]) / spread)
            value = loss.value(eta) * (1 + 1e-13)
            for _ in range(_MOST_HALVINGS):
                if loss.value(eta + step @ rows) <= value:
                    break
                step /= 2
            slope, eta = slope + step[0], eta + step @ rows
    return np.nan
