"""Proximal Newton steps at one `lam`, with a pass over the data for each.

A convex fit may borrow its Hessian, and corrects that by BFGS updates from its own last steps.
Where a fit has its own, Anderson acceleration corrects what that leaves out: the change in a
rescaled penalty, and the gap between the expected curvature and the observed one.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.errors import NotAvailableError
from penreg.losses import Loss
from penreg.models.glm.dask.lockstep import Point, Request, Steps
from penreg.penalties.base import STRAIGHT
from penreg.solvers.anderson import Anderson
from penreg.solvers.column_penalty import PenaltyTerms
from penreg.solvers.problem import Control, Problem
from penreg.solvers.quadratic.gram import GramQuadratic
from penreg.solvers.restricted import Solution, quadratic_for

# The most steps: on a convex problem, on a concave penalty itself, and on its tangents.
_CONVEX_STEPS, _EXACT_PENALTY_STEPS, _TANGENT_STEPS = 50, 20, 200
_BORROWING_STEPS, _SECANTS, _HALVINGS = 20, 4, 30
# Steps are mixed once they are under this fraction of the coefficients' size.
_SHORT = 0.1
# The rounding error of a sum over many rows, relative to its terms.
_ROUNDING = 1e-13
# Under separation, some direction keeps less than this fraction of its first curvature.
_VANISHED = 1e-9
# Within so many units of η, a row is on an edge of the feasible means; or holds back a failed fit.
_ON_EDGE, _BY_EDGE = 1e-7, 1e-3

Secants = list[tuple[Vector, Vector]]


@dataclass(frozen=True, eq=False)
class Descent:
    """One fit at one `lam`. Of the `problem` it uses all but the rows.

    Attributes
    ----------
    first : The point whose curvature that of the others is compared with.
    ever_active : The coefficients that a nonconvex path has had so far.
    least_loss : A loss below this ends a nonconvex path.
    """

    problem: Problem
    lam: float
    control: Control
    first: Point
    ever_active: Mask | None = None
    least_loss: float = -np.inf

    def solve(self, start: Point) -> Steps[tuple[Point, Solution]]:
        """Step on a concave penalty itself, and if that fails on its tangents, as in memory."""
        penalty = self.problem.penalty
        if not penalty.kind.convex and penalty.pieces is not None:
            point, solution = yield from self._iterate(start, penalty.pieces, _EXACT_PENALTY_STEPS)
            if solution.converged:
                return point, solution
        most = _CONVEX_STEPS if self.problem.convex else _TANGENT_STEPS
        point, solution = yield from self._iterate(start, None, most)
        ends = solution.diverged or solution.loss < self.least_loss
        margin = _ON_EDGE if solution.converged or ends else _BY_EDGE
        if point.room < margin * self.problem.loss.unit:
            # Only the rows together could keep the steps within that edge.
            raise NotAvailableError(
                f"At lam={self.lam:.4g} a fitted mean reaches the edge of those that the "
                f"{self.problem.loss.link} link allows, and such a fit cannot run on Dask "
                "partitions. Use a link that has no edge, such as the log for positive means or "
                "the logit for probabilities, or fit rows that are in memory."
            )
        return point, solution

    def _iterate(
        self, point: Point, pieces: Matrix | None, most: int
    ) -> Steps[tuple[Point, Solution]]:
        problem, norms, unit = self.problem, self.problem.norms, self.problem.loss.unit
        secants: Secants = []
        own = not problem.convex or self.lam == 0
        mixer, last_move, best = Anderson(forwards_only=not problem.convex), np.inf, np.inf
        for count in range(min(most, self.control.max_iter) + 1):
            proposal = self._proposal(point, pieces, secants)
            solution = self._judged(point, proposal)
            ends = solution.diverged or point.value < self.least_loss
            stuck = point.room < _ON_EDGE * unit or count == min(most, self.control.max_iter)
            if solution.converged or ends or stuck:
                break
            # Along a direction of almost no curvature, halving alone would take many passes.
            if (excess := np.abs((proposal - point.beta) * norms).max() / self._size(point)) > 5:
                proposal = point.beta + (proposal - point.beta) * (5 / excess)
            step, best = (proposal - point.beta) * norms, min(best, self._worst(point))
            # Mixing helps only short steps that shrink slowly, each with its own Hessian.
            move = np.abs(step).max()
            fast = move < 0.02 * last_move < np.inf
            if point.borrowed or fast or move > _SHORT * self._size(point):
                mixer = Anderson(forwards_only=not problem.convex)
            mixed = self._like(proposal, mixer.mix(proposal * norms, step) / norms)
            own = own or count >= _BORROWING_STEPS
            trial = yield from self._line_search(point, mixed, proposal, pieces, own, best)
            if trial is None and point.borrowed:
                # Another fit's Hessian can be far off, as where a fold holds out a rare level.
                own, secants, (point,) = True, [], (yield [Request(point.training, point.beta)])
                continue
            if trial is None:
                break
            secant = trial.beta - point.beta, point.score - trial.score
            secants = [*secants, secant][-_SECANTS:] if trial.borrowed else []
            point = replace(trial, shared=point.shared) if trial.shared is None else trial
            last_move = move
        return point, solution

    def _like(self, proposal: Vector, mixed: Vector) -> Vector:
        """Give a mixed step the signs and the active bounds of the plain one."""
        limits = self.problem.penalty.limits
        same = np.abs(mixed - proposal) <= 1e-14 * np.abs(proposal)
        held = same | (mixed * proposal <= 0) | (proposal == limits).any(axis=0)
        return np.where(held, proposal, np.clip(mixed, *limits))

    def _line_search(
        self,
        point: Point,
        mixed: Vector,
        beta: Vector,
        pieces: Matrix | None,
        own: bool,
        best: float,
    ) -> Steps[Point | None]:
        """Try the mixed step and then the plain one, which only a convex quadratic may halve."""
        halvings = 0 if pieces is not None else 1 if point.borrowed else _HALVINGS
        for count in range(-int(not np.array_equal(mixed, beta)), halvings + 1):
            beta = (beta + point.beta) / 2 if count > 0 else beta
            wanted = mixed if count < 0 else beta
            (trial,) = yield [Request(point.training, wanted, own, self.lam, 2 * point.value)]
            if trial.feasible and self._accepts(trial, point, pieces is not None, best):
                return trial
        return None

    def _accepts(self, trial: Point, point: Point, exact_penalty: bool, best: float) -> bool:
        """Compare two objectives. A rescaled penalty takes the rescaling that holds halfway."""
        old, new = self._rescale(point), self._rescale(trial)
        if exact_penalty and np.abs(np.log(new / old)[self.problem.allowed]).max() >= 1:
            return False
        if self.problem.rescaled and self._worst(trial) < 0.7 * best:
            return True
        before, after = (
            one.value + self.problem.penalty.value(one.beta, self.lam, (old + new) / 2)
            for one in (point, trial)
        )
        return after <= before + _ROUNDING * (before + self._magnitude * self._size(point))

    @cached_property
    def _magnitude(self) -> float:
        """The size of the terms that the gradient subtracts."""
        return max(self.problem.loss.magnitude, self.first.hessian[-1, -1] * self.problem.loss.unit)

    def _size(self, point: Point) -> float:
        return self.problem.loss.unit + float(np.abs(point.beta) @ self.problem.norms)

    def _rescale(self, point: Point) -> Vector:
        if not self.problem.rescaled:
            return np.ones(len(point.beta))
        return np.maximum(point.hessian.diagonal(), 1e-100)

    def _violations(self, point: Point) -> Vector:
        problem, rescale = self.problem, self._rescale(point)
        score = point.score * problem.allowed
        return problem.penalty.violations(point.beta, score, self.lam, rescale)

    def _worst(self, point: Point) -> float:
        return float((self._violations(point) / self.problem.norms).max())

    def _judged(self, point: Point, proposal: Vector) -> Solution:
        """Say whether a point is a solution, from its violations and the step it would take."""
        problem, lam, tol, unit = self.problem, self.lam, self.control.tol, self.problem.loss.unit
        hessian, violations, step = point.hessian, self._violations(point), proposal - point.beta
        total, diverged = max(hessian[-1, -1], 1e-300), False
        sizes = np.sqrt(np.maximum(hessian.diagonal(), 0) / total)
        # Each column has a floor of its own, so that a large one loosens no other's tolerance.
        floor = 100 * _ROUNDING * total * unit
        inside = problem.allowed & (point.beta != problem.penalty.limits).all(axis=0)
        if lam == 0:
            # The gradient also vanishes under separation, but the steps do not.
            stationary = step @ hessian @ step <= 1e-18 * total * unit**2
            short = np.abs(step * sizes).max() <= 1e-7 * (unit + np.abs(point.beta) @ sizes)
            converged = bool(stationary and short)
            diverged = converged and self._has_vanished(point, inside, 0.0)
        else:
            converged = bool(np.all(violations <= np.maximum(tol * lam, floor * sizes)))
            if converged and not problem.penalty.kind.convex:
                slopes = problem.penalty.slopes(point.beta, lam, self._rescale(point))
                flat = inside & (slopes + problem.penalty.l2 == 0)
                diverged = self._has_vanished(point, flat, _VANISHED)
                # A column that separates loses its curvature, which must not hide its steps.
                sizes = np.maximum(sizes, problem.norms)
            move = float(np.abs(step * sizes).max())
            converged = converged and move <= max(tol * unit, 1e-12 * self._size(point))
        found = point.value, float(violations.max()), floor
        return Solution(lam, point.beta, *found, converged and not diverged, diverged)

    def _has_vanished(self, point: Point, among: Mask, share: float) -> bool:
        """Return whether some direction has under a `share` of its first curvature, or none."""
        now, first = (
            identified(self.problem.loss, one.hessian, among)[np.ix_(among, among)]
            for one in (point, self.first)
        )
        sizes = np.sqrt(np.maximum(np.maximum(now.diagonal(), first.diagonal()), 1e-300))
        least = np.linalg.eigvalsh((now - share * first) / np.outer(sizes, sizes)).min(initial=1.0)
        # Dependent columns never had curvature, which only an unpenalized fit needs.
        return bool(least < (-_ROUNDING if share else _ROUNDING))

    @cached_property
    def _members(self) -> Indices:
        """The allowed coefficients, with each group's together."""
        members, groups = np.flatnonzero(self.problem.allowed), self.problem.penalty.groups
        return members if groups is None else members[np.argsort(groups[members], kind="stable")]

    def _quadratic(self, point: Point, secants: Secants) -> GramQuadratic:
        hessian, members, penalty = point.hessian, self._members, self.problem.penalty
        for step, change in secants:
            image = hessian @ step
            # BFGS, where the step was short enough for the curvature along it to hold here too.
            if 0.5 * (step @ image) < step @ change < 2 * (step @ image):
                hessian = hessian + np.outer(change, change / (step @ change))
                hessian -= np.outer(image, image / (step @ image))
        inside = (point.beta != penalty.limits).all(axis=0)
        hessian = identified(self.problem.loss, hessian, self.problem.free & inside)
        quadratic = quadratic_for(penalty, len(members))
        quadratic.extend(hessian[np.ix_(members, members)], np.zeros(len(members)))
        quadratic.set_penalty(penalty.on(members))
        quadratic.anchor(point.beta[members], point.score[members])
        return quadratic

    def _proposal(self, point: Point, pieces: Matrix | None, secants: Secants) -> Vector:
        """Return the minimum of the quadratic at a point, with the `pieces` or with tangents."""
        problem, lam, members, unit = self.problem, self.lam, self._members, self.problem.loss.unit
        proposal, start = np.zeros(len(point.beta)), point.beta[members]
        if not len(members):
            return proposal
        quadratic, penalty = self._quadratic(point, secants), problem.penalty.on(members)
        rescale, norms = self._rescale(point)[members], problem.norms[members]
        curvature = np.maximum(quadratic.gram.diagonal(), 0)
        slack = (
            1e-15 * np.sqrt(curvature * self._magnitude / unit) * self._size(point) + 1e-12 * lam
        )
        ridge = lam * penalty.l2 * rescale
        terms = PenaltyTerms(lam * penalty.l1, ridge, rescale, STRAIGHT, penalty.limits)
        if pieces is not None:
            assert self.ever_active is not None
            # Sweeps visit the intercept, and then the columns from left to right.
            sequence = np.argsort((members + problem.loss.outputs) % len(proposal))
            radius = np.abs(start).max() + 5 * unit / norms.min()
            terms, active = terms._replace(pieces=pieces), self.ever_active[members]
            quadratic.solve_by_sweeps(terms, slack, sequence, active, radius)
        else:
            quadratic.solve(terms._replace(level=penalty.slopes(start, lam, rescale)), slack)
        proposal[members] = quadratic.beta
        return proposal


def identified(loss: Loss, hessian: Matrix, free: Mask) -> Matrix:
    """Add curvature along what all of a `free` column's classes share, which has no effect."""
    if not loss.redundant_outputs:
        return hessian
    sizes = hessian.diagonal().reshape(-1, loss.outputs).min(axis=1)
    whole = free.reshape(-1, loss.outputs).all(axis=1)
    return hessian + np.kron(np.diag(sizes * whole), np.ones((loss.outputs, loss.outputs)))
