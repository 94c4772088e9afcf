"""Many small unpenalized fits at once, by Newton's method."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.losses import Binomial, Loss, Poisson

_MOST_STEPS, _HALVINGS = 100, 30
# A trust region: no step moves a linear predictor by more than this, however flat the loss seems.
_LONGEST_STEP = 20.0


@dataclass(frozen=True, eq=False)
class Batch:
    """Fits whose columns are the rows of `shared`, and then the rows of one slice of `own`.

    Attributes
    ----------
    floor : A negligible decrease in the loss.
    fixed : For each fit, the coefficients that stay at their start.
    """

    loss: Loss
    offset: Vector
    shared: Matrix
    own: Matrix
    floor: float
    fixed: Mask | None = None

    @property
    def separating(self) -> float:
        """A loss below this implies complete separation."""
        return math.log(2) * float(self.loss.weights.min()) if self.loss.separable() else 0.0

    def losses(self, eta: Matrix) -> Vector:
        """Return the loss of each row of `eta`; infinity where it has none."""
        with np.errstate(all="ignore"):
            values = self.loss.unit_deviance(eta) @ self.loss.weights / 2
        return np.where(np.isnan(values), np.inf, values)

    def minimize(self, start: Matrix, incumbent: float | None = None) -> tuple[Vector, Matrix]:
        """Return each fit's least loss and its coefficients, from one start or a start for each.

        `start` covers the shared columns. Where classes separate, the loss is its infimum. Given
        an `incumbent` loss, a fit is abandoned once it can beat neither that nor the other fits.
        """
        count, width = self.own.shape[:2]
        thetas = np.zeros((count, len(self.shared) + width))
        thetas[:, : len(self.shared)] = start
        eta = self.offset + np.atleast_2d(start) @ self.shared
        values, pending = self.losses(eta) * np.ones(count), np.arange(count)
        for _ in range(_MOST_STEPS):
            steps, changes, decrements = self._newton_steps(eta, pending)
            eta, longest = np.broadcast_to(eta, changes.shape), np.abs(changes).max(axis=1)
            keep = decrements > 1e-12 * values[pending] + self.floor
            if incumbent is not None and type(self.loss) in (Binomial, Poisson):
                leader = (values[pending] - decrements / 2).argmin()
                stepped = float(self.losses(eta[leader] + changes[leader]))
                incumbent = min(incumbent, values.min(), stepped)
                # A step within 1 in every η leads to valid means whose scores are all zero. By
                # duality, the loss can then fall by no more than the decrement.
                can_win = values[pending] - decrements <= incumbent + 1e3 * self.floor
                keep &= (longest > 1) | can_win
            if incumbent is not None and min(incumbent, values.min()) < self.separating:
                # That fit's loss falls to zero, and none can do better.
                keep &= values[pending] < min(self.separating, values.min() * (1 + 1e-9))
            pending, eta, steps, changes = pending[keep], eta[keep], steps[keep], changes[keep]
            step_sizes = np.ones(len(pending))
            if not self.loss.quadratic:
                step_sizes = np.minimum(1, _LONGEST_STEP * self.loss.unit / longest[keep])
            moved = self._line_search(eta, changes, step_sizes, values, pending)
            thetas[pending[moved]] += step_sizes[moved, None] * steps[moved]
            pending, eta = pending[moved], eta[moved]
            if not len(pending):
                break
        return values, thetas

    def _newton_steps(self, eta: Matrix, fits: Indices) -> tuple[Matrix, Matrix, Vector]:
        """Return the steps, what they add to η, and their squared Newton decrements.

        One row of `eta` serves all the fits, which then share most of their Hessian.
        """
        shared, own, k = self.shared, self.own[fits], len(self.shared)
        residuals, curvatures = self.loss.residual(eta), np.atleast_2d(self.loss.curvature(eta))
        scores, own_scores = (residuals @ shared.T)[..., None], own @ residuals[..., None]
        hessians, weighted = self._shared_hessians(curvatures), own * curvatures[:, None]
        if self.fixed is not None:
            free = ~self.fixed[fits, :, None]
            scores, hessians = scores * free, hessians * (free & free.transpose(0, 2, 1))
        # The shared coefficients are eliminated, which leaves a small system in each fit's own.
        inverses = np.linalg.inv(_ridged(hessians))
        cross = (weighted.reshape(-1, own.shape[2]) @ shared.T).reshape(*own.shape[:2], k)
        follow = cross @ inverses
        rest = _ridged(weighted @ own.transpose(0, 2, 1)) - follow @ cross.transpose(0, 2, 1)
        own_steps = np.linalg.solve(_ridged(rest), own_scores - follow @ scores)
        steps = inverses @ scores - follow.transpose(0, 2, 1) @ own_steps
        decrements = (steps * scores).sum(axis=(1, 2)) + (own_steps * own_scores).sum(axis=(1, 2))
        changes = steps[..., 0] @ shared
        for j in range(own.shape[1]):
            changes += own_steps[:, j] * own[:, j]
        return np.hstack([steps, own_steps])[..., 0], changes, decrements

    @cached_property
    def _pairs(self) -> Matrix:
        """The products of all the pairs of shared columns."""
        return (self.shared[:, None] * self.shared).reshape(-1, self.shared.shape[1])

    def _shared_hessians(self, curvatures: Matrix) -> Matrix:
        k = len(self.shared)
        if len(curvatures) > k:
            return (curvatures @ self._pairs.T).reshape(len(curvatures), k, k)
        return (self.shared * curvatures[:, None]) @ self.shared.T

    def _line_search(
        self, eta: Matrix, changes: Matrix, step_sizes: Vector, values: Vector, fits: Indices
    ) -> Mask:
        """Halve the `step_sizes` until each loss falls, and update `eta` and `values`."""
        moved = np.zeros(len(fits), dtype=bool)
        for _ in range(_HALVINGS):
            if not len(waiting := np.flatnonzero(~moved)):
                break
            trial = eta[waiting] + step_sizes[waiting, None] * changes[waiting]
            found = self.losses(trial)
            lower = found < values[fits[waiting]]
            done = waiting[lower]
            eta[done], values[fits[done]], moved[done] = trial[lower], found[lower], True
            step_sizes[waiting[~lower]] /= 2
        return moved


def _ridged(matrices: Matrix) -> Matrix:
    """Add a tiny ridge, so that singular Hessians can be inverted."""
    identity = np.eye(matrices.shape[-1])
    return matrices + identity * (1e-13 * np.abs(matrices) + 1e-100)
