"""Newton steps that each take the observed Hessian and keep every mean among the possible ones.

They cost more than the usual steps, and take over where those fail or come to an edge.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.losses.base import Coupling
from penreg.penalties.base import STRAIGHT
from penreg.solvers.anderson import Anderson
from penreg.solvers.column_penalty import Terms
from penreg.solvers.constrained import Rows, minimize_within
from penreg.solvers.divergence import is_adrift, runs_away
from penreg.solvers.gram_model import GramModel
from penreg.solvers.problem import Control
from penreg.solvers.restricted import ROUNDING, Solution
from penreg.solvers.row_model import RowModel
from penreg.solvers.surface import Point, Surface
from penreg.solvers.sweep_model import SweepModel
from penreg.solvers.working_set import WorkingSet

Quadratic = GramModel | RowModel | SweepModel

# A row stays this many times the rounding error of its η within an edge.
_MARGIN = 256
# A row whose own loss pushes it from an edge keeps this share of its distance in a step.
_KEPT = 0.01
# A row's curvature is raised until, alone, it would move no more than this many units.
_REACH = 1e3
# The multipliers' stiffness, over the loss's curvature. Sweeps cannot bear much.
_STIFFNESS, _STIFFNESS_IN_SWEEPS = 1e4, 1.0
# The steps end once this many have brought no progress.
_PATIENCE = 12


class DampedNewton:
    """Solves at one `lam`. `curved` returns the quadratic that has a given Hessian in η."""

    def __init__(
        self,
        surface: Surface,
        control: Control,
        working: WorkingSet,
        curved: Callable[[Vector, Coupling | None], Quadratic],
        by_sweeps: bool,
    ) -> None:
        self._surface, self._control, self._working, self._curved = surface, control, working, curved
        self._problem, self._loss = surface.problem, surface.problem.loss
        self.norms = self._problem.norms[working.members]
        if self._loss.has_edges:
            self._row_sizes = self._sizes_of_rows(working.members)
            factor = _STIFFNESS_IN_SWEEPS if by_sweeps else _STIFFNESS
            self._stiffness = factor * surface.first_curvature / self._row_sizes**2

    def _sizes_of_rows(self, members: Indices) -> Vector:
        """Return the length of each row of the working set, in columns of unit size."""
        columns, squares = self._problem.columns, np.zeros(self._problem.columns.n)
        for some in np.array_split(members, 1 + len(members) * columns.n // 2**22):
            squares += columns.norms[some] ** -2 @ columns.take(some) ** 2
        return np.sqrt(np.maximum(squares, 1))

    def solve(
        self, point: Point, lam: float, steps: int, least_loss: float
    ) -> tuple[Point, Solution]:
        """Take up to so many steps from `point`. A loss under `least_loss` ends them too."""
        surface, control, unit = self._surface, self._control, self._loss.unit
        target = 2 * control.aim if control.polish else control.tol
        mixer, start, self._guess = Anderson(forwards_only=not self._problem.convex), point, point
        best = lowest = moved = np.inf
        idle, diverged, settled = 0, False, False
        for _ in range(steps):
            trial, whole = self._step(start, lam)
            if trial is None:
                break
            violations, floor = surface.violations(trial, lam), surface.excusable(trial)
            worst = float((violations / self.norms).max(initial=0.0))
            before, moved = moved, float((np.abs(trial.beta - start.beta) * self.norms).max(initial=0.0))
            diverged, point = runs_away(surface, start, trial, lam, worst), trial
            # The next step would be about this one, shrunk as this one shrank.
            error = moved * min(moved / before, 1.0) if 0 < before < np.inf else moved
            scale = unit + float(np.abs(trial.beta) @ self.norms)
            settled = error <= max(control.tol, 1e-6) * scale
            optimal = np.all(violations <= np.maximum(target * lam, floor / 100 * self.norms))
            if diverged or (optimal and error <= target * scale):
                break
            if not self._problem.penalty.kind.convex and surface.loss(trial) < least_loss:
                break
            objective = surface.objective(trial, lam)
            gained = not self._problem.rescaled and objective < lowest - self._noise(trial)
            idle = 0 if gained or worst < 0.9 * best else idle + 1
            best, lowest = min(best, worst), min(lowest, objective)
            if idle >= (2 if settled and surface.is_optimal(trial, lam, control.tol) else _PATIENCE):
                break
            if not whole or moved < 0.05 * before < np.inf:
                # Newton's steps converge fast by themselves, unless they lack some curvature.
                mixer = Anderson(forwards_only=not self._problem.convex)
            start = self._mixed(mixer, start, trial, lam) if whole else trial

        violations, floor = surface.violations(point, lam), surface.excusable(point)
        optimal = surface.is_optimal(point, lam, control.tol)
        within_tol = lam > 0 and bool(np.all(violations <= control.tol * lam))
        diverged = diverged or (optimal and is_adrift(surface, point, lam))
        found = surface.loss(point), float(violations.max(initial=0.0)), floor
        return point, Solution(lam, point.beta, *found, within_tol or (optimal and settled), diverged)

    def _mixed(self, mixer: Anderson, start: Point, trial: Point, lam: float) -> Point:
        """Return the point that the last few steps lead to, if it is no worse than the last."""
        beta = mixer.mix(trial.beta * self.norms, (trial.beta - start.beta) * self.norms) / self.norms
        if np.allclose(beta, trial.beta, rtol=1e-14, atol=0):
            return trial
        mixed = self._surface.at(np.clip(beta, *self._surface.penalty.limits))
        if not self._is_possible(mixed):
            return trial
        return mixed if self._problem.rescaled or self._no_worse(mixed, trial, lam) else trial

    def _rounding(self, point: Point) -> Vector:
        """Return the rounding error of each row's η, in the solver's units or in the data's."""
        columns, members = self._problem.columns, self._working.members
        size = self._row_sizes * float(np.linalg.norm(point.beta * self.norms))
        uncentred = np.abs(point.beta) @ np.abs(columns.centre / columns.scale)[members]
        return ROUNDING * (size + np.abs(self._problem.offset) + uncentred / (4 * _MARGIN))

    def _is_possible(self, point: Point) -> bool:
        if self._loss.has_edges and np.any(self._loss.room(point.eta) <= 0):
            return False
        return bool(np.isfinite(point.score).all() and np.isfinite(self._surface.loss(point)))

    def _noise(self, point: Point) -> float:
        """Return the objective's rounding error, with what the margins at the edges can cost."""
        size = self._loss.unit + float(np.abs(point.beta) @ self.norms)
        noise = ROUNDING * abs(self._surface.loss(point)) + self._surface.excusable(point) * size / 1e3
        if self._loss.has_edges:
            margins = _MARGIN * self._rounding(point)
            near = self._loss.room(point.eta) < 2 * margins
            pushes = np.abs(point.residual) + np.abs(self._loss.residual(point.eta))
            noise += float(pushes[near] @ margins[near])
        return max(noise, self._surface.floor(point) * size)

    def _no_worse(self, trial: Point, point: Point, lam: float) -> bool:
        return self._surface.rise(trial, point, lam) <= self._noise(point)

    def _step(self, point: Point, lam: float) -> tuple[Point | None, bool]:
        """Return the next point, if there is a better one, and whether the step to it is whole."""
        surface, loss, eta = self._surface, self._loss, point.eta
        residual, curvature = loss.residual(eta), loss.observed_curvature(eta)
        if not loss.coupled:
            span = loss.unit + (loss.room(eta) if loss.has_edges else 0.0)
            curvature = np.fmax(curvature, np.abs(residual) / (_REACH * span))
        rescale = point.rescale * np.ones(len(self.norms))
        level, ridge = surface.penalty.slopes(point.beta, lam, rescale), lam * surface.penalty.l2 * rescale
        terms = Terms(level, ridge, np.ones(len(level)), STRAIGHT, surface.penalty.limits)
        scale = min(lam, loss.unit * surface.first_curvature * self.norms.min(initial=1.0))
        slack = np.maximum(self._control.aim * scale / 4, surface.excusable(point) / 1e3 * self.norms)

        def minimize(bends: Vector | None, beta: Vector, slopes: Vector) -> Vector:
            if bends is not None:
                self._model = self._curved(bends, loss.coupling(eta))
            self._model.anchor(beta, self._working.products(slopes))
            self._model.solve(terms, slack)
            return self._model.beta.copy()

        if loss.has_edges:
            rows, tangent = self._rows(point, residual, curvature), surface.penalty.tangent(level, ridge)
            beta = minimize_within(rows, self._working, point.beta, minimize, lambda at: tangent.value(at, 1.0))
        else:
            beta = minimize(curvature, point.beta, residual)
        for halvings in range(60):
            trial = surface.at(beta)
            if self._is_possible(trial) and self._no_worse(trial, point, lam):
                if loss.has_edges:
                    trial = self._guess = self._with_multipliers(trial, rows.multipliers)
                return trial, not halvings
            beta = (beta + point.beta) / 2
        return None, False

    def _rows(self, point: Point, residual: Vector, curvature: Vector) -> Rows:
        """Return the quadratic in each row, with how far the row may move towards each edge."""
        margins, (low, high) = _MARGIN * self._rounding(point), self._loss.edges
        down, up = (
            np.minimum(room - margins, np.where(repelled, 1 - _KEPT, 1.0) * room)
            for room, repelled in ((point.eta - low, residual > 0), (high - point.eta, residual < 0))
        )
        near = self._loss.room(point.eta) < 2 * margins
        guess = np.where(near, self._guess.residual, residual)
        return Rows(residual, curvature, -down, up, margins / 8, self._stiffness, guess)

    def _with_multipliers(self, point: Point, multipliers: Vector) -> Point:
        """Move each residual towards its multiplier, as far as the optimality conditions allow.

        An edge can push a row that is on it inwards by any amount. Close to an edge, a residual is
        also known only to its curvature times the rounding error of η.
        """
        loss, eta, rounding = self._loss, point.eta, self._rounding(point)
        play = np.nan_to_num(np.abs(loss.observed_curvature(eta))) * rounding
        on_low, on_high = (room < 2 * _MARGIN * rounding for room in (eta - loss.edges[0], loss.edges[1] - eta))
        push = np.clip(
            multipliers - point.residual, np.where(on_high, -np.inf, -play), np.where(on_low, np.inf, play)
        )
        residual = np.where(push == multipliers - point.residual, multipliers, point.residual + push)
        return replace(point, residual=residual, score=self._working.products(residual))
