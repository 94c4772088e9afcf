"""Greedy likelihood pursuit, for a loss that is a sum over rows."""

from functools import cached_property

import numpy as np

from penreg.arrays import EPS, Matrix, Vector
from penreg.design.memory import check_design_size
from penreg.kernels.pursuit import plane_steps
from penreg.penalties.base import STRAIGHT
from penreg.solvers.alternatives.stepping import SteppingSolver
from penreg.solvers.column_penalty import PenaltyTerms
from penreg.solvers.objective import Iterate
from penreg.solvers.quadratic.single_step import minimized

# Over a step this short in η, the loss is quadratic to working accuracy.
_SHORT = 1e-3
_MOST_NEWTON_STEPS = 30


class GLPSolver(SteppingSolver):
    """Each step is exact over the fit's scale, one coefficient and the unpenalized ones."""

    @cached_property
    def _rows(self) -> tuple[Matrix, Matrix]:
        """The free columns and the penalized ones."""
        check_design_size(self.problem.columns.n, 3 * len(self.norms))
        rows = self.working.dense()
        return rows[self.penalty.l1 == 0], rows[self.penalty.l1 > 0]

    def gap_norms(self) -> Vector | None:
        return self.problem.loss.gap_norms(self._rows[1])

    def _curvature(self, eta: Vector) -> Vector:
        """Return a curvature that is positive, and is not under the true one for any link."""
        loss, usual = self.problem.loss, self.problem.loss.curvature(eta)
        return np.maximum(usual, loss.observed_curvature(eta)) if loss.expected_curvature else usual

    def descend(self, point: Iterate, lam: float) -> tuple[Iterate, Vector]:
        objectives = [self.value(point, lam)]
        while len(objectives) <= self.control.most_steps and not self.is_solved(point, lam):
            # On an edge the curvature can be undefined.
            if self.is_on_edge(point) or np.array_equal(beta := self._step(point, lam), point.beta):
                break
            with np.errstate(all="ignore"):
                moved = self.objective.at(beta)
                # A step can end within rounding of an edge, or past it. Half of it does not.
                if np.any(self.problem.loss.inside(moved.eta, 1e3 * EPS) != moved.eta):
                    moved = self.objective.at((point.beta + beta) / 2)
            point = moved
            objectives.append(self.value(point, lam))
        return point, np.array(objectives)

    def _step(self, point: Iterate, lam: float) -> Vector:
        """Search the planes by decreasing bound on their gain, until none can beat the best."""
        best, found = -np.inf, point.beta
        gain_bounds = self._gain_bounds(point, lam)
        for j in np.argsort(-gain_bounds, kind="stable").tolist():
            if gain_bounds[j] <= best * (1 + 2 * _SHORT):
                break
            gain, beta = self._on_plane(point, lam, j)
            if gain > best:
                best, found = gain, beta
        return found

    def _gain_bounds(self, point: Iterate, lam: float) -> Vector:
        """Return a bound on each plane's gain: the quadratic's, inflated for a long step.

        The curvature of these losses changes by at most a factor e over a unit of η.
        """
        (free, rows), penalized, loss = self._rows, self.penalty.l1 > 0, self.problem.loss
        curvature, beta = self._curvature(point.eta), point.beta[penalized]
        weighted = free * curvature
        rows = rows - (rows @ weighted.T) @ np.linalg.pinv(weighted @ free.T) @ free
        fit, steps = beta @ rows, np.empty((3, len(beta)))
        squares = np.maximum(rows**2 @ curvature, 1e-100)
        quadratic = rows @ point.residual, rows @ (curvature * fit), squares
        plane_steps(beta, *quadratic, lam * self.penalty.l1[penalized], True, np.inf, steps)
        delta, value, gain = steps
        if loss.quadratic:
            return gain
        moves = np.abs(value - (1 + delta) * beta) * np.abs(rows).max(axis=1)
        length = (moves + np.abs(delta) * np.abs(fit).max()) / loss.unit
        return np.where(length < 1, gain / np.maximum(1 - length, EPS), np.inf)

    def _on_plane(self, point: Iterate, lam: float, j: int) -> tuple[float, Vector]:
        """Return what Newton's method gains on the plane of column j, and its coefficients."""
        (free, rows), penalized, loss = self._rows, self.penalty.l1 > 0, self.problem.loss
        rest, level = point.beta[penalized], lam * self.penalty.l1[penalized]
        own, rest[j] = rest[j], 0.0
        basis = np.vstack([free, rest @ rows, rows[j]])
        x = np.append(point.beta[~penalized], [float(rest.any()), own])
        levels = np.append(np.zeros(len(free)), [level @ np.abs(rest), level[j]])
        bounds = np.outer([-np.inf, np.inf], np.ones(len(x)))
        bounds[0, -2] = 0
        terms = PenaltyTerms(levels, 0 * x, np.ones(len(x)), STRAIGHT, bounds)
        eta, total = point.eta, 0.0
        for _ in range(_MOST_NEWTON_STEPS):
            gram, score = (basis * self._curvature(eta)) @ basis.T, basis @ loss.residual(eta)
            step = minimized(gram, x, score, terms, 1e-11 * levels) - x
            change = step @ basis
            if loss.quadratic or np.abs(change).max() < _SHORT * loss.unit:
                signs = np.sign(x + step)
                slope = (score - signs * levels) @ step + levels @ (np.abs(x) - signs * x)
                x, total = x + step, total + slope - step @ gram @ step / 2
                break
            value = loss.value(eta) + levels @ np.abs(x)
            for share in 0.5 ** np.arange(40):
                with np.errstate(all="ignore"):
                    gain = value - loss.value(eta + share * change)
                gain -= levels @ np.abs(x + share * step)
                if gain >= -8 * EPS * abs(value):
                    x, eta, total = x + share * step, eta + share * change, total + gain
                    break
            if not gain > 1e-3 * total:
                break
        beta, rest = np.empty(len(penalized)), rest * x[-2]
        rest[j] = x[-1]
        beta[~penalized], beta[penalized] = x[:-2], rest
        return total, beta
