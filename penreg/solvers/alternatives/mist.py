"""Iterated soft thresholding: an MM algorithm with a separable majorizer of the objective."""

from functools import cached_property

import numpy as np

from penreg.arrays import Matrix, Vector
from penreg.design.memory import check_design_size
from penreg.losses import Poisson
from penreg.solvers.algorithms import MIST
from penreg.solvers.alternatives.squarem import MonotoneMap, squarem_cycle
from penreg.solvers.alternatives.stepping import SteppingSolver
from penreg.solvers.objective import Iterate
from penreg.solvers.quadratic.single_step import thresholded

_POWER_STEPS = 30


class MISTSolver(SteppingSolver):
    """The penalty is majorized by its tangent, and the loss by a quadratic."""

    @cached_property
    def _curvature(self) -> Vector:
        """The quadratic's curvature along each column: at first, the Hessian's top eigenvalue."""
        loss, working = self.problem.loss, self.working
        bound = loss.curvature_bound
        weights = loss.own_curvature(self.problem.offset) if bound is None else bound * loss.weights
        direction, top = np.random.default_rng(0).normal(size=len(self.norms)), 1.0
        for _ in range(_POWER_STEPS):
            direction = working.products(weights * working.times(direction / self.norms))
            top = float(np.linalg.norm(direction := direction / self.norms)) or 1.0
            direction /= top
        return top * self.norms**2

    @cached_property
    def _shares(self) -> tuple[Matrix, float]:
        """Each |xᵢⱼ| times its row's sum of them, and the largest such sum."""
        check_design_size(self.problem.columns.n, 2 * len(self.norms))
        sizes = np.abs(self.working.dense()) / self.norms[:, None]
        totals = sizes.sum(axis=0)
        return sizes * totals, float(totals.max())

    def _thresholded(self, point: Iterate, lam: float, curvature: Vector) -> Vector:
        level, ridge = self.penalty.slopes(point.beta, lam), lam * self.penalty.l2
        return thresholded(curvature, point.beta, point.score, level, ridge, self.penalty.limits)

    def update(self, point: Iterate, lam: float) -> Iterate:
        """Return the next point."""
        if type(self.problem.loss) is Poisson:
            return self._separable_update(point, lam)
        curvature = self._curvature
        for _ in range(100):
            with np.errstate(all="ignore"):
                trial = self.objective.at(self._thresholded(point, lam, curvature))
                if self._majorizes(point, trial, curvature):
                    return trial
            if curvature.max() > 1e300:
                break
            # The Hessian has no useful bound, so backtrack until the quadratic majorizes.
            curvature *= 1.5
        return point

    def _majorizes(self, point: Iterate, trial: Iterate, curvature: Vector) -> bool:
        step = trial.beta - point.beta
        rise = curvature @ step**2 / 2
        rounding = self.objective.floor(point) * (
            self.problem.loss.unit + self.norms @ abs(point.beta)
        )
        if rise > 1e3 * rounding:
            change = self.objective.loss(trial) - self.objective.loss(point)
            return bool(change <= rise - point.score @ step + rounding)
        # Values this close differ only by rounding. Compare the gradients instead.
        rounding = self.objective.floor(point) * (self.norms @ np.abs(step))
        return bool((point.score - trial.score) @ step <= 2 * rise + rounding)

    def _separable_update(self, point: Iterate, lam: float) -> Iterate:
        """Descend on Becker, Yang and Lange's (1997) majorizer, which has a term for each column.

        Within a distance r/widest, a term's curvature is at most exp(r) times that at the start.
        """
        shares, widest = self._shares
        curvature = shares @ self.problem.loss.curvature(point.eta) * self.norms**2 + 1e-300
        unit = widest * self.norms
        radius = np.minimum(np.abs(self._thresholded(point, lam, curvature) - point.beta) * unit, 1)
        beta = self._thresholded(point, lam, curvature * np.exp(radius))
        return self.objective.at(np.clip(beta, point.beta - 1 / unit, point.beta + 1 / unit))

    def descend(self, point: Iterate, lam: float) -> tuple[Iterate, Vector]:
        options, updates, max_step = self.control.algorithm, _Updates(self, lam), 4.0
        assert isinstance(options, MIST)
        objectives = [updates.objective(point)]
        while (left := self.control.most_steps - updates.count) and not self.is_solved(point, lam):
            if self.is_on_edge(point):
                break
            before = point.beta
            if options.accelerate and left >= 3:
                point, max_step = squarem_cycle(updates, point, max_step)
            else:
                point = updates.step(point)
            # Within a cycle, the objective that is known to be reached is the last one.
            objectives += [objectives[-1]] * (updates.count - len(objectives))
            objectives.append(updates.objective(point))
            if np.array_equal(point.beta, before):
                break
        return point, np.array(objectives)


class _Updates(MonotoneMap[Iterate]):
    """The updates at one `lam`, counted."""

    def __init__(self, solver: MISTSolver, lam: float) -> None:
        self._solver, self._lam, self.count = solver, lam, 0

    def step(self, point: Iterate) -> Iterate:
        self.count += 1
        return self._solver.update(point, self._lam)

    def objective(self, point: Iterate) -> float:
        return self._solver.value(point, self._lam)

    def coordinates(self, point: Iterate) -> Vector:
        return point.beta * self._solver.norms

    def step_from(self, coordinates: Vector) -> Iterate | None:
        solver = self._solver
        point = solver.objective.at(np.clip(coordinates / solver.norms, *solver.penalty.limits))
        if not np.isfinite(self.objective(point)) or not np.isfinite(point.score).all():
            return None
        # A poor extrapolation must not shrink the step size of later updates.
        usual = solver._curvature.copy()
        found = self.step(point)
        solver._curvature[:] = usual
        return found
