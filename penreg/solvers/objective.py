"""The objective as a function of the working set's coefficients."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from penreg.arrays import Mask, Matrix, Vector
from penreg.kernels.optimality import violations
from penreg.solvers.matrix.working_set import WorkingSet
from penreg.solvers.problem import Problem
from penreg.solvers.restricted import ROUNDING
from penreg.solvers.separation import has_recession_direction

# A gradient counts as zero where its terms cancel to this fraction of their size.
_CANCELLATION = 1e-10
# The rounding floor ignores curvature beyond this multiple of the initial one. It comes from a few
# rows, whose rounding errors do not affect the directions that leave those rows alone.
_MOST_GROWTH = 100


@dataclass(slots=True, eq=False)
class Iterate:
    """Coefficients, with the linear predictor and the loss's gradient there.

    Attributes
    ----------
    residual, score : Minus the loss's gradient in η and in the coefficients, with the multipliers
        of any rows that are on an edge of the feasible means.
    rescale : The loss's curvature along each column if the penalty is rescaled by it, or 1.
    """

    beta: Vector
    eta: Vector
    residual: Vector
    score: Vector
    rescale: Vector | float = 1.0
    loss: float | None = None


class Objective:
    """Evaluates the loss on the rows of the data, and compares points.

    Attributes
    ----------
    total_curvature : The loss's curvature along the intercept, where it was last measured.
    """

    def __init__(self, problem: Problem, working: WorkingSet) -> None:
        self.problem, self._working = problem, working
        self.total_curvature, self._largest_offset = 0.0, float(np.abs(problem.offset).max())
        self._recession_cache: dict[bytes, bool | None] = {}
        self.sync_members()

    def sync_members(self) -> None:
        """Follow the working set, which has grown."""
        self.penalty = self.problem.penalty.on(self._working.members)
        self.norms = self.problem.norms[self._working.members]
        self._pieces = self.penalty.pieces if self.penalty.groups is None else None

    def has_recession_direction(self, among: Mask) -> bool | None:
        """Return whether the marked coefficients have a recession direction, if that is known."""
        members = np.sort(self._working.members[among])
        if (key := members.tobytes()) not in self._recession_cache:
            self._recession_cache[key] = has_recession_direction(self.problem, members)
        return self._recession_cache[key]

    def change(self, beta: Vector) -> Vector:
        """Return what coefficients add to η."""
        return self._working.times(beta)

    def at(self, beta: Vector) -> Iterate:
        """Return the point with these coefficients."""
        eta = self.problem.offset + self._working.times(beta)
        residual = self.problem.loss.residual(eta)
        return Iterate(beta, eta, residual, self._working.products(residual), self._rescale(eta))

    def extended(self, point: Iterate) -> Iterate:
        """Return the same point in a working set that has grown."""
        new = self._working.products(point.residual, len(point.beta))
        return replace(
            point,
            beta=np.concatenate([point.beta, np.zeros(len(new))]),
            score=np.concatenate([point.score, new]),
            rescale=self._rescale(point.eta),
        )

    def _rescale(self, eta: Vector) -> Vector | float:
        if not self.problem.rescaled:
            return 1.0
        return np.maximum(self._working.squares(self.problem.loss.own_curvature(eta)), 1e-100)

    def hessian(self, eta: Vector, first: int = 0) -> Matrix:
        """Return the rows of the loss's Hessian from `first` on."""
        loss = self.problem.loss
        return self._working.hessian(loss.curvature(eta), loss.coupling(eta), first)

    def loss(self, point: Iterate) -> float:
        """Return the loss, which is computed only where it is needed."""
        if point.loss is None:
            point.loss = self.problem.loss.value(point.eta)
        return point.loss

    def violations(self, point: Iterate, lam: float) -> Vector:
        """Return each coefficient's violation of the KKT conditions."""
        penalty, beta, score = self.penalty, point.beta, point.score
        if self._pieces is None:
            return penalty.violations(beta, score, lam, point.rescale)
        rescale = point.rescale if isinstance(point.rescale, np.ndarray) else beta[:0]
        parts = penalty.l1, penalty.l2, rescale, self._pieces, penalty.limits
        return violations(beta, np.ascontiguousarray(score), float(lam), *parts)

    @cached_property
    def initial_curvature(self) -> float:
        """The loss's curvature along the intercept, at the start of the path."""
        return float(self.problem.loss.own_curvature(self.problem.offset).sum())

    def _size(self, point: Iterate) -> float:
        return float(np.abs(point.beta) @ self.norms) + self._largest_offset

    def floor(self, point: Iterate) -> float:
        """Return a bound on the rounding error of the gradient along a column of unit size."""
        return float(self.floors(point.beta))

    def floors(self, betas: Matrix) -> Vector:
        """Return the `floor` at each row of coefficients."""
        curvature = min(self.total_curvature, _MOST_GROWTH * self.initial_curvature)
        sizes = np.abs(betas) @ self.norms + self._largest_offset
        return ROUNDING * (self.problem.loss.magnitude + curvature * sizes)

    def zero_tolerance(self, point: Iterate, curvature: Vector | None = None) -> float:
        """Return the largest gradient along a column of unit size that counts as zero.

        Unlike the `floor`, which only ends the steps, it shrinks with the gradient's terms.
        """
        loss = self.problem.loss
        if loss.quadratic:
            return self.floor(point)
        curvature = loss.own_curvature(point.eta) if curvature is None else curvature
        most = np.inf if loss.has_kinks else _MOST_GROWTH * self.initial_curvature
        total = min(most, curvature.sum())
        rounding = ROUNDING * total * (loss.unit + self._size(point))
        return self.cancellation(point) + float(rounding)

    def cancellation(self, point: Iterate) -> float:
        """Return the gradient along a column of unit size at which its terms have cancelled."""
        return _CANCELLATION * float(np.abs(point.residual).sum())

    def is_optimal(self, point: Iterate, lam: float, tol: float) -> bool:
        """Return whether each violation is within `tol` times `lam`, or is rounding error."""
        violations = self.violations(point, lam)
        return bool(
            np.all(violations <= tol * lam)
            or np.all(violations <= np.maximum(tol * lam, self.zero_tolerance(point) * self.norms))
        )

    def rise(self, trial: Iterate, point: Iterate, lam: float) -> float:
        """Return the increase in the objective from `point` to `trial`.

        A rescaled penalty has no objective. Its slope is integrated along the step instead, with
        the rescaling that holds halfway.
        """
        rescale = (point.rescale + trial.rescale) / 2
        new, old = (
            self.loss(at) + self.penalty.value(at.beta, lam, rescale) for at in (trial, point)
        )
        return new - old

    def no_worse(self, trial: Iterate, point: Iterate, lam: float, floor: float) -> bool:
        """Compare two objectives, up to rounding."""
        size = self.problem.loss.unit + float(np.abs(point.beta) @ self.norms)
        return self.rise(trial, point, lam) <= floor * size
