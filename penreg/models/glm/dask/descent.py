"""Proximal Newton steps for many fits of a GLM at once, one pass over the data for each step.

A pass gives every fit its gradient, and a few of them a Hessian. The others borrow the nearest,
and correct it by BFGS updates from their own last steps.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.models.glm.dask.passes import Sums
from penreg.penalties.base import STRAIGHT
from penreg.solvers.column_penalty import ColumnPenalty, PenaltyTerms
from penreg.solvers.problem import Control
from penreg.solvers.quadratic.single_step import minimized

_HESSIANS_PER_PASS, _MOST_PASSES, _SECANTS = 6, 40, 4
# The rounding error of a sum over many rows, relative to its terms.
_ROUNDING = 1e-13

Pass = Callable[[Matrix, list[Any], Indices], Sums]


@dataclass(eq=False)
class Descent:
    """One convex fit in progress. The coefficients are those of the standardized columns.

    Attributes
    ----------
    left_out, mass : Its held-out fold, or None; and the weight of its rows.
    trial : The coefficients that the next pass evaluates.
    beta, value, score, violation : The best so far, its loss, minus its gradient, and its error.
    """

    lam: float
    penalty: ColumnPenalty
    allowed: Mask
    left_out: Any
    mass: float
    trial: Vector
    beta: Vector = field(init=False)
    score: Vector = field(init=False)
    hessian: Matrix = field(init=False)
    value: float = np.inf
    violation: float = np.inf
    converged: bool = False
    secants: list[tuple[Vector, Vector]] = field(default_factory=list)

    def take(self, value: float, score: Vector, hessian: Matrix, own: bool, tol: float) -> None:
        """Accept the trial or halve the step to it, and set the next trial."""
        if np.isfinite(self.value):
            before = self.value + self.penalty.value(self.beta, self.lam)
            if not value + self.penalty.value(self.trial, self.lam) <= before + _ROUNDING * (
                1 + before
            ):
                self.trial = (self.trial + self.beta) / 2
                return
            self.secants = [*self.secants, (self.trial - self.beta, self.score - score)][-_SECANTS:]
        if own:
            self.secants = []
        self.beta, self.value, self.score, self.hessian = self.trial, value, score, hessian
        violations = self.penalty.violations(self.beta, score, self.lam) * self.allowed
        self.violation = float(violations.max())
        self.trial, sizes = self.step(), np.sqrt(hessian.diagonal() / hessian[-1, -1])
        # Each column has a floor of its own, so that a large one loosens no other's tolerance.
        floors, change = 100 * _ROUNDING * sizes * hessian[-1, -1], np.abs(self.trial - self.beta)
        if self.lam:
            optimal = bool(np.all(violations <= np.maximum(tol * self.lam, floors)))
            self.converged = optimal and bool((change * sizes).max() <= tol)
            return
        # At lam=0 the gradient also vanishes under separation, but the steps do not.
        step, size = self.trial - self.beta, 1 + np.abs(self.beta) @ sizes
        stationary = step @ hessian @ step <= 1e-18 * hessian[-1, -1]
        small_step = bool(stationary and (change * sizes).max() <= 1e-7 * size)
        self.converged = small_step and self._is_definite

    @property
    def _is_definite(self) -> bool:
        """Whether the Hessian is numerically positive definite, so that the step is reliable."""
        hessian = self.hessian[np.ix_(self.allowed, self.allowed)]
        sizes = np.sqrt(np.maximum(hessian.diagonal(), np.finfo(float).tiny))
        return bool(np.all(np.linalg.eigvalsh(hessian / np.outer(sizes, sizes)) > _ROUNDING))

    def step(self) -> Vector:
        """Return the minimum of the penalized quadratic at `beta`."""
        hessian, own = self.hessian, np.flatnonzero(self.allowed)
        for step, change in self.secants:
            image = hessian @ step
            # BFGS, where the step was short enough for the curvature along it to hold here too.
            if 0.5 * (step @ image) < step @ change < 2 * (step @ image):
                hessian = hessian + np.outer(change, change / (step @ change))
                hessian -= np.outer(image, image / (step @ image))
        penalty, trial = self.penalty.on(own), np.zeros(len(self.beta))
        ones = np.ones(len(own))
        terms = PenaltyTerms(
            self.lam * penalty.l1, self.lam * penalty.l2, ones, STRAIGHT, penalty.limits
        )
        slack = 1e-15 * np.sqrt(hessian.diagonal()[own]) + 1e-10 * self.lam
        trial[own] = minimized(
            hessian[np.ix_(own, own)], self.beta[own], self.score[own], terms, slack
        )
        return trial


def descend_all(fits: list[Descent], one_pass: Pass, control: Control) -> None:
    """Step until all the fits have converged. Neighbours in the list have similar Hessians."""
    for _ in range(min(control.max_iter, _MOST_PASSES)):
        if not (pending := [fit for fit in fits if not fit.converged]):
            break
        count = min(len(pending), _HESSIANS_PER_PASS)
        anchors = (2 * np.arange(count) + 1) * len(pending) // (2 * count)
        sums = one_pass(
            np.array([fit.trial for fit in pending]), [fit.left_out for fit in pending], anchors
        )
        usable = [
            a
            for a, k in enumerate(anchors)
            if sums.values[k] / pending[k].mass < 2 * pending[k].value
        ]
        hessians = {a: sums.hessians[a] / pending[anchors[a]].mass for a in usable}
        for k, fit in enumerate(pending):
            nearest = min(usable, key=lambda a: abs(anchors[a] - k), default=None)
            hessian = fit.hessian if nearest is None else hessians[nearest]
            own = nearest is not None and anchors[nearest] == k
            fit.take(
                sums.values[k] / fit.mass, sums.scores[k] / fit.mass, hessian, own, control.tol
            )
