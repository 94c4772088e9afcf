"""A quadratic with a penalty on the norms of groups, held as its Gram matrix."""

import numpy as np

from penreg.arrays import EPS, Indices, Matrix, Vector
from penreg.kernels.blocks import sweep_blocks
from penreg.solvers.column_penalty import Terms
from penreg.solvers.descent import sweep_until_settled
from penreg.solvers.gram_model import GramModel

_MAX_ROUNDS = 200


class GroupModel(GramModel):
    """Sweeps over the groups, and takes a Newton step whenever they have cost as much as one."""

    exact = False

    def __init__(self, room: int) -> None:
        super().__init__(room)
        self._starts = np.zeros(1, dtype=np.intp)
        self._values, self._vectors = np.zeros(0), np.zeros(0)

    def set_groups(self, groups: Indices) -> None:
        """Take each coefficient's group. The members of a group stand together."""
        self._starts = np.append(np.flatnonzero(np.diff(groups, prepend=-1)), len(groups))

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
        self._values, self._vectors = (
            np.append(self._values, values),
            np.append(self._vectors, vectors),
        )

    def _sizes(self, beta: Vector) -> Vector:
        return np.sqrt(np.add.reduceat(beta**2, self._starts[:-1]))

    def _objective(self, beta: Vector, score: Vector, terms: Terms) -> float:
        smooth = beta @ (terms.ridge * beta - self.linear - score) / 2
        return float(smooth + terms.level[self._starts[:-1]] @ self._sizes(beta))

    def solve(self, terms: Terms, slack: Vector) -> None:
        width = len(self.beta)
        if not width:
            return
        if len(self._values) < width:
            self._decompose_new_groups()
        state = np.concatenate([self.beta, self.score])
        beta, score = self.beta, self.score = state[:width], state[width:]
        groups = self._starts, self._values, self._vectors

        def sweep() -> bool:
            quiet = sweep_blocks(
                self._gram, beta, score, terms.level, terms.ridge, slack / 2, *groups
            )
            return quiet and self._is_optimal(terms, slack)

        for _ in range(_MAX_ROUNDS):
            price = 3 + int(np.count_nonzero(beta)) ** 2 // (15 * width + 1)
            if sweep_until_settled(
                sweep,
                state,
                width,
                lambda: self._objective(beta, score, terms),
                plain=2,
                most=price,
            ):
                return
            while self._newton_step(terms):
                pass

    def _is_optimal(self, terms: Terms, slack: Vector) -> bool:
        sizes, firsts = self._sizes(self.beta), self._starts[:-1]
        bend = (terms.level[firsts] / np.where(sizes > 0, sizes, 1.0)).repeat(np.diff(self._starts))
        gaps = self._sizes(self.score - (terms.ridge + bend) * self.beta)
        return bool(np.all(gaps <= terms.level[firsts] * (sizes == 0) + 2 * slack[firsts]))

    def _newton_step(self, terms: Terms) -> bool:
        """Step on the nonzero groups, where the penalty is smooth. Say whether one became zero."""
        counts = np.diff(self._starts)
        sizes, group = self._sizes(self.beta).repeat(counts), np.arange(len(counts)).repeat(counts)
        active = np.flatnonzero(sizes > 0)
        beta, sizes, group = self.beta[active], sizes[active], group[active]
        bend = terms.level[active] / sizes
        diagonal, radial = terms.ridge[active] + bend, np.sqrt(bend) * beta / sizes
        rows = self.gram[active]
        hessian = rows[:, active] - (group[:, None] == group) * np.outer(radial, radial)
        hessian.flat[:: len(active) + 1] += diagonal + 1e-12 * self.gram.diagonal()[active] + 1e-300
        step = np.zeros(len(self.beta))
        step[active] = np.linalg.solve(hessian, self.score[active] - diagonal * beta)
        # The step ends where it would carry a group through zero, and that group may stay there.
        shrinking = -np.bincount(group, beta * step[active] * (bend > 0) / sizes**2, len(counts))
        reach = 1 / max(shrinking.max(), 1.0)
        if reach < 1:
            leaving = slice(*self._starts[shrinking.argmax() :][:2])
            to_zero = reach * step
            to_zero[leaving] = -self.beta[leaving]
            if self._try(to_zero, to_zero[active] @ rows, terms):
                return True
        drop = step[active] @ rows
        for length in reach * 0.5 ** np.arange(30):
            if self._try(length * step, length * drop, terms):
                break
        return False

    def _try(self, step: Vector, drop: Vector, terms: Terms) -> bool:
        """Take a step, which lowers the score by `drop`, unless it raises the objective."""
        start = self._objective(self.beta, self.score, terms)
        if self._objective(self.beta + step, self.score - drop, terms) > start + 100 * EPS * abs(
            start
        ):
            return False
        self.beta += step
        self.score -= drop
        return True
