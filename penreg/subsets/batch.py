"""Many small unpenalized fits at once, by Newton's method."""

from dataclasses import dataclass

import numpy as np

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.losses import Binomial, Loss, Poisson

_MOST_STEPS, _HALVINGS = 100, 30
# No step moves a linear predictor by more than this, however flat the loss seems.
_LONGEST_STEP = 20.0


@dataclass(frozen=True, eq=False)
class Batch:
    """Fits whose columns are the rows of `shared`, and then the rows of one slice of `own`.

    Attributes
    ----------
    floor : A fall in the loss that is too small to matter.
    held : For each fit, the coefficients that stay at their start.
    """

    loss: Loss
    offset: Vector
    shared: Matrix
    own: Matrix
    floor: float
    held: Mask | None = None

    def losses(self, eta: Matrix) -> Vector:
        """Return the loss of each row of `eta`; infinity where it has none."""
        with np.errstate(all="ignore"):
            values = self.loss.unit_deviance(eta) @ self.loss.weights / 2
        return np.where(np.isnan(values), np.inf, values)

    def minimize(self, start: Matrix, rival: float | None = None) -> tuple[Vector, Matrix]:
        """Return each fit's least loss and its coefficients, from one start or a start for each.

        `start` covers the shared columns. Where classes separate, the loss is its limit. With a
        `rival`, a fit is left unfinished once it can beat neither that nor the best of the others.
        """
        count, width = self.own.shape[:2]
        thetas = np.zeros((count, len(self.shared) + width))
        thetas[:, : len(self.shared)] = start
        eta = self.offset + np.atleast_2d(start) @ self.shared
        values, going = self.losses(eta) * np.ones(count), np.arange(count)
        for _ in range(_MOST_STEPS):
            steps, changes, decrements = self._newton_steps(eta, going)
            eta, reach = np.broadcast_to(eta, changes.shape), np.abs(changes).max(axis=1)
            keep = decrements > 1e-12 * values[going] + self.floor
            if rival is not None and type(self.loss) in (Binomial, Poisson):
                leader = (values[going] - decrements / 2).argmin()
                rival = min(rival, values.min(), float(self.losses(eta[leader] + changes[leader])))
                # A step within 1 in every η leads to valid means whose scores are all zero. By
                # duality, the loss can then fall by no more than the decrement.
                keep &= (reach > 1) | (values[going] - decrements <= rival + 1e3 * self.floor)
            going, eta, steps, changes = going[keep], eta[keep], steps[keep], changes[keep]
            shares = np.ones(len(going))
            if not self.loss.quadratic:
                shares = np.minimum(1, _LONGEST_STEP * self.loss.unit / reach[keep])
            moved = self._search_lines(eta, changes, shares, values, going)
            thetas[going[moved]] += shares[moved, None] * steps[moved]
            going, eta = going[moved], eta[moved]
            if not len(going):
                break
        return values, thetas

    def _newton_steps(self, eta: Matrix, fits: Indices) -> tuple[Matrix, Matrix, Vector]:
        """Return the steps, what they add to η, and twice the fall that they foresee.

        One row of `eta` serves all the fits, which then share most of their Hessian.
        """
        shared, own, k = self.shared, self.own[fits], len(self.shared)
        residuals, size = self.loss.residual(eta), k + own.shape[1]
        curvatures = np.atleast_2d(self.loss.curvature(eta))[:, None]
        scores, hessians = np.empty((len(fits), size)), np.empty((len(fits), size, size))
        scores[:, :k], scores[:, k:] = residuals @ shared.T, (own @ residuals[..., None])[..., 0]
        weighted = own * curvatures
        hessians[:, :k, :k] = (shared * curvatures) @ shared.T
        hessians[:, k:, :k] = weighted @ shared.T
        hessians[:, :k, k:] = hessians[:, k:, :k].transpose(0, 2, 1)
        hessians[:, k:, k:] = weighted @ own.transpose(0, 2, 1)
        if self.held is not None:
            free = ~self.held[fits]
            scores, hessians = scores * free, hessians * (free[:, None] & free[:, :, None])
        diagonal = np.arange(size)
        hessians[:, diagonal, diagonal] = hessians[:, diagonal, diagonal] * (1 + 1e-13) + 1e-100
        steps = np.linalg.solve(hessians, scores[..., None])[..., 0]
        changes = steps[:, :k] @ shared + np.einsum("fj,fji->fi", steps[:, k:], own)
        return steps, changes, (steps * scores).sum(axis=1)

    def _search_lines(
        self, eta: Matrix, changes: Matrix, shares: Vector, values: Vector, fits: Indices
    ) -> Mask:
        """Halve the `shares` until each loss falls, and move `eta` and `values` there."""
        moved = np.zeros(len(fits), dtype=bool)
        for _ in range(_HALVINGS):
            if not len(waiting := np.flatnonzero(~moved)):
                break
            trial = eta[waiting] + shares[waiting, None] * changes[waiting]
            found = self.losses(trial)
            lower = found < values[fits[waiting]]
            done = waiting[lower]
            eta[done], values[fits[done]], moved[done] = trial[lower], found[lower], True
            shares[waiting[~lower]] /= 2
        return moved
