"""Proximal Newton steps, for any smooth loss and any penalty.

Each step minimizes a penalized quadratic exactly. Its Hessian is kept across steps and across
`lam` for as long as that is cheaper than a new one. The stale Hessian's error is absorbed in the
quadratic's linear term, its *tilt*. That is extrapolated along the path and corrected by Anderson
acceleration, so that every iterate is an exact, sparse solution of some quadratic.
"""

import math
from dataclasses import replace

import numpy as np

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.losses.base import Coupling
from penreg.penalties.base import STRAIGHT
from penreg.solvers.anderson import Anderson
from penreg.solvers.column_penalty import PenaltyTerms
from penreg.solvers.damped_newton import DampedNewton, Quadratic
from penreg.solvers.divergence import diverges, is_separated
from penreg.solvers.matrix.working_set import WorkingSet, curvature_root
from penreg.solvers.objective import Iterate, Objective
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
# A smoother loss is solved only so far as to give the next a start.
_ROUGH_TOL = 1e-3

Trajectory = list[tuple[float, Iterate]]


class NewtonSolver(RestrictedSolver):
    """Solves on the Gram matrix, unless it is given a `quadratic` for a larger working set."""

    def __init__(
        self,
        problem: Problem,
        control: Control,
        working: WorkingSet,
        start: Vector,
        quadratic: RowQuadratic | SweepQuadratic | None = None,
    ) -> None:
        super().__init__(problem, control, working)
        self._objective = Objective(problem, working)
        self._quadratic = quadratic or self.new_quadratic()
        self._unit = problem.loss.unit
        self._quadratic_width, self._failures = -1, 0
        self._damped: DampedNewton | None = None
        # Where the expected curvature has once been too far from the true one, it will be again.
        loss, self._stays_damped = problem.loss, False
        self._prefers_damped = loss.has_edges or (loss.expected_curvature and not problem.rescaled)
        self._past: Trajectory = [(math.inf, self._objective.at(start))]
        self._batch: Trajectory = []
        self._ever_active: Mask = start != 0
        self._record_curvature(self._past[0][1])

    def extend(self, new: Indices) -> None:
        old = len(self.norms)
        super().extend(new)
        self._ever_active = self.padded(self._ever_active)
        self._objective.sync_members()
        self._damped = None
        # Only a convex path is predicted from the solutions before the last.
        past = self._past[-3 if self.penalty.kind.convex else -1 :]
        self._past = [(lam, self._objective.extended(point)) for lam, point in past]
        if isinstance(self._quadratic, GramQuadratic):
            loss, eta = self.problem.loss, self._hessian_eta
            cross = self._hessian(loss.curvature(eta), loss.coupling(eta), old)
            self.grow(self._quadratic, cross, np.zeros(len(new)))

    def start_from(self, beta: Vector) -> None:
        """Warm-start the next solve at these coefficients."""
        self._past = [(math.inf, self._objective.at(beta))]
        self._refresh_hessian(self._past[0][1])

    def solve(self, lams: Vector) -> list[Solution]:
        solutions: list[Solution] = []
        self._batch = []
        with np.errstate(over="ignore", invalid="ignore"):
            while len(solutions) < len(lams):
                past = [*self._past, *self._batch[-3:]][-3:]
                for point, solution in self._solve_some(lams[len(solutions) :], past):
                    self._batch.append((solution.lam, point))
                    solutions.append(solution)
                    if solution.diverged or solution.loss < self.least_loss:
                        return solutions
        return solutions

    def _solve_some(self, lams: Vector, past: Trajectory) -> list[tuple[Iterate, Solution]]:
        """Solve at one or more of the first `lams`."""
        return [self._solve_one(float(lams[0]), past, self._active_in(self._batch))]

    def _active_in(self, solved: Trajectory) -> Mask:
        """Mark the coefficients that were ever nonzero, which only a nonconvex path needs."""
        if self.penalty.kind.convex or not solved:
            return self._ever_active
        return self._ever_active | np.any([point.beta for _, point in solved], axis=0)

    def residuals(self) -> Matrix:
        return np.array([point.residual for _, point in self._batch])

    def keep(self, count: int) -> None:
        self._ever_active = self._active_in(self._batch[:count])
        self._past = [*self._past, *self._batch[:count]][-3:]

    def _solve_one(
        self, lam: float, past: Trajectory, ever_active: Mask
    ) -> tuple[Iterate, Solution]:
        """Take undamped steps, and damped ones if those fail or a mean reaches an edge."""
        loss, point, limit = self.problem.loss, past[-1][1], self.control.max_iter
        self._steps_left = max(limit >> 2 * self._failures, min(limit, _FEWEST_STEPS))
        smoother = loss.smoothed(
            point.eta, int(np.count_nonzero(point.beta)) if lam else len(self.norms)
        )
        for stage in smoother:
            objective = Objective(replace(self.problem, loss=stage), self.working)
            objective.total_curvature = self._objective.total_curvature
            rough = replace(self.control, tol=_ROUGH_TOL, polish=False)
            point = self._new_damped(objective, rough).solve(
                point, lam, self._steps_left, -math.inf
            )[0]
        if loss.quadratic or not (self._failures or self._stays_damped or smoother):
            point, solution = self._solve_undamped(lam, past, ever_active)
            ends = solution.diverged or (
                solution.loss < self.least_loss and not self.penalty.kind.convex
            )
            if ends or loss.quadratic or (solution.converged and not self._is_on_edge(point)):
                self._failures = 0 if solution.converged else self._failures + 1
                return point, solution
        self._damped = self._damped or self._new_damped(self._objective, self.control)
        point, solution = self._damped.solve(point, lam, self._steps_left, self.least_loss)
        self._failures = 0 if solution.converged else self._failures + 1
        self._extra_steps, self._stays_damped = math.inf, self._prefers_damped and not smoother
        return point, solution

    def _new_damped(self, objective: Objective, control: Control) -> DampedNewton:
        by_sweeps = len(self.norms) > _SPARSE_GRAM and isinstance(self._quadratic, SweepQuadratic)
        return DampedNewton(objective, control, self.working, self._damped_quadratic, by_sweeps)

    def _is_on_edge(self, point: Iterate) -> bool:
        return self.problem.loss.has_edges and bool(self.problem.loss.on_edge(point.eta).any())

    def _solve_undamped(
        self, lam: float, past: Trajectory, ever_active: Mask
    ) -> tuple[Iterate, Solution]:
        start, penalty, kind, norms = past[-1][1], self.penalty, self.penalty.kind, self.norms
        # About how much each score changes for a unit change in η along its column.
        self._score_slopes = self._objective.total_curvature * norms + lam * penalty.l2 / norms
        # Where lam is large, a violation within tol would still leave the coefficients inaccurate.
        scale = np.minimum(lam, self._unit * self._score_slopes)
        self._slack, ones = self.control.slack(self._quadratic.exact) * scale, np.ones(len(norms))
        l1, l2 = lam * penalty.l1, lam * penalty.l2
        self._terms = PenaltyTerms(l1, l2, ones, STRAIGHT, penalty.limits)
        on_gram = isinstance(self._quadratic, GramQuadratic)
        outgrown = not on_gram and self._quadratic_width < len(norms)
        if outgrown or self._extra_steps >= self._hessian_cost():
            self._refresh_hessian(start)
        else:
            self._quadratic.anchor(start.beta, start.score)
        if kind.convex:
            self._extrapolate(lam, past)
        elif penalty.pieces is not None and on_gram:
            point, solution = self._iterate(lam, start, kind.pieces, ever_active)
            if solution.converged:
                return point, solution
            self._refresh_hessian(start)
        return self._iterate(lam, start, None, ever_active)

    def _extrapolate(self, lam: float, past: Trajectory) -> None:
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
                self._quadratic.tilt(score - last.score + self._quadratic.times(beta - last.beta))
            if not (isinstance(self._quadratic, RowQuadratic) or self._quadratic.exact):
                guess = np.clip(beta * (beta * last.beta > 0), *self.penalty.limits)
                self._quadratic.warm_start(guess)

    def _iterate(
        self, lam: float, point: Iterate, pieces: Matrix | None, ever_active: Mask
    ) -> tuple[Iterate, Solution]:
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
            trial = self._step(floor, pieces, ever_active)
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
                # Rescaling can make every plain step overshoot, which acceleration corrects.
                overshoots += 1
                self._mix(trial, lam)
                continue
            if not accepted:
                trial = self._line_search(point, lam, floor)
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
                precise = max(error, (violations / self._score_slopes).max()) <= target * self._unit
            point, best = trial, min(best, worst)
            done = diverged or precise or worst <= floor
            if not self.penalty.kind.convex and self._objective.loss(point) < self.least_loss:
                break
            if not done:
                self._extra_steps += count + 1 >= _USUAL_STEPS
                # A new Hessian restarts the mixing, which a hard problem needs time for.
                if self._extra_steps > self._hessian_cost() + 2 + min(count / 2, 20):
                    self._refresh_hessian(point)
                    self._restart_mixing(point, lam)
                self._mix(point, lam)

        diverged = diverged or (
            isinstance(self._quadratic, GramQuadratic)
            and is_separated(self._objective, point, lam, ended=done)
        )
        value, violation = self._objective.loss(point), float(violations.max(initial=0.0))
        # The rounding floor matters only where it exceeds the tolerance.
        if floor * norms.max(initial=1.0) > self.control.aim * lam:
            floor = min(floor, self._objective.zero_tolerance(point))
        # Rounding in heavily weighted rows can hide the others' gradient; damped steps resolve it.
        tolerated = floor if loss.quadratic else min(floor, self._objective.cancellation(point))
        converged = bool(np.all(violations <= np.maximum(tol * lam, tolerated * norms)))
        return point, Solution(lam, point.beta, value, violation, floor, converged, diverged)

    def _step(self, floor: float, pieces: Matrix | None, ever_active: Mask) -> Iterate:
        """Minimize the quadratic, with the penalty as it is now linearized."""
        quadratic, terms, width = self._quadratic, self._terms, len(self.norms)
        slack = np.maximum(self._slack, floor / 4 * self.norms)
        if not self.problem.convex:
            rescale = np.exp(np.clip(self._linearization[width:], -230, 230))
            terms = terms._replace(ridge=terms.ridge * rescale, rescale=rescale)
            if pieces is None:
                terms = terms._replace(level=np.maximum(self._linearization[:width], 0))
        if pieces is not None and isinstance(quadratic, GramQuadratic):
            # With a concave penalty the subproblem may be unbounded where the objective is not.
            longest = 5 * self._unit / self.norms.min(initial=1.0)
            radius = np.abs(quadratic.beta).max(initial=0.0) + longest
            terms = terms._replace(pieces=pieces)
            quadratic.solve_by_sweeps(terms, slack, self.sequence, ever_active, radius)
        else:
            quadratic.solve(terms, slack)
        return self._objective.at(quadratic.beta.copy())

    def _linearize(self, point: Iterate, lam: float) -> Vector:
        """Return the penalty's linearization at `point`: slopes, then log rescales."""
        if self.problem.convex:
            return np.zeros(0)
        rescale = point.rescale * np.ones(len(self.norms))
        return np.concatenate([self.penalty.slopes(point.beta, lam, rescale), np.log(rescale)])

    def _restart_mixing(self, point: Iterate, lam: float) -> None:
        self._mixer = Anderson(forwards_only=not self.penalty.kind.convex)
        self._tilt = np.zeros(len(self.norms))
        self._linearization = self._linearize(point, lam)

    def _mix(self, point: Iterate, lam: float) -> None:
        """Correct the tilt and the linearization by the quadratic's gradient error at `point`."""
        width = len(self.norms)
        imbalance = error = point.score - self._quadratic.score
        if not self.problem.convex:
            active = self.penalty.imbalance(point.beta, point.score, lam, point.rescale)
            imbalance = np.where(point.beta != 0, active, error)
        if not imbalance.any():
            return
        output = np.concatenate([self._tilt + error, self._linearize(point, lam)])
        mixed = self._mixer.mix(output, imbalance / self.norms)
        self._quadratic.tilt(mixed[:width] - self._tilt)
        self._tilt, self._linearization = mixed[:width], mixed[width:]

    def _line_search(self, point: Iterate, lam: float, floor: float) -> Iterate:
        """Take a Newton step with a new Hessian and a backtracking line search."""
        self._refresh_hessian(point)
        self._restart_mixing(point, lam)
        trial = self._step(floor, None, self._ever_active)
        for _ in range(100):
            if np.array_equal(trial.beta, point.beta):
                break
            if self._objective.no_worse(trial, point, lam, floor):
                self._quadratic.anchor(trial.beta, trial.score)
                return trial
            trial = self._objective.at((trial.beta + point.beta) / 2)
        return point

    def _record_curvature(self, point: Iterate) -> None:
        self._hessian_eta, self._extra_steps = point.eta, 0.0
        self._objective.total_curvature = float(self.problem.loss.curvature(point.eta).sum())

    def _refresh_hessian(self, point: Iterate) -> None:
        """Take the Hessian at `point`, and move the quadratic there."""
        loss, eta = self.problem.loss, point.eta
        self._record_curvature(point)
        if isinstance(self._quadratic, SweepQuadratic):
            self._set_hessian(loss.own_curvature(eta), None)
        else:
            self._set_hessian(loss.curvature(eta), loss.coupling(eta))
        self._quadratic.anchor(point.beta, point.score)

    def _hessian(self, curvature: Vector, coupling: Coupling | None, first: int = 0) -> Matrix:
        return self.working.hessian(curvature, coupling, first)

    def _set_hessian(self, curvature: Vector, coupling: Coupling | None) -> None:
        """Give the quadratic this Hessian in η."""
        quadratic, width = self._quadratic, len(self.norms)
        if isinstance(quadratic, RowQuadratic):
            block = self.working.dense() if self._quadratic_width < width else None
            quadratic.replace_rows(block, curvature_root(curvature, coupling))
        elif isinstance(quadratic, SweepQuadratic):
            quadratic.replace_curvature(curvature)
        else:
            quadratic.replace_gram(self._hessian(curvature, coupling))
        self._quadratic_width = width

    def _damped_quadratic(self, curvature: Vector, coupling: Coupling | None) -> Quadratic:
        width, by_sweeps = len(self.norms), isinstance(self._quadratic, SweepQuadratic)
        if by_sweeps and width <= _SPARSE_GRAM and coupling is None:
            quadratic = self.new_quadratic()
            self.grow(quadratic, self.working.hessian(curvature, None), np.zeros(width))
            return quadratic
        self._set_hessian(curvature, coupling)
        return self._quadratic

    def _hessian_cost(self) -> float:
        """Estimate, from counts of operations, how many steps a new Hessian costs."""
        if not isinstance(self._quadratic, GramQuadratic):
            return 2.0
        n, width = self.problem.columns.n, len(self.norms)
        hessian = n * width * (30 + width) + width**3 + 2e6
        step = 16 * n * width + 40 * width**2 + 200 * n + 3e6
        return hessian / step


def _extrapolation(positions: list[float]) -> Vector:
    """Return the Lagrange weights that extrapolate values at `positions` to zero."""
    weights = [math.prod(b / (b - a) for b in positions if b != a) for a in positions]
    return np.array(weights)
