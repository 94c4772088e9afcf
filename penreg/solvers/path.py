"""The path driver: warm starts, screening, and the KKT check of every column at every `lam`."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from penreg.arrays import Indices, Vector
from penreg.errors import NoEstimateError
from penreg.kernels.lanes import LANES
from penreg.solvers.alternatives.glp import GLPSolver
from penreg.solvers.alternatives.lpgp import LPGPSolver
from penreg.solvers.alternatives.mist import MISTSolver
from penreg.solvers.alternatives.stepping import Start, SteppingSolver
from penreg.solvers.batched import BatchedSolver
from penreg.solvers.checks import KKTCandidates, Scored, kkt_candidates
from penreg.solvers.compiled_newton import CompiledNewtonSolver
from penreg.solvers.least_squares import LeastSquaresSolver
from penreg.solvers.matrix.working_set import WorkingSet
from penreg.solvers.newton import NewtonSolver
from penreg.solvers.path_solution import PathSolution, capped
from penreg.solvers.problem import Control, Problem
from penreg.solvers.proximal import ProximalSolver, ZeroSumPenalty
from penreg.solvers.quadratic.row import RowQuadratic
from penreg.solvers.quadratic.sweep import SweepQuadratic
from penreg.solvers.restricted import RestrictedSolver, Solution

# A column joins the working set when its predicted score reaches this fraction of its threshold.
# That is for exact least squares. Where solving takes many steps, inactive columns cost more,
# as they do in a Gram matrix with more columns than the second number.
_NEAR, _MOST_INACTIVE = 0.9, 1000
# The working set grows by at most the number of active columns at a time, or by this many.
_LEAST_GROWTH = 50
# This many values of lam are checked against all the columns in one matrix product.
_BATCH = LANES + 1
# Sparse columns get a Gram matrix up to this many; in the unpenalized fit, up to the second.
_SPARSE_GRAM, SPARSE_GRAM_UNPENALIZED = 500, 5000
_STEPPING: dict[str, Callable[..., SteppingSolver]] = {
    "lpgp": LPGPSolver,
    "glp": GLPSolver,
    "mist": MISTSolver,
}


class PathSolver:
    """Fits the unpenalized columns, and from there follows one path of decreasing `lam`.

    Attributes
    ----------
    null : The fit of the unpenalized columns alone. Newton's steps to it start from `guess`.
    """

    def __init__(self, problem: Problem, control: Control, guess: Vector | None = None) -> None:
        self.problem, self.control = problem, control
        self._working = WorkingSet(problem.columns, problem.loss.outputs)
        self._solver: RestrictedSolver
        if isinstance(problem.penalty, ZeroSumPenalty):
            self._solver = ProximalSolver(problem, control, self._working)
        elif problem.loss.quadratic:
            self._solver = LeastSquaresSolver(problem, control, self._working)
        else:
            compiled = CompiledNewtonSolver.suits(problem, control)
            kind = CompiledNewtonSolver if compiled else NewtonSolver
            self._solver = kind(problem, control, self._working, np.zeros(0))
        self._on_gram, self._most_sparse = True, SPARSE_GRAM_UNPENALIZED
        self._last_beta = np.zeros(0)
        self._batch = _BATCH if problem.penalty.groups is None else LANES
        self._outside = problem.allowed.copy()
        self._admit(np.flatnonzero(problem.free)[::-1])
        if guess is not None and isinstance(self._solver, NewtonSolver):
            self._solver.start_from(guess[self._working.members])
        (self.null,) = self._solver.solve(np.zeros(1))
        if self.null.diverged:
            raise NoEstimateError(problem.loss.divergence)
        self._null_residual = self._solver.residuals()
        self._solver.keep(1)
        self._last_beta, self._most_sparse = self.null.beta, _SPARSE_GRAM
        # A column stays at zero while its score is at most lam times its threshold.
        self._thresholds = problem.penalty.kind.slope(
            np.zeros(len(problem.allowed)), problem.penalty.l1
        )

    @cached_property
    def null_score(self) -> Vector:
        """Minus the loss's gradient at the null fit, for every column."""
        return self.problem.scores(self._null_residual)[0] * self.problem.allowed

    def largest_lam(self, thresholds: Vector | None = None, score: Vector | None = None) -> float:
        """Return the smallest `lam` at which no score is above `lam` times its threshold."""
        thresholds = self._thresholds if thresholds is None else thresholds
        sparse = self._outside & (thresholds > 0)
        scores = self.problem.penalty.pulls(self.null_score if score is None else score)[sparse]
        real = scores > self.null.floor * self.problem.norms[sparse]
        return float((scores[real] / thresholds[sparse][real]).max(initial=0.0))

    def null_path(self) -> PathSolution:
        """Return the fit of the unpenalized columns, as a path of one."""
        return self._collect([self.null], None)

    def _admit(self, new: Indices) -> None:
        """Add columns to the working set, with the whole of any group that they belong to."""
        groups, columns = self.problem.penalty.groups, self.problem.columns
        if not len(new):
            return
        if groups is not None:
            wanted = np.zeros(groups.max() + 1, dtype=bool)
            wanted[groups[new]] = True
            new = np.flatnonzero(self._outside & wanted[groups])
            new = new[np.argsort(groups[new], kind="stable")]
        elif columns.sparse and self._on_gram:
            width = len(self._working.members) + len(new)
            # A coupled loss's Hessian needs the working set's columns filled in.
            too_large = self.problem.loss.coupled and not columns.can_fill(width)
            if width > self._most_sparse or too_large:
                self._switch_to(SweepQuadratic(self._working))
        self._outside[new] = False
        self._solver.extend(np.ascontiguousarray(new))

    def _switch_to(self, quadratic: RowQuadratic | SweepQuadratic) -> None:
        start = self._solver.padded(self._last_beta)
        kind = BatchedSolver if BatchedSolver.suits(self.problem, quadratic) else NewtonSolver
        self._solver = kind(self.problem, self.control, self._working, start, quadratic)
        self._on_gram, self._batch = False, LANES if kind is BatchedSolver else self._batch

    def run(
        self,
        lams: Vector,
        *,
        stop_when_saturated: bool,
        max_selected: int | None = None,
        tick: Callable[[int], None] = lambda count: None,
        start: Start | None = None,
    ) -> PathSolution:
        """Solve at each of the decreasing, positive `lams`. `tick` is told of the progress."""
        solutions: list[Solution] = []
        stop_reason = None
        largest = self.largest_lam()
        # The scores at the last two values of lam, from which the next are predicted.
        known = [Scored(max(largest, lams[0]), self._null_residual[0], self.null_score)]
        last = self.null
        # A concave penalty is flat for large coefficients, so its fits diverge sooner.
        unexplained = 1e-3 if self.problem.penalty.kind.convex else 1e-2
        least_loss = unexplained * self.null.loss if stop_when_saturated else -np.inf
        if (algorithm := self.control.algorithm) is not None:
            parts = self.problem, self.control, self._working, self.null.beta, start
            self._solver, self._on_gram = _STEPPING[algorithm.name](*parts), False
        self._enter_dense_columns(lams[-1] / largest if largest else 1.0)
        while len(solutions) < len(lams) and stop_reason is None:
            ahead = lams[len(solutions) :][: self._batch_size()]
            self._screen(known, ahead[-1], last)
            if self.problem.loss.separable():
                self._solver.least_loss = least_loss
            trials = self._solver.solve(ahead)
            n_valid = len(trials)
            if self._outside.any():
                given = self._solver.residuals(), known[-1], self._outside, self._thresholds
                candidates = kkt_candidates(self.problem, ahead[:n_valid], *given)
                n_valid, violators = self._check_kkt(trials, candidates)
                known = [known[-1], candidates.last]
            self._solver.keep(n_valid)
            if not self.problem.penalty.kind.convex:
                # Nonconvex solutions after a KKT violation are discarded, so shrink the batch.
                self._batch = (
                    max(2, n_valid) if n_valid < len(trials) else min(self._batch + 1, _BATCH)
                )
            for trial in trials[:n_valid]:
                if stop_reason := self._stop_reason(trial, least_loss, max_selected):
                    break
                solutions.append(last := trial)
            self._last_beta = last.beta
            if n_valid < len(trials) and stop_reason is None:
                self._admit(violators[: self._growth(last)])
            tick(n_valid)
            self._leave_gram_if_too_wide(int(np.count_nonzero(last.beta)))
        return self._collect(solutions, stop_reason)

    def _batch_size(self) -> int:
        if self.control.algorithm is not None:
            return 1
        if self._outside.any():
            return self._batch
        return self._solver.batch_size or self._batch

    def _enter_dense_columns(self, ratio: float) -> None:
        """Admit the columns with a threshold of zero, or all if the solver does not screen."""
        unscreened = (self._thresholds == 0) | self._solver.skips_screening(ratio)
        dense = np.flatnonzero(self._outside & unscreened)
        self._leave_gram_if_too_wide(len(dense))
        if isinstance(self._solver, LeastSquaresSolver) and self._last_beta is self.null.beta:
            self._solver.known_scores = self.null_score if len(dense) else None
        self._admit(dense)

    def _leave_gram_if_too_wide(self, active: int) -> None:
        """Switch to the n-dimensional dual once a ridge part keeps far more than n columns."""
        problem, penalty = self.problem, self.problem.penalty
        if not self._on_gram or active <= max(1.5 * problem.offset.size, 200):
            return
        plain = penalty.groups is None and np.isinf(penalty.limits[:, problem.free]).all()
        if (
            plain
            and not problem.columns.sparse
            and np.all(penalty.l2[problem.allowed & ~problem.free] > 0)
        ):
            self._switch_to(RowQuadratic())

    def _growth(self, last: Solution) -> int:
        if self.problem.columns.sparse and not self._on_gram:
            # Sweeping a sparse column costs no more than checking it.
            return len(self._outside)
        share = 1 if self.problem.penalty.groups is None else 2
        return max(_LEAST_GROWTH, int(np.count_nonzero(last.beta)) // share)

    def _screen(self, known: list[Scored], lam: float, last: Solution) -> None:
        """Admit the columns whose extrapolated scores near their thresholds, like a strong rule."""
        if not self._outside.any():
            return
        latest, _, score = known[-1]
        # A nonconvex path is discontinuous, so it is not extrapolated linearly.
        if len(known) > 1 and known[0].lam > latest and self.problem.penalty.kind.convex:
            score = score + (score - known[0].score) * ((latest - lam) / (known[0].lam - latest))
        else:
            score = score * min(1.0, (lam / latest) ** 0.5)
        size = self.problem.penalty.pulls(score)
        cheap = self.problem.loss.quadratic and self.problem.penalty.groups is None
        lenient = cheap and (len(self._working.members) < _MOST_INACTIVE or not self._on_gram)
        cutoff = lam * (_NEAR if lenient else 1.0)
        near = np.flatnonzero(self._outside & (size > cutoff * self._thresholds))
        order = np.argsort(-size[near] / self._thresholds[near], kind="stable")
        self._admit(near[order[: self._growth(last)]])
        # Carrying the last few columns costs less than checking them.
        if np.count_nonzero(self._outside) < 0.2 * len(self._working.members):
            self._admit(np.flatnonzero(self._outside))

    def _check_kkt(self, trials: list[Solution], candidates: KKTCandidates) -> tuple[int, Indices]:
        """Count the leading trials that pass the KKT check, and rank the violating columns."""
        near, lams = candidates.near, np.array([[trial.lam] for trial in trials])
        floors = np.array([[trial.floor] for trial in trials]) * self.problem.norms[near]
        excess = candidates.sizes - lams * self._thresholds[near]
        violates = excess > np.maximum(self.control.aim * lams, floors)
        failed = np.flatnonzero(violates.any(axis=1))
        for trial, outside in zip(trials, excess.max(axis=1, initial=0.0).tolist(), strict=True):
            trial.violation = max(trial.violation, outside)
        if not len(failed):
            return len(trials), near[:0]
        ever = np.flatnonzero(violates.any(axis=0))
        first = violates[:, ever].argmax(axis=0)
        return int(failed[0]), near[ever[np.lexsort((-excess[first, ever], first))]]

    def _stop_reason(
        self, trial: Solution, least_loss: float, max_selected: int | None
    ) -> str | None:
        """Return the reason to end the path before this trial, if there is one."""
        problem = self.problem
        if trial.diverged or (self.control.algorithm is not None and self._is_separated(trial)):
            return f"no finite solution: {problem.loss.divergence}"
        if max_selected is not None:
            nonzero = self._working.members[np.flatnonzero(trial.beta)] // problem.loss.outputs
            if len(np.unique(nonzero[nonzero < problem.columns.p])) > max_selected:
                return capped(max_selected)
        if trial.loss < least_loss:
            full = np.count_nonzero(trial.beta) >= problem.loss.cells - 1
            if problem.loss.separable() or (full and not problem.penalty.l2.any()):
                return "saturated: the fit all but reproduces the response"
        return None

    def _is_separated(self, trial: Solution) -> bool:
        """Return whether columns on the penalty's flat part separate, which short steps hide."""
        problem, members = self.problem, self._working.members
        if problem.loss.quadratic or problem.penalty.kind.convex:
            return False
        penalty, unpenalized = problem.penalty.on(members), np.zeros_like(problem.allowed)
        unpenalized[members] = penalty.slopes(trial.beta, trial.lam) + penalty.l2 == 0
        nothing = problem.penalty.tangent(*np.zeros((2, len(unpenalized))))
        try:
            PathSolver(replace(problem, penalty=nothing, allowed=unpenalized), Control())
        except NoEstimateError:
            return True
        return False

    def _collect(self, solutions: list[Solution], stop_reason: str | None) -> PathSolution:
        members = self._working.members
        order = np.argsort(members)
        betas = np.zeros((len(solutions), len(members)))
        for row, solution in zip(betas, solutions, strict=True):
            row[: len(solution.beta)] = solution.beta
        used = order[np.count_nonzero(betas, axis=0)[order] > 0]
        return PathSolution(
            lams=np.array([solution.lam for solution in solutions]),
            columns=members[used],
            betas=betas.take(used, axis=1),
            losses=np.array([solution.loss for solution in solutions]),
            violations=np.array([solution.violation for solution in solutions]),
            converged=np.array([solution.converged for solution in solutions], dtype=bool),
            stop_reason=stop_reason,
            histories={one.lam: one.history for one in solutions if one.history is not None},
        )
