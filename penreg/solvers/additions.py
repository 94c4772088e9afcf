"""The decrease in the loss from adding one unpenalized column: by the score test, or exactly."""

import numpy as np

from penreg.arrays import EPS, Indices, Matrix, Vector
from penreg.losses import Loss
from penreg.solvers.problem import Problem

_CHUNK_CELLS = 1 << 21
_MOST_STEPS = 25
# A column counts as collinear if 1 − R² on the others is below this.
_DEPENDENT = 1e-10


def _newton(loss: Loss, eta: Vector, rows: Matrix) -> tuple[Vector, float]:
    """Return η and the loss after Newton's method on `rows`, which may not converge."""
    value, outputs = loss.value(eta), np.zeros(len(rows), dtype=np.intp)
    for _ in range(_MOST_STEPS if len(rows) else 0):
        hessian, score = (rows * loss.curvature(eta)) @ rows.T, rows @ loss.residual(eta)
        if (coupling := loss.coupling(eta)) is not None:
            shared = coupling(rows, outputs)
            hessian -= shared @ shared.T
        step = np.linalg.lstsq(hessian, score, rcond=1e-13)[0]
        if step @ score <= 1e3 * EPS * abs(value):
            break
        for share in 0.5 ** np.arange(30):
            trial = eta + share * step @ rows
            with np.errstate(all="ignore"):
                if (lower := loss.value(trial)) <= value:
                    eta, value = trial, lower
                    break
        else:
            break
    return eta, value


class Additions:
    """The unpenalized fit of some `members`, and the decrease in loss from each other column."""

    def __init__(self, problem: Problem, members: Indices) -> None:
        self._problem, self._rows = problem, problem.columns.take(members)
        self._rows = self._rows / problem.norms[members, None]
        self.eta, self.value = _newton(problem.loss, problem.offset, self._rows)

    def score_gains(self, candidates: Indices) -> Vector:
        """Return the gains that the score test predicts. For least squares they are exact."""
        columns, loss = self._problem.columns, self._problem.loss
        roots, residual = np.sqrt(loss.own_curvature(self.eta)), loss.residual(self.eta)
        rows = self._rows if loss.has_intercept else np.vstack([self._rows, np.ones(columns.n)])
        basis, sizes, _ = np.linalg.svd((rows * roots).T, full_matrices=False)
        basis = basis[:, sizes > 1e-10 * sizes.max(initial=0.0)]
        gains = []
        for some in np.array_split(candidates, 1 + len(candidates) * columns.n // _CHUNK_CELLS):
            new = columns.take(some)
            rooted = new * roots
            whole = (rooted**2).sum(axis=1)
            left = whole - ((rooted @ basis) ** 2).sum(axis=1)
            gains.append(
                (new @ residual) ** 2 / np.where(left > _DEPENDENT * whole, 2 * left, np.inf)
            )
        return np.concatenate(gains)

    def exact(self, candidates: Indices) -> Vector:
        """Return the gains of maximum likelihood, each from the present fit."""
        problem = self._problem
        new = problem.columns.take(candidates) / problem.norms[candidates, None]
        values = [_newton(problem.loss, self.eta, np.vstack([self._rows, one]))[1] for one in new]
        return self.value - np.array(values)

    def best(self, candidates: Indices, count: int) -> Indices:
        """Return the `count` columns that gain most, from a shortlist by the score test."""
        order = candidates[np.argsort(-self.score_gains(candidates), kind="stable")]
        if not self._problem.loss.quadratic and 0 < count < len(order):
            order = order[: 3 * count + 30]
            order = order[np.argsort(-self.exact(order), kind="stable")]
        return order[:count]
