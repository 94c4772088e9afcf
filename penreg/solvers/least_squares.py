"""Penalized least squares on the Gram matrix."""

import numpy as np

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.kernels.lanes import LANES
from penreg.losses import Loss
from penreg.penalties.base import STRAIGHT
from penreg.solvers.anderson import Anderson
from penreg.solvers.column_penalty import PenaltyTerms
from penreg.solvers.matrix.columns import Columns
from penreg.solvers.matrix.working_set import WorkingSet
from penreg.solvers.problem import Control, Problem
from penreg.solvers.quadratic.group import GroupQuadratic
from penreg.solvers.restricted import ROUNDING, RestrictedSolver, Solution

# Up to this many columns, and with more rows than that, the whole Gram matrix is the cheapest.
_WHOLE_GRAM = 2000


def wants_whole_gram(columns: Columns, loss: Loss) -> bool:
    """Return whether a path is cheapest on the Gram matrix of all the columns."""
    narrow = columns.p <= min(columns.n, _WHOLE_GRAM // loss.outputs)
    return loss.quadratic and not columns.sparse and narrow


class LeastSquaresSolver(RestrictedSolver):
    """Works on the Gram matrix alone, so that its steps cost nothing in the number of rows.

    Attributes
    ----------
    known_scores : Every coefficient's score at the present solution, which saves `extend` a pass.
    """

    known_scores: Vector | None = None

    def __init__(self, problem: Problem, control: Control, working: WorkingSet) -> None:
        super().__init__(problem, control, working)
        loss = problem.loss
        self._quadratic = self.new_quadratic()
        self._weights = loss.curvature(problem.offset)
        self._first_residual = loss.residual(problem.offset)
        self._first_loss = loss.value(problem.offset)
        self._betas = np.zeros((0, 0))
        self._start = np.zeros(0)
        self._ever_active: Mask = np.zeros(0, dtype=bool)

    def skips_screening(self, ratio: float) -> bool:
        return wants_whole_gram(self.problem.columns, self.problem.loss)

    @property
    def batch_size(self) -> int:
        return LANES * max(1, 2500 // max(len(self.working.members), 1))

    def extend(self, new: Indices) -> None:
        old = len(self.norms)
        super().extend(new)
        cross = self.working.hessian(self._weights, None, old)
        if self.known_scores is None:
            score = (
                self.working.products(self._first_residual, old)
                - cross[:, :old] @ self._quadratic.beta
            )
        else:
            score, self.known_scores = self.known_scores[new], None
        self.grow(self._quadratic, cross, score)
        self._ever_active = self.padded(self._ever_active)

    def solve(self, lams: Vector) -> list[Solution]:
        quadratic, penalty, norms = self._quadratic, self.penalty, self.norms
        pieces, ones = penalty.pieces, np.ones(len(norms))
        self._start, ever_active = quadratic.beta.copy(), self._ever_active
        betas, scores = np.empty((2, len(lams), len(norms)))
        relative = self.control.slack(quadratic.exact) * lams[:, None]
        slacks = np.maximum(relative, self._floors(quadratic.beta) / 4 * norms)
        levels, ridges = np.outer(lams, penalty.l1), np.outer(lams, penalty.l2)
        done = 0
        if self.problem.convex and isinstance(quadratic, GroupQuadratic) and lams[-1] > 0:
            terms = PenaltyTerms(penalty.l1, penalty.l2, ones, STRAIGHT, penalty.limits)
            quadratic.follow(lams, terms, slacks, betas, scores)
            done = len(lams)
        elif self.problem.convex and quadratic.exact and not penalty.l2.any():
            done = quadratic.follow_lasso(levels, penalty.limits, slacks, betas, scores)
        for i, slack in enumerate(slacks[done:], done):
            if pieces is None:
                self._solve_by_lla(lams[i], slack)
            elif len(pieces) == 1:
                terms = PenaltyTerms(levels[i], ridges[i], ones, pieces, penalty.limits)
                quadratic.solve(terms, slack)
            else:
                terms = PenaltyTerms(levels[i], ridges[i], ones, pieces, penalty.limits)
                quadratic.solve_by_sweeps(terms, slack, self.sequence, ever_active)
                ever_active = ever_active | (quadratic.beta != 0)
            betas[i], scores[i] = quadratic.beta, quadratic.score
        self._betas = betas

        violations, floors = penalty.violations(betas, scores, lams[:, None]), self._floors(betas)
        bounds = np.maximum(self.control.tol * lams[:, None], floors[:, None] * norms)
        losses = self._first_loss - (betas * (quadratic.linear + scores)).sum(axis=1) / 2
        worst = violations.max(axis=1, initial=0.0).tolist()
        converged = np.asarray((violations <= bounds).all(axis=1)).tolist()
        values = np.maximum(losses, 0).tolist()
        return list(map(Solution, lams.tolist(), betas, values, worst, floors.tolist(), converged))

    def _solve_by_lla(self, lam: float, slack: Vector) -> None:
        """Iterate the local linear approximation: weighted lassos tangent to the penalty."""
        quadratic, penalty = self._quadratic, self.penalty
        ridge, ones = lam * penalty.l2, np.ones(len(slack))
        mixer, best, lowest = Anderson(forwards_only=True), quadratic.beta.copy(), np.inf
        levels = tangent = penalty.slopes(quadratic.beta, lam)
        for _ in range(self.control.max_iter):
            quadratic.solve(PenaltyTerms(levels, ridge, ones, STRAIGHT, penalty.limits), slack)
            beta = quadratic.beta
            decrease = float(beta @ (quadratic.linear + quadratic.score)) / 2
            objective = penalty.value(beta, lam) - decrease
            if levels is not tangent and objective > lowest + ROUNDING * abs(lowest):
                # Acceleration raised the objective. The plain MM step from the best point cannot.
                quadratic.move_to(best)
                mixer, levels = Anderson(forwards_only=True), tangent
                continue
            if np.all(penalty.violations(beta, quadratic.score, lam) <= 3.5 * slack):
                return
            best, lowest, tangent = beta.copy(), objective, penalty.slopes(beta, lam)
            levels = np.maximum(mixer.mix(tangent, (tangent - levels) / self.norms), 0)

    def _floors(self, betas: Matrix) -> Vector:
        return ROUNDING * (self.problem.loss.magnitude + np.abs(betas) @ self.norms)

    def residuals(self) -> Matrix:
        return self._first_residual - self.working.times(self._betas) * self._weights

    def keep(self, count: int) -> None:
        self._ever_active = self._ever_active | self._betas[:count].any(axis=0)
        if count < len(self._betas) and not self.problem.convex:
            self._quadratic.move_to(self._betas[count - 1] if count else self._start)
