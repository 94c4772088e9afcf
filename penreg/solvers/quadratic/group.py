"""A quadratic with a penalty on the norms of groups, held as its Gram matrix."""

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.kernels.active_set import UNFINISHED
from penreg.kernels.blocks import Groups, sweep_batch
from penreg.kernels.group_newton import descend_groups
from penreg.kernels.jit import compiles_optional
from penreg.kernels.lanes import LANES, aligned_zeros, interleaved
from penreg.solvers.column_penalty import ColumnPenalty, PenaltyTerms
from penreg.solvers.quadratic.gram import WORK_PER_CALL, GramQuadratic

_STEPS_PER_ROUND = 5
# With so many nonzero coefficients, sweeps at eight values of lam cost less than factorizations.
_WORTH_BATCH = 200
_MOST_SWEEPS, _MOST_MOMENTUM = 150, 0.78


def starts_of(groups: Indices) -> Indices:
    """Return where each run of equal labels starts, and then their end."""
    return np.append(np.flatnonzero(np.diff(groups, prepend=-1)), len(groups))


def eigenvectors(gram: Matrix, starts: Indices) -> tuple[Vector, Vector]:
    """Return the eigenvalues and eigenvectors of some groups' blocks, as `Groups` holds them."""
    sizes = np.diff(starts)
    corners = np.cumsum(sizes**2) - sizes**2
    values, vectors = np.empty(sizes.sum()), np.empty((sizes**2).sum())
    for size in np.unique(sizes):
        members = starts[:-1][sizes == size, None] + np.arange(size)
        own, basis = np.linalg.eigh(gram[members[:, :, None], members[:, None, :]])
        values[members - starts[0]] = np.maximum(own, 0)
        places = corners[sizes == size, None] + np.arange(size**2)
        vectors[places] = basis.transpose(0, 2, 1).reshape(len(members), -1)
    return values, vectors


class GroupQuadratic(GramQuadratic):
    """Solves by sweeps and Newton steps, from a start that a batch of sweeps may give."""

    exact = False

    def __init__(self, room: int) -> None:
        super().__init__(room)
        self._starts = np.zeros(1, dtype=np.intp)
        self._values, self._vectors = np.zeros(0), np.zeros(0)
        self._past: list[tuple[float, Vector]] = []
        self._momentum = 0.5

    def set_penalty(self, penalty: ColumnPenalty) -> None:
        assert penalty.groups is not None
        self._starts = starts_of(penalty.groups)

    def replace_gram(self, gram: Matrix) -> None:
        super().replace_gram(gram)
        self._values, self._vectors = np.zeros(0), np.zeros(0)

    @property
    def groups(self) -> Groups:
        """The groups, with the eigenvectors of their blocks."""
        if len(self._values) < len(self.beta):
            values, vectors = eigenvectors(
                self._gram, self._starts[self._starts >= len(self._values)]
            )
            self._values = np.append(self._values, values)
            self._vectors = np.append(self._vectors, vectors)
        return self._starts, self._values, self._vectors

    def factor_ahead(self, ridge: Vector, bounds: Matrix) -> int:
        return self.size

    def solve(self, terms: PenaltyTerms, slack: Vector) -> None:
        count, most, status = 0, _STEPS_PER_ROUND * self.most_rounds, UNFINISHED
        while status == UNFINISHED and count < most:
            self.size, count, status = descend_groups(
                self._gram, self.linear, self.beta, self.score, terms.level, terms.ridge,
                self.groups, slack, self._factor, self._order, self._factored_diagonal, self.size,
                count, most, 10.0 * WORK_PER_CALL,
            )  # fmt: skip

    def follow(
        self, lams: Vector, terms: PenaltyTerms, slacks: Matrix, betas: Matrix, scores: Matrix
    ) -> None:
        """Solve at each of `lams`, into `betas` and `scores`. The `terms` are those at 1."""
        self._past = [entry for entry in self._past if entry[0] > lams[0]]
        ahead: list[Vector] = []
        for i, lam in enumerate(lams.tolist()):
            some = slice(i, i + LANES)
            wide = np.count_nonzero(self.beta) >= _WORTH_BATCH and compiles_optional(self.gram.size)
            if not ahead and wide and len(lams[some]) > 2 and self._momentum < _MOST_MOMENTUM:
                ahead = list(self._swept(lams[some], terms, slacks[some]))
            self.move_to(ahead.pop(0) if ahead else self._extrapolated(lams[i : i + 1])[0])
            self.solve(terms._replace(level=lam * terms.level, ridge=lam * terms.ridge), slacks[i])
            betas[i], scores[i] = self.beta, self.score
            self._past = [*self._past[-LANES - 3 :], (lam, betas[i])]

    def _extrapolated(self, lams: Vector) -> Matrix:
        """Return warm starts on a parabola through the last solutions.

        A group that has just entered follows a line, and one that is about to leave stays put.
        """
        known = np.array([lam for lam, _ in self._past[-3:]])
        if len(known) < 3 or known[0] - lams[0] > 3 * (known[0] - known[2]):
            return np.tile(self.beta, (len(lams), 1))
        past = np.zeros((3, len(self.beta)))
        for row, (_, beta) in zip(past, self._past[-3:], strict=True):
            row[: len(beta)] = beta
        firsts, sizes = self._starts[:-1], np.diff(self._starts)
        old, before, last = np.add.reduceat(past**2, firsts, axis=1)
        slopes = np.diff(past, axis=0) / np.diff(known)[:, None]
        bend = (slopes[1] - slopes[0]) / (known[2] - known[0]) * (old > 0).repeat(sizes)
        change = (lams[:, None] - known[2]) * (slopes[1] + (lams[:, None] - known[1]) * bend)
        return past[2] + change * (before < 2 * last).repeat(sizes)

    def _swept(self, lams: Vector, terms: PenaltyTerms, slacks: Matrix) -> Matrix:
        """Return the solutions at up to eight `lams`, or better starts if the sweeps are too slow.

        Sweeps in a fixed order crawl when all the columns are correlated, and in random orders they
        do not (Lee and Wright, 2019). Momentum speeds them up.
        """
        groups, rng, firsts = self.groups, np.random.default_rng(0), self._starts[:-1]
        sizes, lanes = np.diff(self._starts), np.arange(LANES).clip(max=len(lams) - 1)
        corners, starts = np.cumsum(sizes**2) - sizes**2, self._extrapolated(lams[lanes])
        state = aligned_zeros((4, len(self.beta), LANES))
        work = aligned_zeros((3, len(self.beta) + LANES, LANES))
        state[::2], state[1::2] = starts.T, (self.linear - starts @ self.gram).T
        levels, ridges = (interleaved(np.outer(lams[lanes], one)) for one in terms[:2])
        allowed, excess, count, more = 3.4 * slacks[lanes].T[firsts], np.inf, 0, 10
        while count < _MOST_SWEEPS:
            for visits in rng.permuted(np.tile(np.arange(len(sizes)), (more, 1)), axis=1):
                given = levels, ridges, groups, corners, visits, work
                sweep_batch(self._gram, state, self._momentum, *given)
            norms = np.sqrt(np.add.reduceat(state[0] ** 2, firsts))
            curvature = ridges + levels / np.where(norms > 0, norms, np.inf).repeat(sizes, axis=0)
            gaps = np.sqrt(np.add.reduceat((state[1] - curvature * state[0]) ** 2, firsts))
            before, excess = excess, ((gaps - levels[firsts] * (norms == 0)) / allowed).max()
            count += more
            if excess <= 1 or not (excess < before or more < 10):
                break
            more = int(np.clip(2.5 * np.log(excess), 2, 16))
        # Slower convergence asks for more momentum, and at last for Newton's steps alone.
        self._momentum = max(self._momentum, 1 - 22 / count) if excess <= 1 else 1.0
        return (state[0].T if np.isfinite(excess) else starts)[: len(lams)]
