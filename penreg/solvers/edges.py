"""The boundary (edges) of the feasible means: constraints on each row's step, and multipliers."""

from dataclasses import replace

import numpy as np

from penreg.arrays import Vector
from penreg.solvers.matrix.working_set import WorkingSet
from penreg.solvers.objective import Iterate
from penreg.solvers.problem import Problem
from penreg.solvers.quadratic.constrained import AugmentedLagrangian
from penreg.solvers.restricted import ROUNDING

# A row stays this many times the rounding error of its η within an edge, so that its mean is still
# feasible when it is recomputed from the reported coefficients.
_MARGIN = 64
# Where that is over this many units of η, as for an outlying row, the margin is smaller.
_WIDEST = 1e-9
# Fraction to the boundary: a row that an edge repels keeps this fraction of its distance in a step.
_BOUNDARY_FRACTION = 0.01


class Edges:
    """The constraints ``lower edge ≤ η ≤ upper edge``, on a working set as it now is."""

    def __init__(self, problem: Problem, working: WorkingSet) -> None:
        columns, members = problem.columns, working.members
        self._working, (self._low, self._high) = working, problem.loss.edges
        self._first, self._room, self._unit = problem.offset, problem.loss.room, problem.loss.unit
        self._norms, self._offsets = problem.norms[members], np.abs(problem.offset)
        self._centres, squares = np.abs(columns.centre / columns.scale)[members], 0 * self._offsets
        for some in np.array_split(members, 1 + len(members) * columns.n // 2**22):
            squares += columns.norms[some] ** -2 @ columns.take(some) ** 2
        # The length of each row, in columns of unit size.
        self._lengths = np.sqrt(np.maximum(squares, 1))

    def margins(self, beta: Vector, times: float = _MARGIN) -> Vector:
        """Return the distance from an edge at which each row is on it."""
        sizes = self._lengths * np.sqrt(((beta * self._norms) ** 2).sum()) + self._offsets
        errors = ROUNDING * sizes
        margins = np.minimum(times * errors, np.maximum(_WIDEST * self._unit, 2 * errors))
        # In the units of the data, a column far from zero loses digits.
        return margins + ROUNDING * np.abs(beta) @ self._centres / 4

    def share_inside(self, beta: Vector) -> float:
        """Return the fraction of the coefficients at which rounding takes no row beyond an edge."""
        room, margins = self._room(self._first + self._working.times(beta)), self.margins(beta, 1)
        beyond = room < margins / 2
        first = self._room(self._first)[beyond]
        return float(((first - margins[beyond]) / (first - room[beyond])).min(initial=1.0))

    def lagrangian(
        self, point: Iterate, residual: Vector, curvature: Vector, margins: Vector, rho: float
    ) -> AugmentedLagrangian:
        """Return the quadratic in each row, with how far the row may move towards each edge."""
        below, above = point.eta - self._low, self._high - point.eta
        fraction = 1 - _BOUNDARY_FRACTION
        down = np.minimum(below - margins, np.where(residual > 0, fraction, 1.0) * below)
        up = np.minimum(above - margins, np.where(residual < 0, fraction, 1.0) * above)
        scaled = rho / self._lengths**2
        return AugmentedLagrangian(
            residual, curvature, -down, up, margins / 8, scaled, point.residual
        )

    def with_multipliers(
        self, point: Iterate, multipliers: Vector, curvature: Vector, margins: Vector
    ) -> Iterate:
        """Move each residual towards its multiplier, as far as the KKT conditions allow.

        An active constraint's multiplier can have any size. Close to an edge, a residual is
        also known only to its curvature times the rounding error of η.
        """
        error = np.abs(curvature) * margins / (_MARGIN / 2)
        least = np.where(self._high - point.eta < 2 * margins, -np.inf, point.residual - error)
        most = np.where(point.eta - self._low < 2 * margins, np.inf, point.residual + error)
        residual = np.minimum(np.maximum(multipliers, least), most)
        return replace(point, residual=residual, score=self._working.products(residual))
