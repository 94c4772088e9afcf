"""Proximal Newton steps, for any smooth loss and any penalty.

Each step minimizes a penalized quadratic exactly. Its Hessian is kept across steps and across
`lam` for as long as that is cheaper than a new one. The stale Hessian's error is absorbed in the
quadratic's linear term, its *tilt*. That is extrapolated along the path and corrected by Anderson
acceleration, so that every iterate is an exact, sparse solution of some quadratic.
"""

import math

import numpy as np

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.losses.base import Coupling
from penreg.penalties.base import STRAIGHT
from penreg.solvers.anderson import Anderson
from penreg.solvers.column_penalty import PenaltyTerms
from penreg.solvers.damped_newton import DampedNewton, Quadratic
from penreg.solvers.divergence import diverges, is_separated
from penreg.solvers.matrix.working_set import WorkingSet, curvature_root
from penreg.solvers.objective import Objective, Point
from penreg.solvers.problem import Control, Problem
from penreg.solvers.quadratic.gram import GramQuadratic
from penreg.solvers.quadratic.row import RowQuadratic
from penreg.solvers.quadratic.sweep import SweepQuadratic
from penreg.solvers.restricted import RestrictedSolver, Solution

# Even a new Hessian needs about this many steps; further steps are the cost of a stale one.
_USUAL_STEPS = 3
# After this many steps on the concave penalty itself, its local linear approximation takes over.
_EXACT_PENALTY_STEPS = 20
_OVERSHOOTS = 3
# Damped steps take over after so many; sooner from Fisher scoring.
_MOST_STEPS, _MOST_SCORING_STEPS = 200, 25
# Where one lam after another fails, the steps at the next are cut down to this many.
_FEWEST_STEPS = 4
# Damped steps give sparse columns a Gram matrix up to this many.
_SPARSE_GRAM = 2000

History = list[tuple[float, Point]]


class NewtonSolver(RestrictedSolver):
    """Solves on the Gram matrix, unless it is given a `quadratic` for a larger working set."""

    def __init__(
        self,
        problem: Problem,
        control: Control,
        working: WorkingSet,
        start: Vector,
        model: RowQuadratic | SweepQuadratic | None = None,
    ) -> None:
        super().__init__(problem, control, working)
        self._objective = Objective(problem, working)
        self._model = model or self.new_gram_model()
        self._unit = problem.loss.unit
        self._model_width, self._failures = -1, 0
        self._damped: DampedNewton | None = None
        # Where the expected curvature has once been too far from the true one, it will be again.
        loss, self._stays_damped = problem.loss, False
        self._prefers_damped = loss.has_edges or (loss.expected_curvature and not problem.rescaled)
        self._past: History = [(math.inf, self._objective.at(start))]
        self._batch: History = []
        self._seen: Mask = start != 0
        self._take_curvature(self._past[0][1])

    def extend(self, new: Indices) -> None:
        old = len(self.norms)
        super().extend(new)
        self._seen = self.padded(self._seen)
        self._objective.take_members()
        self._damped = None
        # Only a convex path is predicted from the solutions before the last.
        past = self._past[-3 if self.penalty.kind.convex else -1 :]
        self._past = [(lam, self._objective.widened(point)) for lam, point in past]
        if isinstance(self._model, GramQuadratic):
            self.grow(
                self._model, self._objective.hessian(self._curved_at, old), np.zeros(len(new))
            )

    def start_from(self, beta: Vector) -> None:
        """Warm-start the next solve at these coefficients."""
        self._past = [(math.inf, self._objective.at(beta))]
        self._refresh(self._past[0][1])

    def solve(self, lams: Vector) -> list[Solution]:
        solutions, seen = [], self._seen
        self._batch = []
        with np.errstate(over="ignore", invalid="ignore"):
            for lam in lams.tolist():
                point, solution = self._solve_one(lam, [*self._past, *self._batch][-3:], seen)
                seen = seen | (point.beta != 0)
                self._batch.append((lam, point))
                solutions.append(solution)
                if solution.diverged or solution.loss < self.least_loss:
                    break
        return solutions

    def residuals(self) -> Matrix:
        return np.array([point.residual for _, point in self._batch])

    def keep(self, count: int) -> None:
        for _, point in self._batch[:count]:
            self._seen = self._seen | (point.beta != 0)
        self._past = [*self._past, *self._batch[:count]][-3:]

    def _solve_one(self, lam: float, past: History, seen: Mask) -> tuple[Point, Solution]:
        """Take undamped steps, and damped ones if those fail or a mean reaches an edge."""
        loss, point, limit = self.problem.loss, past[-1][1], self.control.max_iter
        self._steps_left = max(limit >> 2 * self._failures, min(limit, _FEWEST_STEPS))
        if loss.quadratic or not (self._failures or self._stays_damped):
            point, solution = self._solve_quickly(lam, past, seen)
            ends = solution.diverged or (
                solution.loss < self.least_loss and not self.penalty.kind.convex
            )
            if ends or loss.quadratic or (solution.converged and not self._is_on_edge(point)):
                self._failures = 0 if solution.converged else self._failures + 1
                return point, solution
        if self._damped is None:
            by_sweeps = isinstance(self._model, SweepQuadratic) and len(self.norms) > _SPARSE_GRAM
            self._damped = DampedNewton(
                self._objective, self.control, self.working, self._damped_quadratic, by_sweeps
            )
        point, solution = self._damped.solve(point, lam, self._steps_left, self.least_loss)
        self._failures = 0 if solution.converged else self._failures + 1
        self._wasted_steps, self._stays_damped = math.inf, self._prefers_damped
        return point, solution

    def _is_on_edge(self, point: Point) -> bool:
        return self.problem.loss.has_edges and bool(self.problem.loss.on_edge(point.eta).any())

    def _solve_quickly(self, lam: float, past: History, seen: Mask) -> tuple[Point, Solution]:
        start, kind = past[-1][1], self.penalty.kind
        # About how much each score changes for a unit change in η along its column.
        self._stiffness = (
            self._objective.total_curvature * self.norms + lam * self.penalty.l2 / self.norms
        )
        # Where lam is large, a violation within tol would still leave the coefficients inaccurate.
        self._slack = self.control.slack(self._model.exact) * np.minimum(
            lam, self._unit * self._stiffness
        )
        self._terms = PenaltyTerms(
            lam * self.penalty.l1,
            lam * self.penalty.l2,
            np.ones(len(self.norms)),
            STRAIGHT,
            self.penalty.limits,
        )
        outgrown = not isinstance(self._model, GramQuadratic) and self._model_width < len(
            self.norms
        )
        if outgrown or self._wasted_steps >= self._hessian_price():
            self._refresh(start)
        else:
            self._model.anchor(start.beta, start.score)
        if kind.convex:
            self._extrapolate(lam, past)
        elif self.penalty.pieces is not None and isinstance(self._model, GramQuadratic):
            point, solution = self._iterate(lam, start, kind.pieces, seen)
            if solution.converged:
                return point, solution
            self._refresh(start)
        return self._iterate(lam, start, None, seen)

    def _extrapolate(self, lam: float, past: History) -> None:
        """Extrapolate the quadratic's linear term and the warm start from the last solutions."""
        past = [entry for entry in past if 0 < entry[0] < math.inf]
        if len(past) < 2 or lam == 0:
            return
        weights = _extrapolation([earlier / lam - 1 for earlier, _ in past])
        if np.abs(weights).sum() < 20:
            last = past[-1][1]
            beta = weights @ np.array([point.beta for _, point in past])
            score = weights @ np.array([point.score for _, point in past])
            if not self.problem.loss.quadratic:
                self._model.tilt(score - last.score + self._model.times(beta - last.beta))
            if not (isinstance(self._model, RowQuadratic) or self._model.exact):
                self._model.suggest(np.clip(beta * (beta * last.beta > 0), *self.penalty.limits))

    def _iterate(
        self, lam: float, point: Point, pieces: Matrix | None, seen: Mask
    ) -> tuple[Point, Solution]:
        """Step from `point` to a solution.

        With `pieces`, each quadratic has the concave penalty itself, which is quick, and the first
        rejected step ends the attempt. Without, it has the penalty's tangent, which is safe.
        """
        norms, tol, exact_penalty = self.norms, self.control.tol, pieces is not None
        violations, floor = self._objective.violations(point, lam), self._objective.floor(point)
        best = worst = (violations / norms).max(initial=0.0)
        done = worst <= floor or violations.max() <= self.control.aim * lam
        target = 2 * self.control.aim if self.control.polish else tol
        diverged, overshoots = False, 0
        self._restart_mixing(point, lam)

        # A loss with a link of its own need not be convex, and can be flat far from the optimum.
        loss = self.problem.loss
        trusts_gradient = self.problem.rescaled or (
            self.problem.convex and not loss.expected_curvature
        )
        most = _MOST_SCORING_STEPS if self._prefers_damped else _MOST_STEPS
        most = (
            _EXACT_PENALTY_STEPS if exact_penalty else self._steps_left if loss.quadratic else most
        )
        for count in range(min(most, self._steps_left)):
            if done:
                break
            self._steps_left -= not exact_penalty
            trial = self._step(floor, pieces, seen)
            if loss.has_edges and self._is_on_edge(trial):
                break
            trial_violations = self._objective.violations(trial, lam)
            trial_worst = (trial_violations / norms).max()
            closer = trial_worst < 0.7 * best and trusts_gradient
            accepted = closer or self._objective.no_worse(trial, point, lam, floor)
            jump = (
                np.abs(np.log(trial.rescale / point.rescale)).max() if self.problem.rescaled else 0
            )
            if exact_penalty and not (accepted and jump < 1):
                break
            if not accepted and self.problem.rescaled and jump < 1 and overshoots < _OVERSHOOTS:
                # Rescaling can make every plain step overshoot, which Anderson mixing corrects.
                overshoots += 1
                self._mix(trial, lam)
                continue
            if not accepted:
                trial = self._safe_step(point, lam, floor)
                if trial is point:
                    break
                trial_violations = self._objective.violations(trial, lam)
                trial_worst = (trial_violations / norms).max()

            violations, before, floor = trial_violations, worst, self._objective.floor(trial)
            worst, overshoots = trial_worst, 0
            diverged = diverges(self._objective, point, trial, lam, worst)
            precise = violations.max() <= target * lam
            if precise:
                # The coefficients' error is about the last step, shrunk as the violation shrank,
                # and at least the step that any one of them would now take alone.
                error = (np.abs(trial.beta - point.beta) * norms).max() * min(worst / before, 1.0)
                precise = max(error, (violations / self._stiffness).max()) <= target * self._unit
            point, best = trial, min(best, worst)
            done = diverged or precise or worst <= floor
            if not self.penalty.kind.convex and self._objective.loss(point) < self.least_loss:
                break
            if not done:
                self._wasted_steps += count + 1 >= _USUAL_STEPS
                # A new Hessian restarts the mixing, which a hard problem needs time for.
                if self._wasted_steps > self._hessian_price() + 2 + min(count / 2, 20):
                    self._refresh(point)
                    self._restart_mixing(point, lam)
                self._mix(point, lam)

        diverged = diverged or (
            isinstance(self._model, GramQuadratic)
            and is_separated(self._objective, point, lam, ended=done)
        )
        value, violation = self._objective.loss(point), float(violations.max(initial=0.0))
        # The rounding floor matters only where it exceeds the tolerance.
        if floor * norms.max(initial=1.0) > self.control.aim * lam:
            floor = min(floor, self._objective.excusable(point))
        # Rounding in heavily weighted rows can hide the others' gradient; damped steps resolve it.
        excused = floor if loss.quadratic else min(floor, self._objective.cancelled(point))
        converged = bool(np.all(violations <= np.maximum(tol * lam, excused * norms)))
        return point, Solution(lam, point.beta, value, violation, floor, converged, diverged)

    def _step(self, floor: float, pieces: Matrix | None, seen: Mask) -> Point:
        """Minimize the quadratic, with the penalty as it is now linearized."""
        model, terms, width = self._model, self._terms, len(self.norms)
        slack = np.maximum(self._slack, floor / 4 * self.norms)
        if not self.problem.convex:
            rescale = np.exp(np.clip(self._shape[width:], -230, 230))
            terms = terms._replace(ridge=terms.ridge * rescale, rescale=rescale)
            if pieces is None:
                terms = terms._replace(level=np.maximum(self._shape[:width], 0))
        if pieces is not None and isinstance(model, GramQuadratic):
            # With a concave penalty the subproblem may be unbounded where the objective is not.
            reach = np.abs(model.beta).max(initial=0.0) + 5 * self._unit / self.norms.min(
                initial=1.0
            )
            model.solve_by_sweeps(terms._replace(pieces=pieces), slack, self.sequence, seen, reach)
        else:
            model.solve(terms, slack)
        return self._objective.at(model.beta.copy())

    def _shape_at(self, point: Point, lam: float) -> Vector:
        """Return the penalty's linearization at `point`: slopes, then log rescales."""
        if self.problem.convex:
            return np.zeros(0)
        rescale = point.rescale * np.ones(len(self.norms))
        return np.concatenate([self.penalty.slopes(point.beta, lam, rescale), np.log(rescale)])

    def _restart_mixing(self, point: Point, lam: float) -> None:
        self._mixer = Anderson(forwards_only=not self.penalty.kind.convex)
        self._tilt = np.zeros(len(self.norms))
        self._shape = self._shape_at(point, lam)

    def _mix(self, point: Point, lam: float) -> None:
        """Correct the tilt and the linearization by the quadratic's gradient error at `point`."""
        width = len(self.norms)
        imbalance = miss = point.score - self._model.score
        if not self.problem.convex:
            active = self.penalty.imbalance(point.beta, point.score, lam, point.rescale)
            imbalance = np.where(point.beta != 0, active, miss)
        if not imbalance.any():
            return
        output = np.concatenate([self._tilt + miss, self._shape_at(point, lam)])
        mixed = self._mixer.mix(output, imbalance / self.norms)
        self._model.tilt(mixed[:width] - self._tilt)
        self._tilt, self._shape = mixed[:width], mixed[width:]

    def _safe_step(self, point: Point, lam: float, floor: float) -> Point:
        """Take a Newton step with a new Hessian and a backtracking line search."""
        self._refresh(point)
        self._restart_mixing(point, lam)
        trial = self._step(floor, None, self._seen)
        for _ in range(100):
            if np.array_equal(trial.beta, point.beta):
                break
            if self._objective.no_worse(trial, point, lam, floor):
                self._model.anchor(trial.beta, trial.score)
                return trial
            trial = self._objective.at((trial.beta + point.beta) / 2)
        return point

    def _take_curvature(self, point: Point) -> None:
        self._curved_at, self._wasted_steps = point.eta, 0.0
        self._objective.total_curvature = float(self.problem.loss.curvature(point.eta).sum())

    def _refresh(self, point: Point) -> None:
        """Take the Hessian at `point`, and move the quadratic there."""
        loss, eta = self.problem.loss, point.eta
        self._take_curvature(point)
        if isinstance(self._model, SweepQuadratic):
            self._curve(loss.own_curvature(eta), None)
        else:
            self._curve(loss.curvature(eta), loss.coupling(eta))
        self._model.anchor(point.beta, point.score)

    def _curve(self, curvature: Vector, coupling: Coupling | None) -> None:
        """Give the quadratic this Hessian in η."""
        model, width = self._model, len(self.norms)
        if isinstance(model, RowQuadratic):
            block = self.working.dense() if self._model_width < width else None
            model.replace_rows(block, curvature_root(curvature, coupling))
        elif isinstance(model, SweepQuadratic):
            model.replace_curvature(curvature)
        else:
            model.replace_gram(self.working.hessian(curvature, coupling))
        self._model_width = width

    def _damped_quadratic(self, curvature: Vector, coupling: Coupling | None) -> Quadratic:
        width = len(self.norms)
        if isinstance(self._model, SweepQuadratic) and width <= _SPARSE_GRAM and coupling is None:
            model = self.new_gram_model()
            self.grow(model, self.working.hessian(curvature, None), np.zeros(width))
            return model
        self._curve(curvature, coupling)
        return self._model

    def _hessian_price(self) -> float:
        """Estimate, from counts of operations, how many steps a new Hessian costs."""
        if not isinstance(self._model, GramQuadratic):
            return 2.0
        n, width = self.problem.columns.n, len(self.norms)
        hessian = n * width * (30 + width) + width**3 + 2e6
        step = 16 * n * width + 40 * width**2 + 200 * n + 3e6
        return hessian / step


def _extrapolation(positions: list[float]) -> Vector:
    """Return the weights that give, at zero, the polynomial through values at `positions`."""
    return np.array(
        [
            math.prod(other / (other - own) for other in positions if other != own)
            for own in positions
        ]
    )
