"""A generalized mixed model on the standardized scale, and its fit at one `lam`.

It minimizes minus the mean log-likelihood plus the penalty, over the fixed effects and the variance
parameters together, by proximal quasi-Newton steps.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.losses import Binomial
from penreg.models.mixed.laplace import Integral, Laplace
from penreg.models.mixed.likelihood import Variances
from penreg.models.mixed.multilevel import MultilevelProblem, unidentified
from penreg.models.mixed.problem import MixedFit
from penreg.penalties.base import STRAIGHT
from penreg.solvers.column_penalty import ColumnPenalty, PenaltyTerms
from penreg.solvers.problem import Control
from penreg.solvers.quadratic.single_step import hat_trace, minimized, next_members

# A variance parameter of zero is stationary, so each search starts at least this far from it.
_LEAST_START = 0.02
_LONGEST_STEP, _STEP, _PATIENCE = 3.0, 1e-4, 12
# The estimates diverge if the linear predictor or a standard deviation passes this.
_MOST_ETA = 200.0


@dataclass(frozen=True, eq=False)
class GeneralizedFit(MixedFit):
    """Adds the `Laplace` parameters, and the modes of the standardized effects."""

    parameters: Vector
    modes: Vector


@dataclass(frozen=True, eq=False)
class GeneralizedProblem(MultilevelProblem):
    """The fixed effects' GLM, and its random effects.

    Attributes
    ----------
    points : The number of quadrature points; 1 is Laplace's approximation.
    sizes, curvatures : What multiplies each coefficient in the penalty, and its concave part.
    """

    points: int = 1
    sizes: Vector | None = None
    curvatures: Vector | float = 1.0

    @cached_property
    def likelihood(self) -> Any:
        return Laplace(self.single.loss, self.grouping.effects, self.blocks, self.points)

    @property
    def most_df(self) -> float:
        return max(self.single.loss.effective_size / 5, float(self.single.free.sum()) + 3)

    @property
    def is_wide(self) -> bool:
        return self.crowded

    @cached_property
    def _mass(self) -> float:
        return float(self.single.loss.mass.sum())

    def unidentified(self, members: Indices) -> str | None:
        # Single trials say nothing of a variance of their own.
        loss = self.single.loss
        single_trials = isinstance(loss, Binomial) and bool(np.all(loss.mass == 1))
        if isinstance(loss, Binomial) and any(map(self._is_constant, self.grouping.effects.places)):
            return (
                "The response never varies within a group, so the random effects separate it, and "
                "their variance has no finite estimate. Fit PenalizedGLM to one row for each group."
            )
        columns = self.single.columns.take(members)
        return unidentified(self.grouping.effects, self.blocks, columns, single_trials)

    def _is_constant(self, codes: Indices) -> bool:
        """Say whether each group has several trials that are all events or all failures."""
        loss = self.single.loss
        events, failures = (np.bincount(codes, loss.mass * one) for one in (loss.y, 1 - loss.y))
        return bool(not np.any(events * failures) and np.any(events + failures > 1))

    def level(self, fit: Any) -> Any:
        return self._at(
            self.single.columns.take(fit.members), np.append(fit.beta, fit.parameters), fit.modes
        )

    def _at(self, rows: Matrix, point: Vector, modes: Vector) -> Integral:
        fixed = self.single.offset + point[: len(rows)] @ rows
        return self.likelihood.at(fixed, point[len(rows) :], modes)

    def _gradient(self, rows: Matrix, found: Integral) -> Vector:
        return np.append(-rows @ found.residual, found.gradient) / self._mass

    def standardized_at(self, null: MixedFit) -> "GeneralizedProblem":
        """Measure each column after the random effects of the null fit have absorbed their part."""
        columns, factor = self.single.columns, self.level(null).factor
        left, whole = np.ones((2, columns.p + 1))
        for some in np.array_split(np.arange(columns.p + 1), 1 + columns.n * columns.p // 2**22):
            rows = columns.take(some)
            left[some], whole[some] = (factor.whitened(rows) ** 2).sum(1), rows**2 @ factor.weights
        usable = self.single.allowed & (whole > 0)
        left, whole = (np.where(usable, one, 1.0) for one in (left, whole))
        sizes = np.sqrt(left / whole) if self.standardize else np.ones(len(left))
        curvatures = 1.0 if self.single.penalty.kind.convex else left / sizes**2 / self._mass
        return replace(self, sizes=sizes, curvatures=curvatures)

    def shrinkages(self, level: Any) -> Vector:
        return np.ones(len(self.single.allowed)) if self.sizes is None else self.sizes

    def scores(self, level: Any, residual: Any = None) -> Vector:
        return (
            self.single.columns.products(level.residual[None])[0] * self.single.allowed / self._mass
        )

    def held_out(self, fit: Any, fixed: Vector) -> float:
        return self.likelihood.at(fixed, fit.parameters, np.zeros(self.grouping.effects.size)).value

    def conditional(self, level: Any, scaling: Matrix) -> list[tuple[Matrix, Matrix]]:
        values, variances = level.factor.conditional(level.modes, scaling)
        return [(values[own], np.sqrt(variances[own])) for own in self.grouping.effects.by_level]

    def first_fit(self, members: Indices) -> MixedFit:
        rows, columns = self.likelihood.entries
        parameters = np.full(self.likelihood.parameters, 0.5)
        parameters[: len(rows)] = 0.8 * (rows == columns) / math.sqrt(len(self.blocks))
        variances = Variances(self.likelihood.root(parameters), 1.0, 0.0)
        facts = -np.inf, 0.0, np.inf, False, False, parameters, np.zeros(self.grouping.effects.size)
        return GeneralizedFit(0.0, members, np.zeros(len(members)), variances, *facts)

    def _columns_of_hessian(
        self, rows: Matrix, point: Vector, found: Integral, first: int, step: float = _STEP
    ) -> Matrix:
        """Return the Hessian's rows from `first` on, by differences of the gradient."""
        steps = step / np.append(np.sqrt((rows**2).mean(axis=1)), np.ones(len(point) - len(rows)))
        moved = (self._at(rows, point + one, found.modes) for one in np.diag(steps)[first:])
        slopes = np.array([self._gradient(rows, one) for one in moved]) - self._gradient(
            rows, found
        )
        return slopes / steps[first:, None]

    def information(self, fit: Any) -> Matrix:
        """Return the observed information of the coefficients, net of the variance parameters."""
        rows, count = self.single.columns.take(fit.members), len(fit.members)
        at = rows, np.append(fit.beta, fit.parameters), self.level(fit), 0
        hessian = self._columns_of_hessian(*at, _STEP) + self._columns_of_hessian(*at, -_STEP)
        hessian = self._mass * (hessian + hessian.T) / 4
        # A singular fit is flat in some directions.
        sizes, axes = np.linalg.eigh(hessian[count:, count:])
        cross = hessian[:count, count:] @ axes[:, sizes > 1e-3] / np.sqrt(sizes[sizes > 1e-3])
        return hessian[:count, :count] - cross @ cross.T

    def _first_hessian(self, rows: Matrix, point: Vector, found: Integral) -> Matrix:
        """Return a positive definite Hessian, whose block of the fixed effects is approximate."""
        count, white = len(rows), found.factor.whitened(rows)
        hessian = np.empty((len(point), len(point)))
        hessian[count:] = self._columns_of_hessian(rows, point, found, count)
        hessian[:, count:], own = hessian[count:].T, white @ white.T / self._mass
        hessian[:count, :count] = own = own + np.diag(1e-10 * own.diagonal() + 1e-300)
        explained = hessian[count:, :count] @ np.linalg.solve(own, hessian[:count, count:])
        sizes, axes = np.linalg.eigh(hessian[count:, count:] - explained)
        sizes = np.maximum(np.abs(sizes), 1e-3 / self._mass)
        hessian[count:, count:] = explained + (axes * sizes) @ axes.T
        return hessian

    @cached_property
    def _penalty(self) -> tuple[ColumnPenalty, Vector]:
        """The penalty of the plain coefficients, and what rescales its concave part.

        The variance parameters follow the columns, and are not penalized.
        """
        own, sizes, more = self.single.penalty, self.shrinkages(None), self.likelihood.parameters
        l1, l2 = (
            np.append(own.l1 * sizes, np.zeros(more)),
            np.append(own.l2 * sizes**2, np.zeros(more)),
        )
        bounds = np.hstack([own.limits, np.outer([-np.inf, np.inf], np.ones(more))])
        rescale = np.append(self.curvatures * sizes**2, np.ones(more))
        return ColumnPenalty(
            own.kind, l1, l2, bounds=bounds
        ), rescale if not own.kind.convex else 1 + 0 * l1

    def solve(self, lam: float, start: Any, control: Control) -> MixedFit:
        single, (whole_penalty, all_rescales) = self.single, self._penalty
        width, members = len(single.allowed), start.members
        whole = np.append(np.zeros(width), start.parameters)
        whole[members], others = start.beta, np.arange(width, len(whole))
        pivots = np.append(np.equal(*self.likelihood.entries), True)[: len(others)]
        whole[others[pivots & (np.abs(start.parameters) < _LEAST_START)]] = _LEAST_START
        rows, norms = single.columns.take(members), np.append(single.norms, np.ones(len(others)))
        found = self._at(rows, whole[np.append(members, others)], start.modes)
        floor = 1e-11 * max(single.loss.magnitude, 1.0)
        # However many the trials, the variances have only the groups' information.
        aim = min(
            max(control.tol * (lam or 1e-3), floor),
            max(1e3 * control.tol / self._mass, floor / 1e3),
        )
        hessian, is_fresh, diverged = None, False, False
        for count in range(control.max_iter + 1):
            scores = np.append(self.scores(found), -found.gradient / self._mass)
            violation = float(
                (whole_penalty.violations(whole, scores, lam, all_rescales) / norms).max()
            )
            diverged = max(np.abs(found.eta).max(), np.abs(whole[others]).max()) > _MOST_ETA
            if violation <= aim or diverged or count == control.max_iter:
                break
            free = np.append(single.allowed, np.ones(len(others), bool))
            wanted = next_members(whole_penalty, free, whole[None], scores[None], lam)[
                : -len(others)
            ]
            if not np.isin(wanted, members).all():
                members, rows, hessian = wanted, single.columns.take(wanted), None
            own = np.append(members, others)
            if is_fresh := hessian is None or count % _PATIENCE == _PATIENCE - 1:
                hessian = self._first_hessian(rows, whole[own], found)
            assert hessian is not None
            moved = self._step(lam, rows, own, whole[own], found, hessian)
            if moved is None and is_fresh:
                break
            if moved is None:
                hessian = None
                continue
            step, change = moved[0] - whole[own], self._gradient(rows, moved[1]) + scores[own]
            if step @ change > 0.05 * step @ (image := hessian @ step) > 0:
                hessian = hessian + np.outer(change, change / (step @ change))
                hessian -= np.outer(image, image / (step @ image))
            whole[own], found = moved

        used = members[(whole[members] != 0) | single.free[members] | (lam == 0)]
        inside = used[(whole[used] != single.penalty.limits[:, used]).all(axis=0)]
        df = float(len(inside))
        if lam and (ridge := (whole_penalty.l2 * all_rescales)[inside]).any():
            white = found.factor.whitened(single.columns.take(inside))
            df = hat_trace(white @ white.T / self._mass, lam * ridge)
        variances = Variances(self.likelihood.root(whole[others]), 1.0, 0.0)
        facts = -found.value, df, violation, violation <= aim, bool(diverged)
        return GeneralizedFit(lam, used, whole[used], variances, *facts, whole[others], found.modes)

    def _step(
        self,
        lam: float,
        rows: Matrix,
        own: Indices,
        point: Vector,
        found: Integral,
        hessian: Matrix,
    ) -> tuple[Vector, Integral] | None:
        """Minimize the quadratic with the penalty itself, or failing that with its tangent."""
        penalty, rescale = self._penalty[0].on(own), self._penalty[1][own]
        before = found.value + self._mass * penalty.value(point, lam, rescale)
        score, ridge = -self._gradient(rows, found), lam * penalty.l2 * rescale
        slack, tangent = (
            1e-14 * np.sqrt(hessian.diagonal()) + 1e-11 * lam,
            penalty.slopes(point, lam, rescale),
        )
        attempts = [(tangent, STRAIGHT, 25)]
        if lam and not penalty.kind.convex and penalty.pieces is not None:
            attempts.insert(0, (lam * penalty.l1, penalty.pieces, 2))
        for level, pieces, halvings in attempts:
            terms = PenaltyTerms(level, ridge, rescale, pieces, penalty.limits)
            trial = minimized(hessian, point, score, terms, slack)
            step = trial - point
            longest = max(
                np.abs(step[: len(rows)] @ rows).max() / 3, np.abs(step[len(rows) :]).max()
            )
            trial = trial if longest <= _LONGEST_STEP else point + step * (_LONGEST_STEP / longest)
            for _ in range(halvings * bool(step.any())):
                with np.errstate(over="ignore", invalid="ignore"):
                    new = self._at(rows, trial, found.modes)
                after = new.value + self._mass * penalty.value(trial, lam, rescale)
                if after <= before + self.likelihood.rounding(found):
                    return trial, new
                trial = (trial + point) / 2
        return None
