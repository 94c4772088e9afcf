"""The objective as a function of the working set's coefficients."""

from dataclasses import dataclass, replace

import numpy as np

from penreg.arrays import Matrix, Vector
from penreg.solvers.problem import Problem
from penreg.solvers.working_set import WorkingSet


@dataclass(slots=True, eq=False)
class Point:
    """Coefficients, and what the loss says there.

    Attributes
    ----------
    residual, score : Minus the loss's gradient in η and in the coefficients.
    rescale : The loss's curvature along each column if the penalty is rescaled by it, or 1.
    """

    beta: Vector
    eta: Vector
    residual: Vector
    score: Vector
    rescale: Vector | float
    loss: float | None = None


class Surface:
    """Evaluates the loss on the rows of the data."""

    def __init__(self, problem: Problem, working: WorkingSet) -> None:
        self._problem, self._working = problem, working

    def at(self, beta: Vector) -> Point:
        """Return the point with these coefficients."""
        eta = self._problem.offset + self._working.times(beta)
        residual = self._problem.loss.residual(eta)
        return Point(beta, eta, residual, self._working.products(residual), self._rescale(eta))

    def widened(self, point: Point) -> Point:
        """Return the same point in a working set that has grown."""
        new = self._working.products(point.residual, len(point.beta))
        return replace(
            point,
            beta=np.concatenate([point.beta, np.zeros(len(new))]),
            score=np.concatenate([point.score, new]),
            rescale=self._rescale(point.eta),
        )

    def _rescale(self, eta: Vector) -> Vector | float:
        if not self._problem.rescaled:
            return 1.0
        return np.maximum(self._working.squares(self._problem.loss.curvature(eta)), 1e-100)

    def hessian(self, eta: Vector, first: int = 0) -> Matrix:
        """Return the rows of the loss's Hessian from `first` on."""
        loss = self._problem.loss
        return self._working.hessian(loss.curvature(eta), loss.coupling(eta), first)

    def loss(self, point: Point) -> float:
        """Return the loss, which is computed only where it is needed."""
        if point.loss is None:
            point.loss = self._problem.loss.value(point.eta)
        return point.loss
