"""A penalized quadratic, held as its Gram matrix and solved by active-set Newton steps."""

from typing import Any

import numpy as np

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.kernels import active_set
from penreg.kernels.active_set import DEPENDENT, UNFINISHED
from penreg.kernels.sweeps import sweep
from penreg.penalties.base import STRAIGHT
from penreg.solvers.column_penalty import ColumnPenalty, PenaltyTerms

# From this size on, LAPACK factors afresh faster than the kernel adds columns one by one.
_LAPACK_SIZE = 48
# About the work of a quarter of a second: the kernels return that often, so that Ctrl-C works.
WORK_PER_CALL = 500_000_000
# Sweeps give way to Newton steps once this many have changed no sign or piece, or have run so long.
_STABLE_SWEEPS, _MOST_SWEEPS = 2, 8
# Sweeps this cheap, in operations, are not worth saving.
_FREE_WORK = 200_000


class GramQuadratic:
    """Minimize ``β′·gram·β/2 − linear′β + penalty(β)``, warm-started at the last solution.

    Attributes
    ----------
    beta : The coefficients.
    score : Minus the quadratic's gradient at `beta`.
    size : The number of coefficients in the Cholesky factor.
    most_rounds : The limit on a solve's rounds, each of which could change every coefficient.
    """

    exact = True
    most_rounds = 100

    def __init__(self, room: int) -> None:
        self.beta, self.score, self.linear = np.zeros(0), np.zeros(0), np.zeros(0)
        self._gram = self._factor = np.empty((0, 0))
        self._room = room
        self._order = np.zeros(1, dtype=np.intp)
        self._factored_diagonal = np.zeros(0)
        self.size = 0

    @property
    def gram(self) -> Matrix:
        """The Hessian."""
        return self._gram[: len(self.beta), : len(self.beta)]

    @property
    def arrays(self) -> tuple[Matrix, Vector, Vector, Vector, Matrix, Indices, Vector]:
        """The state that a kernel needs to solve it in place."""
        factor = self._factor, self._order, self._factored_diagonal
        return self._gram, self.linear, self.beta, self.score, *factor

    def factor_ahead(self, ridge: Vector, bounds: Matrix) -> int:
        """Factor a new Hessian for a convex penalty, and return the factor's size."""
        gram, _, beta, _, *factor = self.arrays
        return self.size or factor_nonzero(gram, beta, ridge, bounds, *factor)

    def extend(self, cross: Matrix, score: Vector) -> None:
        """Add coefficients at zero, given their scores and their rows of the larger Hessian."""
        old, width = len(self.beta), cross.shape[1]
        if width > len(self._gram):
            self._reserve(max(self._room, width + old))
        self._gram[old:width, :width] = cross
        self._gram[:old, old:width] = cross[:, :old].T
        self.linear = np.concatenate([self.linear, score + cross[:, :old] @ self.beta])
        self.score = np.concatenate([self.score, score])
        self.beta = np.concatenate([self.beta, np.zeros(len(score))])
        self._factored_diagonal = np.append(self._factored_diagonal, np.full(len(score), np.nan))
        self._order = np.concatenate([self._order, np.zeros(len(score), dtype=np.intp)])

    def set_penalty(self, penalty: ColumnPenalty) -> None:
        """Take the coefficients' groups, if it needs them. The members of one stand together."""

    def _reserve(self, room: int) -> None:
        # An odd number of cache lines a row keeps a column's cells in different cache sets.
        room = 8 * (-(-room // 8) | 1)
        gram, factor = np.empty((room, room)), np.empty((room, room))
        width, size = len(self.beta), self.size
        gram[:width, :width] = self.gram
        factor[:size, :size] = self._factor[:size, :size]
        self._gram, self._factor = gram, factor

    def replace_gram(self, gram: Matrix) -> None:
        """Take a new Hessian. `anchor` must follow."""
        self.gram[:] = gram
        self._factored_diagonal[:] = np.nan
        self.size = 0

    def times(self, vector: Vector) -> Vector:
        """Return the Hessian times `vector`."""
        product = np.empty(len(vector))
        active_set.update_score(self._gram, np.zeros(len(vector)), -vector, product)
        return product

    def anchor(self, beta: Vector, score: Vector) -> None:
        """Move to `beta`, and set the linear term so that the score there is `score`."""
        if np.array_equal(beta, self.beta) and self.size:
            self.linear += score - self.score
        else:
            self.linear = score + self.times(beta)
        self.beta, self.score = beta.copy(), score.copy()

    def tilt(self, change: Vector) -> None:
        """Add `change` to the linear term, and so to the score."""
        self.linear += change
        self.score += change

    def warm_start(self, beta: Vector) -> None:
        """Start the next solve from `beta`."""
        self.move_to(beta)

    def move_to(self, beta: Vector) -> None:
        """Move to `beta` on the same quadratic."""
        self.beta = beta.copy()
        active_set.update_score(self._gram, self.linear, self.beta, self.score)

    def solve(self, terms: PenaltyTerms, slack: Vector) -> None:
        """Descend until no KKT violation is above its tolerance in `slack`."""
        self._descend(terms, slack, np.inf)

    def follow_lasso(
        self, levels: Matrix, bounds: Matrix, slacks: Matrix, betas: Matrix, scores: Matrix
    ) -> int:
        """Solve a lasso for each row of `levels`, into `betas` and `scores`, in few calls.

        Return how many were solved. One that takes many steps, and the rest, are left to `solve`.
        """
        width, done = len(self.beta), 0
        count = max(WORK_PER_CALL // (10 * (width + 1) ** 2), 1)
        if not self.size and np.count_nonzero(self.beta) > _LAPACK_SIZE:
            return 0
        while done < len(levels):
            part = slice(done, done + count)
            self.size, solved = active_set.follow_lasso(
                self._gram, self.linear, self.beta, self.score, levels[part], STRAIGHT, bounds,
                slacks[part], self._factor, self._order, self._factored_diagonal, self.size,
                betas[part], scores[part],
            )  # fmt: skip
            done += solved
            if solved < len(levels[part]):
                break
        return done

    def _descend(self, terms: PenaltyTerms, slack: Vector, radius: float) -> None:
        width = len(self.beta)
        steps = min(100 + width, 2 + WORK_PER_CALL // (width + 1) ** 2)
        before: Vector | float = np.inf
        for _ in range(self.most_rounds * (100 + width) // steps):
            if width > _LAPACK_SIZE and (
                not self.size or len(terms.pieces) > 1 or np.count_nonzero(terms.ridge)
            ):
                self._refactor(terms)
            self.size, status = active_set.descend(
                self._gram,
                self.linear,
                self.beta,
                self.score,
                terms.level,
                terms.ridge,
                terms.rescale,
                terms.pieces,
                terms.bounds,
                slack,
                self._factor,
                self._order,
                self._factored_diagonal,
                self.size,
                steps,
                self.score[:0],
                False,
            )
            if status != UNFINISHED or np.abs(self.beta).max() > radius:
                return
            # Stop once the steps are at the level of rounding error.
            if np.abs(self.beta - before).max() <= 1e-9 * np.abs(self.beta).max():
                return
            before = self.beta.copy()

    def _refactor(self, terms: PenaltyTerms) -> None:
        """Factor the active coefficients' Hessian, unless updating the old factor is cheaper."""
        diagonal, piece = np.empty(len(self.beta)), np.empty(len(self.beta), dtype=np.intp)
        active_set.locate(self.beta, *terms[:4], piece, diagonal)
        inside = (terms.bounds[0] < self.beta) & (self.beta < terms.bounds[1])
        active = np.flatnonzero(
            inside & ((self.beta != 0) | ((terms.level == 0) & (self.score != 0)))
        )
        changed = np.count_nonzero(self._factored_diagonal[active] != diagonal[active])
        if len(active) < _LAPACK_SIZE or changed < len(active) / 8:
            return
        factor = self._factor, self._order, self._factored_diagonal
        self.size = _factorize(self._gram, self.beta, active, diagonal, *factor) or self.size

    def solve_by_sweeps(
        self,
        terms: PenaltyTerms,
        slack: Vector,
        sequence: Indices,
        ever_active: Mask,
        radius: float = np.inf,
    ) -> None:
        """Solve a nonconvex problem, letting coordinate descent choose the local solution.

        The sweeps cycle, in the order of `sequence`, over the `ever_active` coefficients, and admit
        others only once those have converged. That is the usual active-set cycling, so it tends to
        find the usual local solution. Newton steps finish each round exactly. The rounds end early
        if a coefficient grows beyond `radius`.
        """
        ever_active = ever_active | (terms.level == 0) | (self.beta != 0)
        free = _FREE_WORK // (1 + int(np.count_nonzero(self.beta)) * len(ever_active))
        counts = max(_STABLE_SWEEPS, min(free, 30)), max(_MOST_SWEEPS, min(4 * free, 200))
        while True:
            visits = sequence[ever_active[sequence]]
            sweep(self._gram, self.beta, self.score, *terms, visits, *counts)
            self._descend(terms, np.where(ever_active, slack, np.inf), radius)
            entering = ~ever_active & (np.abs(self.score) > terms.level + slack)
            if not entering.any() or np.abs(self.beta).max() > radius:
                return
            ever_active = ever_active | entering


def factor_nonzero(gram: Matrix, beta: Vector, ridge: Vector, bounds: Matrix, *factor: Any) -> int:
    """Factor the nonzero coefficients' Hessian if they are many, and return the factor's size."""
    active = np.flatnonzero((beta != 0) & (bounds[0] < beta) & (beta < bounds[1]))
    return _factorize(gram, beta, active, ridge, *factor) if len(active) >= _LAPACK_SIZE else 0


def _factorize(
    gram: Matrix,
    beta: Vector,
    active: Indices,
    diagonal: Vector,
    factor: Matrix,
    order: Indices,
    factored: Vector,
) -> int:
    """Replace the factor by LAPACK's and return its size; or 0, if the columns are dependent."""
    # The largest come first: they seldom leave, and the end of the factor is cheap to change.
    active = active[np.argsort(-np.abs(beta[active]), kind="stable")]
    hessian, size = gram.take(active, axis=0).take(active, axis=1), len(active)
    floor = DEPENDENT * hessian.diagonal()
    hessian.flat[:: size + 1] += diagonal[active]
    try:
        lower = np.linalg.cholesky(hessian)
    except np.linalg.LinAlgError:
        return 0
    if not np.all(lower.diagonal() ** 2 > floor):
        return 0
    factor[:size, :size], order[:size], factored[:] = lower.T, active, np.nan
    factored[active] = diagonal[active]
    return size
