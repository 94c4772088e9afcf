"""Damped Newton steps with the observed Hessian, which keep every mean feasible.

They cost more than `NewtonSolver`'s steps, and take over where those fail or reach an edge.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from penreg.arrays import Vector
from penreg.losses.base import Coupling
from penreg.penalties.base import STRAIGHT
from penreg.solvers.anderson import Anderson
from penreg.solvers.column_penalty import PenaltyTerms
from penreg.solvers.divergence import diverges, is_separated
from penreg.solvers.edges import Edges
from penreg.solvers.matrix.working_set import WorkingSet
from penreg.solvers.objective import Iterate, Objective
from penreg.solvers.problem import Control
from penreg.solvers.quadratic.constrained import minimize_within
from penreg.solvers.quadratic.gram import GramQuadratic
from penreg.solvers.quadratic.row import RowQuadratic
from penreg.solvers.quadratic.sweep import SweepQuadratic
from penreg.solvers.restricted import Solution

Quadratic = GramQuadratic | RowQuadratic | SweepQuadratic

# A trust region: a row's curvature is raised until its own Newton step is at most this many units.
_TRUST_RADIUS = 1e3
# The augmented Lagrangian's penalty ρ, over the loss's curvature. Coordinate descent needs less.
_RHO, _RHO_IN_SWEEPS = 1e4, 1.0
# The steps end once this many have brought no progress.
_PATIENCE = 12
# A change in the objective of under this fraction of the loss may be rounding.
_NOISE = 1e-10
# A step that had to be halved is no progress if it gains under this fraction of the loss.
_MIN_GAIN = 1e-6
# An ill-conditioned quadratic gets this many rounds: the next step continues from there.
_MOST_ROUNDS = 12


@dataclass(slots=True, eq=False)
class _StepState:
    """An iterate, with the derivatives and tolerances for the next step.

    Attributes
    ----------
    residual, curvature : The loss's own derivatives in η, without multipliers.
    margins : The distance from an edge at which each row is on it.
    floor, noise : The gradient and the change in the objective that count as zero.
    """

    point: Iterate
    residual: Vector
    curvature: Vector
    margins: Vector
    floor: float
    noise: float


@dataclass(slots=True, eq=False)
class _Monitor:
    """The convergence monitor: estimates the distance to the solution from the steps so far.

    Attributes
    ----------
    worst, best : The largest violation along a column of unit size, and the least that it has been.
    moved, shortest : The last step over the size of the coefficients, and the least of those.
    contraction : The ratio by which the last step shrank; or the violation, after the first.
    stalled : The number of consecutive steps without progress.
    """

    worst: float
    best: float
    moved: float = np.inf
    shortest: float = np.inf
    contraction: float = 1.0
    stalled: int = 0

    @property
    def error(self) -> float:
        """The estimated relative error of the coefficients."""
        return self.moved * min(self.contraction, 1.0)

    def record(self, worst: float, moved: float, gained: bool, target: float) -> None:
        """Record a step, which has or has not `gained` more than rounding in the objective."""
        if 0 < self.shortest < np.inf:
            self.contraction = moved / self.shortest
        else:
            self.contraction = worst / self.worst if self.worst else 1.0
        # The rounding of heavy rows can hide all progress but the shrinking of the steps.
        progressed = gained or worst < 0.9 * self.best or target < moved < self.shortest / 2
        self.stalled = 0 if progressed else self.stalled + 1
        self.worst, self.best = worst, min(self.best, worst)
        self.moved, self.shortest = moved, min(self.shortest, moved)


class DampedNewton:
    """Solves at one `lam`. `quadratic_for` returns the quadratic that has a given Hessian in η."""

    def __init__(
        self,
        objective: Objective,
        control: Control,
        working: WorkingSet,
        quadratic_for: Callable[[Vector, Coupling | None], Quadratic],
        by_sweeps: bool,
    ) -> None:
        self._objective, self._control = objective, control
        self._working, self._quadratic_for = working, quadratic_for
        self._problem, self._loss = objective.problem, objective.problem.loss
        self._norms = objective.norms
        self._edges = Edges(self._problem, working) if self._loss.has_edges else None
        self._first_rho = _RHO_IN_SWEEPS if by_sweeps else _RHO
        self._last: _StepState | None = None

    def solve(
        self, point: Iterate, lam: float, steps: int, least_loss: float
    ) -> tuple[Iterate, Solution]:
        """Take up to so many steps from `point`. A loss under `least_loss` ends them too."""
        objective, tol, norms = self._objective, self._control.tol, self._norms
        if self._last is None or self._last.point is not point:
            self._last = self._evaluated(objective.at(point.beta), point.residual)
        start = last = self._last
        target = 2 * self._control.aim if self._control.polish else tol
        # Where the violations are at rounding level, convergence is judged by the step size.
        step_tol = max(target, tol / 100, 1e-8)
        violations, diverged = objective.violations(last.point, lam), False
        worst = float((violations / norms).max(initial=0.0))
        progress, patience = _Monitor(worst, worst), _PATIENCE * (1 + 2 * self._problem.rescaled)
        self._rho, self._mixer = self._first_rho, self._new_mixer()
        for _ in range(steps):
            proposal, multipliers = self._solve_subproblem(start, lam)
            trial, gain = self._line_search(start, proposal, multipliers, lam)
            if trial is None:
                break
            last, violations = trial, objective.violations(trial.point, lam)
            step = np.abs(last.point.beta - start.point.beta) * norms
            moved = float(step.max(initial=0.0)) / self._size(last.point)
            least = 0.0 if last.point.beta is proposal else _MIN_GAIN * objective.loss(last.point)
            # A rescaled penalty has no objective, and every step of a cycle can seem to gain.
            gained = gain > max(start.noise, least) and not self._problem.rescaled
            progress.record(float((violations / norms).max(initial=0.0)), moved, gained, target)
            if diverged := diverges(objective, start.point, last.point, lam, progress.worst):
                break
            if progress.error <= target and self._meets(violations, target * lam, last.floor / 100):
                break
            if not objective.penalty.kind.convex and objective.loss(last.point) < least_loss:
                break
            solved = self._is_solved(last, lam, progress, step_tol)
            if progress.stalled >= (1 if solved else patience):
                break
            if progress.stalled and moved < 1e-8:
                # The multipliers' rounding error is ρ times that of η.
                self._rho = max(self._rho / 30, 1e-2)
            start = self._next_start(start, proposal, last, lam, progress)

        self._last, point = last, last.point
        ended = self._meets(violations, tol * lam, last.floor)
        converged = self._is_solved(last, lam, progress, step_tol) or (
            lam > 0 and self._meets(violations, tol * lam, 0.0)
        )
        diverged = diverged or is_separated(objective, point, lam, ended=ended)
        found = objective.loss(point), float(violations.max(initial=0.0)), last.floor
        return point, Solution(lam, point.beta, *found, converged, diverged)

    def _is_solved(self, last: _StepState, lam: float, progress: _Monitor, step_tol: float) -> bool:
        # Under separation the gradient vanishes too, but the steps do not.
        violations, tol = self._objective.violations(last.point, lam), self._control.tol
        if lam > 0 and self._meets(violations, tol * lam, 0.0):
            return progress.error <= tol
        return progress.error <= step_tol and self._meets(violations, tol * lam, last.floor)

    def _new_mixer(self) -> Anderson:
        return Anderson(forwards_only=not self._problem.convex)

    def _next_start(
        self, start: _StepState, proposal: Vector, last: _StepState, lam: float, progress: _Monitor
    ) -> _StepState:
        """Return the Anderson-accelerated iterate, or `last` if that is no better."""
        full_step, norms = last.point.beta is proposal, self._norms
        # Rescaling can make every full step overshoot, which Anderson acceleration corrects.
        mixes = full_step or (self._problem.rescaled and progress.moved < 1e-2)
        if not mixes or (full_step and progress.contraction < 0.05):
            # Newton's steps converge fast by themselves, unless they lack some curvature.
            self._mixer = self._new_mixer()
        if not mixes:
            return last
        beta = self._mixer.mix(proposal * norms, (proposal - start.point.beta) * norms) / norms
        if np.all(np.abs(beta - proposal) <= 1e-14 * np.abs(beta)):
            return last
        mixed = self._objective.at(np.clip(beta, *self._objective.penalty.limits))
        if self._is_feasible(mixed) and (
            self._problem.rescaled or self._objective.rise(mixed, last.point, lam) <= last.noise
        ):
            return self._evaluated(mixed, last.point.residual)
        return last

    def _meets(self, violations: Vector, bound: float, floor: float) -> bool:
        return bool((violations <= np.maximum(bound, floor * self._norms)).all())

    def _size(self, point: Iterate) -> float:
        return self._loss.unit + float(np.abs(point.beta) @ self._norms)

    def _evaluated(self, point: Iterate, multipliers: Vector) -> _StepState:
        """Return the state at a point, with the multipliers projected on their feasible set."""
        objective, loss, residual = self._objective, self._loss, point.residual
        curvature, margins, noise = loss.observed_curvature(point.eta), np.zeros(0), 0.0
        if self._edges is not None:
            margins, room = self._edges.margins(point.beta), loss.room(point.eta)
            point = self._edges.with_multipliers(point, multipliers, curvature, margins)
            # The margins move with the coefficients, and take the rows on the edge with them.
            noise = float(
                (np.abs(residual) + np.abs(point.residual)) @ (margins * (room < 2 * margins))
            )
            # A row too near an edge that repels it would only double its distance in a step.
            # Scale its curvature by the multiplier, as in a primal-dual method.
            ratios = curvature * room / (np.abs(residual) + 1e-300)
            lagging = (room < 1e-2 * loss.unit) & (ratios > 0.4) & (ratios < 1.1)
            if lagging.any():
                curvature[lagging] *= np.clip(multipliers[lagging] / residual[lagging], 0.01, 1)
        own = loss.own_curvature(point.eta) if loss.coupled else np.abs(curvature)
        floor = objective.zero_tolerance(point, own)
        noise += _NOISE * abs(objective.loss(point)) + objective.floor(point) * self._size(point)
        return _StepState(point, residual, curvature, margins, floor, noise)

    def _is_feasible(self, point: Iterate) -> bool:
        if self._edges is not None and not self._loss.room(point.eta).min() > 0:
            return False
        return bool(np.isfinite(point.score).all() and np.isfinite(self._objective.loss(point)))

    def _line_search(
        self, start: _StepState, beta: Vector, multipliers: Vector, lam: float
    ) -> tuple[_StepState | None, float]:
        """Backtrack from `beta` until feasible and no worse. Return the iterate and its gain."""
        for _ in range(40):
            trial = self._objective.at(beta)
            if self._is_feasible(trial):
                rise = self._objective.rise(trial, start.point, lam)
                if rise <= start.noise:
                    return self._evaluated(trial, multipliers), -rise
            beta = (beta + start.point.beta) / 2
            multipliers = (multipliers + start.point.residual) / 2
        return None, 0.0

    def _solve_subproblem(self, start: _StepState, lam: float) -> tuple[Vector, Vector]:
        """Return the minimum of the penalized quadratic at `start`, and the rows' multipliers."""
        objective = self._objective
        loss = self._loss
        point = start.point
        curvature = start.curvature
        if not loss.coupled:
            width = loss.unit + (0.0 if self._edges is None else loss.room(point.eta))
            curvature = np.fmax(curvature, np.abs(start.residual) / (_TRUST_RADIUS * width))
        penalty, ones = objective.penalty, np.ones(len(self._norms))
        level = penalty.slopes(point.beta, lam, point.rescale)
        ridge = lam * penalty.l2 * point.rescale
        scale = np.minimum(lam, loss.unit * objective.initial_curvature * self._norms)
        slack = np.maximum(self._control.aim / 4 * scale, start.floor / 1e3 * self._norms)

        def minimize(hessian: Vector | None, beta: Vector, residual: Vector) -> Vector:
            if hessian is not None:
                self._quadratic = self._quadratic_for(hessian, loss.coupling(point.eta))
            if isinstance(self._quadratic, GramQuadratic):
                self._quadratic.most_rounds = _MOST_ROUNDS
            # Without a penalty the step itself is solved for, which avoids cancellation.
            origin = beta if lam == 0 else 0 * beta
            limits = penalty.limits - origin
            self._quadratic.anchor(beta - origin, self._working.products(residual))
            self._quadratic.solve(PenaltyTerms(level, ridge, ones, STRAIGHT, limits), slack)
            found = self._quadratic.beta
            return np.select(list(found == limits), list(penalty.limits), origin + found)

        if self._edges is None:
            return minimize(curvature, point.beta, start.residual), start.residual
        typical = max(
            objective.initial_curvature, float(np.abs(point.residual).sum()) / self._size(point)
        )
        lagrangian = self._edges.lagrangian(
            point, start.residual, curvature, start.margins, self._rho * typical
        )
        beta = minimize_within(
            lagrangian,
            self._working,
            point.beta,
            minimize,
            lambda at: penalty.tangent(level, ridge).value(at, 1.0),
        )
        return beta, lagrangian.multipliers
