"""A quadratic with a penalty on the norms of groups, held as its Gram matrix."""

import numpy as np

from penreg.arrays import EPS, Indices, Matrix, Vector
from penreg.kernels.active_set import update_score
from penreg.kernels.blocks import sweep_blocks
from penreg.kernels.cholesky import solve_borders, solve_factored
from penreg.solvers.anderson import Anderson
from penreg.solvers.column_penalty import PenaltyTerms
from penreg.solvers.quadratic.gram import GramQuadratic

_STEPS_PER_ROUND = 5
# A group is factored again once its curvature has changed by this ratio.
_STALE = 3.0
# After this many steps at one lam, every step has a new factor.
_PATIENCE = 15


class GroupQuadratic(GramQuadratic):
    """Alternates sweeps, which let groups enter and leave, with Newton steps on the nonzero groups.

    The Cholesky factor is kept while it is nearly right, and Anderson acceleration corrects it.
    """

    exact = False

    def __init__(self, room: int) -> None:
        super().__init__(room)
        self._starts = np.zeros(1, dtype=np.intp)
        self._group = np.zeros(0, dtype=np.intp)
        self._values, self._vectors = np.zeros(0), np.zeros(0)

    def set_groups(self, groups: Indices) -> None:
        """Take each coefficient's group. The members of a group stand together."""
        self._starts = np.append(np.flatnonzero(np.diff(groups, prepend=-1)), len(groups))
        self._group = np.arange(len(self._starts) - 1).repeat(np.diff(self._starts))

    def replace_gram(self, gram: Matrix) -> None:
        super().replace_gram(gram)
        self._values, self._vectors = np.zeros(0), np.zeros(0)

    def _decompose_new_groups(self) -> None:
        starts = self._starts[self._starts >= len(self._values)]
        sizes = np.diff(starts)
        corners = np.cumsum(sizes**2) - sizes**2
        values, vectors = np.empty(sizes.sum()), np.empty((sizes**2).sum())
        for size in np.unique(sizes):
            members = starts[:-1][sizes == size, None] + np.arange(size)
            own, basis = np.linalg.eigh(self._gram[members[:, :, None], members[:, None, :]])
            values[members - starts[0]] = np.maximum(own, 0)
            places = corners[sizes == size, None] + np.arange(size**2)
            vectors[places] = basis.transpose(0, 2, 1).reshape(len(members), -1)
        self._values = np.append(self._values, values)
        self._vectors = np.append(self._vectors, vectors)

    def _sizes(self, beta: Vector) -> Vector:
        return np.sqrt(np.add.reduceat(beta**2, self._starts[:-1]))

    def _objective(self, beta: Vector, score: Vector, terms: PenaltyTerms) -> float:
        smooth = beta @ (terms.ridge * beta - self.linear - score) / 2
        return float(smooth + terms.level[self._starts[:-1]] @ self._sizes(beta))

    def solve(self, terms: PenaltyTerms, slack: Vector) -> None:
        if len(self._values) < len(self.beta):
            self._decompose_new_groups()
        groups, mixer = (self._starts, self._values, self._vectors), Anderson(forwards_only=False)
        least_gap, lowest = np.inf, np.inf
        for count in range(_STEPS_PER_ROUND * self.most_rounds if len(self.beta) else 0):
            sizes = self._sizes(self.beta)[self._group]
            curvature = terms.level / np.where(sizes > 0, sizes, np.inf)
            residual = self.score - (terms.ridge + curvature) * self.beta
            gaps = self._sizes(residual)[self._group] - terms.level * (sizes == 0)
            if np.all(gaps <= 3.5 * slack):
                return
            if count and count % _PATIENCE == 0:
                # Stop once the steps are at the level of rounding error.
                value = self._objective(self.beta, self.score, terms)
                if gaps.max() > least_gap / 2 and value > lowest - 1e-12 * abs(value):
                    return
                least_gap, lowest = min(least_gap, gaps.max()), value
            entering = (gaps > slack) & (sizes == 0)
            smooth = not entering.any() or gaps[entering].max() < 0.1 * gaps.max()
            if smooth and self._update_factor(terms, sizes, curvature, refactor=count >= _PATIENCE):
                mixer = Anderson(forwards_only=False)
            if (
                not (smooth and self._newton_step(terms, sizes, residual, mixer))
                or count >= _PATIENCE
            ):
                sweep_blocks(
                    self._gram, self.beta, self.score, terms.level, terms.ridge, slack, *groups
                )
                mixer = Anderson(forwards_only=False)

    def _update_factor(
        self, terms: PenaltyTerms, sizes: Vector, curvature: Vector, *, refactor: bool
    ) -> bool:
        """Factor again from the first stale group on, and the new ones; return whether any was."""
        own = self.gram.diagonal()
        diagonal, order = curvature + terms.ridge + own / 20, self._order[: self.size]
        ratio = diagonal[order] / self._factored_diagonal[order]
        stale = np.flatnonzero((sizes[order] == 0) | (ratio > _STALE) | (ratio < 1 / _STALE))
        kept = (
            int(np.argmax(self._group[order] == self._group[order[stale[0]]]))
            if len(stale)
            else len(order)
        )
        kept = 0 if refactor or kept < len(order) / 2 else kept
        waiting = sizes > 0
        waiting[order[:kept]] = False
        new, self.size = np.flatnonzero(waiting), kept
        if not len(new):
            return kept < len(order)
        # The small groups go last: their curvature changes fastest.
        new = new[np.argsort(curvature[new], kind="stable")]
        rows, radial = self.gram[new], np.sqrt(curvature[new]) * self.beta[new] / sizes[new]
        borders, corner = rows.take(order[:kept], axis=1), rows.take(new, axis=1)
        solve_borders(self._factor, kept, borders)
        for lag in range(min(np.diff(self._starts).max(), len(new))):
            i = np.flatnonzero(self._group[new[lag:]] == self._group[new[: len(new) - lag]])
            corner[i + lag, i] -= radial[i + lag] * radial[i]
        shift = (curvature + terms.ridge)[new] * (1 + 1e-12) + 1e-10 * own[new]
        corner.flat[:: len(new) + 1] += shift
        if kept:
            corner -= borders @ borders.T
        try:
            lower = np.linalg.cholesky(corner)
        except np.linalg.LinAlgError:
            return True
        self.size = size = kept + len(new)
        self._factor[:kept, kept:size], self._factor[kept:size, kept:size] = borders.T, lower.T
        self._order[kept:size], self._factored_diagonal[new] = new, diagonal[new]
        return True

    def _newton_step(
        self, terms: PenaltyTerms, sizes: Vector, residual: Vector, mixer: Anderson
    ) -> bool:
        """Step on the factored groups, where the penalty is smooth; return whether it succeeded."""
        order, step = self._order[: self.size], np.zeros(len(sizes))
        solved = residual[order][None]
        solve_factored(self._factor, self.size, solved)
        step[order] = solved[0]
        mixed = mixer.mix(self.beta + step, step) - self.beta
        start = self._objective(self.beta, self.score, terms)
        radial = np.divide(
            self.beta, sizes**2, out=np.zeros(len(sizes)), where=sizes * terms.level > 0
        )
        if np.add.reduceat(radial * mixed, self._starts[:-1]).min() > -1 and self._try_step(
            mixed, start, terms
        ):
            return len(order) > 0

        # A plain step ends where it would carry a group through zero, which may stay there.
        shrinking = -np.add.reduceat(radial * step, self._starts[:-1])
        step /= max(shrinking.max(), 1.0)
        if shrinking.max() > 1:
            leaving = self._group == shrinking.argmax()
            if self._try_step(np.where(leaving, -self.beta, step), start, terms):
                return True
        any(self._try_step(step / 2**halvings, start, terms) for halvings in range(30))
        return False

    def _try_step(self, step: Vector, start: float, terms: PenaltyTerms) -> bool:
        """Take a step, unless it raises the objective from `start`."""
        beta, score = self.beta + step, np.empty(len(step))
        update_score(self._gram, self.score, step, score)
        if not self._objective(beta, score, terms) <= start + 100 * EPS * abs(start):
            return False
        self.beta, self.score = beta, score
        return True
