"""The maximum likelihood fits of sets of terms, and of the sets that differ by one term."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.models.subsets.batch import Batch
from penreg.solvers.problem import Problem

_CHUNK_CELLS = 1 << 19
# A column counts as collinear if 1 − R² on the others is below this.
_DEPENDENT = 1e-11
_WORTH_SHORTLIST, _SLACK = 30, 1e-7


class Subset(NamedTuple):
    """Some terms, those of their columns that are independent, and the fit of those."""

    terms: frozenset[int]
    members: Indices
    theta: Vector
    value: float


class Move(NamedTuple):
    """A term to add or drop, and the coefficients and the loss that the fit would then have."""

    term: int
    df: int
    value: float


class Neighbours:
    """Fits sets of terms, and remembers them. The problem's free columns are in every fit."""

    def __init__(self, problem: Problem, terms: list[Indices], tick: Callable[[int], None]) -> None:
        self._problem, self._tick, loss = problem, tick, problem.loss
        offered = problem.allowed & ~problem.free
        self.columns = [columns[offered[columns]] for columns in terms]
        self._free = np.roll(np.flatnonzero(problem.free), int(problem.free[-1]))
        self._first_value = loss.value(problem.offset)
        # Below this a loss is rounding error. With a free scale, only its ratios matter.
        self.floor = 1e-22 * self._first_value if loss.estimates_scale else 1e-9 / loss.mass.sum()
        self._fits: dict[frozenset[int], Subset] = {}
        self._additions: dict[frozenset[int], list[Move]] = {}
        self._removals: dict[frozenset[int], list[Move]] = {}

    def _rows(self, columns: Indices) -> Matrix:
        return self._problem.columns.take(columns) / self._problem.norms[columns, None]

    def _batch(self, shared: Matrix, own: Matrix, fixed: np.ndarray | None = None) -> Batch:
        self._tick(0)
        return Batch(self._problem.loss, self._problem.offset, shared, own, self.floor, fixed)

    def _outside(self, rows: Matrix, basis: Matrix) -> Matrix:
        """Return the rows' residuals on an orthonormal basis."""
        return rows - (rows @ (basis * self._problem.loss.weights).T) @ basis

    def _independent(self, rows: Matrix) -> tuple[Indices, Matrix]:
        """Return the rows that are no combination of those before them, and a basis for them."""
        basis, kept = np.empty_like(rows), list[int]()
        for j, row in enumerate(rows):
            rest = self._outside(self._outside(row, basis[: len(kept)]), basis[: len(kept)])
            if (square := rest**2 @ self._problem.loss.weights) > _DEPENDENT:
                basis[len(kept)] = rest / np.sqrt(square)
                kept.append(j)
        return np.array(kept, dtype=np.intp), basis[: len(kept)]

    def all_columns(self, terms: frozenset[int]) -> Indices:
        """Return the free columns and those of the terms, the dependent ones too."""
        return np.concatenate([self._free, *(self.columns[term] for term in sorted(terms))])

    def _starts(self, batch: Batch, thetas: Matrix) -> Matrix:
        """Return the `thetas`, or zero for those that fit worse than zero does."""
        usable = batch.losses(batch.offset + thetas @ batch.shared) <= self._first_value
        return thetas * usable[:, None]

    def fit(self, terms: frozenset[int], near: Subset | None = None) -> Subset:
        """Return the fit of some terms, warm-started at one that is `near`."""
        if terms not in self._fits:
            rows = self._rows(columns := self.all_columns(terms))
            kept, start = self._independent(rows)[0], np.zeros(len(self._problem.allowed))
            if near is not None:
                start[near.members] = near.theta
            batch = self._batch(rows[kept], np.zeros((1, 0, rows.shape[1])))
            values, thetas = batch.minimize(self._starts(batch, start[None, columns[kept]]))
            self._fits[terms] = Subset(terms, columns[kept], thetas[0], float(values[0]))
        return self._fits[terms]

    def additions(self, subset: Subset, candidates: Iterable[int]) -> list[Move]:
        """Return, for each number of new coefficients, the candidate that lowers the loss most."""
        if subset.terms not in self._additions:
            shared, best = self._rows(subset.members), dict[int, Move]()
            basis, candidates = self._independent(shared)[1], list(candidates)
            if self._problem.loss.quadratic:
                candidates = self._shortlist(subset, shared, basis, candidates)
            for terms, own in self._new_directions(basis, candidates):
                df = len(shared) + own.shape[1]
                incumbent = best[df].value if df in best else np.inf
                values = self._with_each(subset, shared, own, incumbent)
                margin = 1e-10 * values.min() + 10 * self.floor
                first = int(np.argmax(values <= values.min() + margin))
                if values[first] < incumbent - margin:
                    best[df] = Move(int(terms[first]), df, float(values[first]))
            self._additions[subset.terms] = sorted(best.values())
        return self._additions[subset.terms]

    def _shortlist(
        self, subset: Subset, shared: Matrix, basis: Matrix, candidates: list[int]
    ) -> list[int]:
        """Drop the single columns that one matrix product shows cannot win in least squares."""
        problem, single = self._problem, [k for k in candidates if len(self.columns[k]) == 1]
        if len(single) < _WORTH_SHORTLIST:
            return candidates
        columns = np.concatenate([self.columns[term] for term in single])
        residual = problem.loss.residual(problem.offset + subset.theta @ shared)
        vectors = np.vstack([residual, basis * problem.loss.weights])
        products = problem.columns.products(vectors)[:, columns] / problem.norms[columns]
        score = np.abs(products[0] - (basis @ residual) @ products[1:])
        left = 1 - (products[1:] ** 2).sum(axis=0)
        # Each gain is bounded on both sides, with far more than its rounding error.
        slack = _SLACK * np.sqrt(self._first_value)
        most = (score + slack) ** 2 / np.maximum(left - _SLACK, 1e-100) / 2
        least = np.maximum(score - slack, 0) ** 2 / (np.abs(left) + _SLACK) / 2 * (left > _SLACK)
        dominated = most < least.max() - _SLACK * subset.value - 10 * self.floor
        dropped = set(np.array(single)[dominated].tolist())
        return [term for term in candidates if term not in dropped]

    def _with_each(self, subset: Subset, shared: Matrix, own: Matrix, incumbent: float) -> Vector:
        """Return the loss with each slice of `own` added. Only one that beats the rest is exact."""
        batch, loss = self._batch(shared, own), self._problem.loss
        if not loss.quadratic:
            return batch.minimize(subset.theta, incumbent)[0]
        eta = batch.offset + subset.theta @ shared
        return batch.losses(eta + np.einsum("fj,fji->fi", own @ loss.residual(eta), own))

    def _new_directions(
        self, basis: Matrix, candidates: list[int]
    ) -> Iterator[tuple[Indices, Matrix]]:
        """Yield terms that add equally many dimensions, with an orthonormal basis for each."""
        loss, n = self._problem.loss, basis.shape[1]
        widths = np.array([len(self.columns[term]) for term in candidates], dtype=np.intp)
        for width in np.unique(widths[widths > 0]).tolist():
            alike = np.array(candidates)[widths == width]
            cells = 8 * width * n + (width + len(basis)) ** 2
            for terms in _chunks(alike, cells):
                rows = self._rows(np.concatenate([self.columns[term] for term in terms]))
                own = self._outside(rows, basis).reshape(len(terms), width, n)
                sizes, turns = np.linalg.eigh((own * loss.weights) @ own.transpose(0, 2, 1))
                if width > 1:
                    own = turns.transpose(0, 2, 1) @ own
                own /= np.sqrt(np.maximum(sizes, _DEPENDENT))[..., None]
                ranks = (sizes > _DEPENDENT).sum(axis=1)
                for rank in np.unique(ranks[ranks > 0]).tolist():
                    yield terms[ranks == rank], own[ranks == rank, -rank:]

    def removals(self, subset: Subset, candidates: list[int]) -> list[Move]:
        """Return what dropping each of the candidates leaves."""
        if subset.terms in self._removals:
            return self._removals[subset.terms]
        moves, shared = [], self._rows(subset.members)
        if len(subset.members) < len(self.all_columns(subset.terms)):
            # A dependent column may take the place of one that is dropped.
            for term in candidates:
                rest = self.fit(subset.terms - {term}, subset)
                moves.append(Move(term, len(rest.members), rest.value))
        elif self._problem.loss.quadratic and candidates:
            root = np.linalg.inv(
                np.linalg.qr((shared * np.sqrt(self._problem.loss.weights)).T, "r")
            )
            for term in candidates:
                own = np.isin(subset.members, self.columns[term])
                rise = np.linalg.lstsq(root[own], subset.theta[own], rcond=None)[0]
                moves.append(Move(term, int((~own).sum()), subset.value + float(rise @ rise) / 2))
        else:
            for terms in _chunks(np.array(candidates), shared.size):
                fixed = np.array([np.isin(subset.members, self.columns[term]) for term in terms])
                batch = self._batch(shared, np.zeros((len(terms), 0, shared.shape[1])), fixed)
                values = batch.minimize(self._starts(batch, subset.theta * ~fixed))[0]
                moves += map(Move, terms.tolist(), (~fixed).sum(axis=1).tolist(), values.tolist())
        return self._removals.setdefault(subset.terms, moves)


def _chunks(terms: Indices, cells: int) -> list[Indices]:
    """Divide terms, each of which takes so many `cells`, into parts that fit in the cache."""
    size = max(_CHUNK_CELLS // max(cells, 1), 1)
    return [terms[first : first + size] for first in range(0, len(terms), size)]
