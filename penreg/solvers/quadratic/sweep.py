"""A quadratic on sparse columns too many for a Gram matrix, solved by coordinate descent."""

import numpy as np

from penreg.arrays import Matrix, Vector
from penreg.kernels.lanes import LANES, interleaved
from penreg.kernels.sparse_sweeps import sweep_batched, sweep_sparse
from penreg.solvers.column_penalty import ColumnPenalty, PenaltyTerms
from penreg.solvers.matrix.thin import sparse_combinations
from penreg.solvers.matrix.working_set import WorkingSet
from penreg.solvers.quadratic.descent import sweep_to_convergence

_MAX_SWEEPS, _MAX_BATCHED_SWEEPS = 2000, 60


class SweepQuadratic:
    """Minimize a quadratic with diagonal curvature in η, plus an elastic net.

    The interface is `GramQuadratic`'s.
    """

    exact = False

    def __init__(self, working: WorkingSet) -> None:
        self._working = working
        self.beta = self._origin = self._base = np.zeros(0)
        self._curvature, self._width = np.zeros((0, 0)), -1

    def replace_curvature(self, curvature: Matrix) -> None:
        """Take a new Hessian, on the working set as it now is. `anchor` must follow."""
        from scipy import sparse

        from penreg.solvers.matrix.sparse import row_sums

        working, n = self._working, self._working.columns.n
        curvature = curvature.reshape(working.outputs, n)
        if self._width == len(working.members) and np.array_equal(curvature, self._curvature):
            return
        columns, outputs = np.divmod(working.members, working.outputs)
        stored, shift = working.columns.rows_of(columns)
        rows = stored.indices
        if working.outputs > 1:
            rows = rows + (n * outputs).repeat(np.diff(stored.indptr))
        self._roots, whole = np.sqrt(curvature), curvature.sum(axis=1)[outputs]
        values, shape = stored.data * self._roots.ravel()[rows], (len(columns), curvature.size)
        self._rooted = sparse.csr_array(
            (values, rows.astype(stored.indptr.dtype, copy=False), stored.indptr), shape
        )
        mass = self._rooted @ self._roots.ravel()
        own = row_sums(self._rooted, values**2)
        moments = np.column_stack([shift, mass, own - shift * (2 * mass - shift * whole), whole])
        self._columns = stored.indptr, rows.astype(np.uint32), values, outputs, moments
        self._curvature, self._width = curvature, len(columns)

    def times(self, vector: Vector) -> Vector:
        """Return the Hessian times `vector`."""
        fitted = self._working.times(vector)
        return self._working.products(self._curvature.reshape(fitted.shape) * fitted)

    @property
    def score(self) -> Vector:
        """Minus the quadratic's gradient at `beta`."""
        return self._base - self.times(self.beta - self._origin)

    def anchor(self, beta: Vector, score: Vector) -> None:
        """Move to `beta`, and set the linear term so that the score there is `score`."""
        self.beta, self._origin, self._base = beta.copy(), beta.copy(), score.copy()

    def tilt(self, change: Vector) -> None:
        """Add `change` to the linear term, and so to the score."""
        self._base += change

    def warm_start(self, beta: Vector) -> None:
        """Start the next sweeps from `beta`."""
        self.beta = beta

    def solve(self, terms: PenaltyTerms, slack: Vector) -> None:
        """Sweep until no coefficient moves its score by its `slack`."""
        width, (count, _), outputs = self._width, self._curvature.shape, self._columns[3]
        step = self.beta - self._origin
        shifts = np.bincount(outputs, step * self._columns[4][:, 0], count)
        unshifted = (self._rooted.T @ step).reshape(count, -1)
        sums = np.column_stack([shifts, (self._roots * unshifted).sum(axis=1)])
        state = np.concatenate([self.beta, sums.ravel(), unshifted.ravel()])
        beta, totals, fitted = np.split(state, [width, width + 2 * count])
        moving = beta, fitted, totals.reshape(count, 2)
        # The last sweep leaves far less violation than it met.
        penalty = terms.level, terms.ridge, terms.bounds, 5 * slack

        def objective() -> float:
            change = fitted.reshape(count, -1) - totals[::2, None] * self._roots
            loss = np.vdot(change, change) / 2 - self._base @ (beta - self._origin)
            return float(loss + terms.level @ np.abs(beta) + terms.ridge @ beta**2 / 2)

        def sweep() -> bool:
            return sweep_sparse(*self._columns, self._base, *penalty, *moving)

        sweep_to_convergence(sweep, state, width, objective, plain=20, most=_MAX_SWEEPS)
        self.beta = beta.copy()

    def solve_batched(
        self, penalty: ColumnPenalty, lams: Vector, starts: Matrix, slacks: Vector
    ) -> Matrix:
        """Sweep from each of `starts` at its `lam`, until all converge or the limit is met."""
        pointers, rows, values, _, moments = self._columns
        # Unused lanes repeat the last problem.
        lane = np.arange(LANES).clip(max=len(lams) - 1)
        steps = starts[lane] - self._origin
        unshifted = sparse_combinations(steps, self._rooted)
        totals = np.array([steps @ moments[:, 0], unshifted @ self._roots[0]])
        betas, fitted = interleaved(starts[lane]), interleaved(unshifted)
        moves = np.empty((1, LANES))
        given = self._base, penalty.l1, penalty.l2, penalty.limits, lams[None, lane]
        for _ in range(_MAX_BATCHED_SWEEPS):
            sweep_batched(pointers, rows, values, moments, *given, betas, fitted, totals, moves)
            if np.all(np.sqrt(moves) <= slacks[lane]):
                break
        return np.ascontiguousarray(betas.T[: len(lams)])
