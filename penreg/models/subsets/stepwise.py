"""Forward selection stopped by EBIC, then backward elimination by BIC (Pijyan et al. 2020)."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from penreg.arrays import Indices, Vector
from penreg.errors import NoEstimateError
from penreg.estimation.estimator import Estimator
from penreg.estimation.unpenalized import solve_unpenalized, with_pseudo_observations
from penreg.models.subsets.limits import most_columns
from penreg.models.subsets.neighbours import Move, Neighbours, Subset
from penreg.solvers.path_solution import PathSolution
from penreg.solvers.problem import Control


@dataclass(frozen=True, eq=False)
class TermColumns:
    """The terms, whose columns enter and leave together.

    Attributes
    ----------
    columns : The columns of each term.
    needs : For an interaction, the terms that must be in the model while it is.
    """

    columns: list[Indices]
    needs: dict[int, frozenset[int]]


class Step(NamedTuple):
    """A term that was added or dropped, and the fit after that. The start has no term."""

    action: str
    term: int | None
    subset: Subset


class Walk(NamedTuple):
    """The sequence of steps. It is `capped` if a limit on the size ended the forward stage."""

    steps: list[Step]
    capped: bool


class Estimate(NamedTuple):
    """The fit of a subset. If it is `separated`, that is to a response shrunk towards its mean."""

    solution: PathSolution
    separated: bool


class Stepwise:
    """The search in one set of rows. Runs with different penalties share their fits."""

    def __init__(
        self,
        estimator: Estimator,
        terms: TermColumns,
        max_selected: int | None,
        tick: Callable[[int], None] = lambda count: None,
    ) -> None:
        self._estimator, self._problem = estimator, estimator.base
        self.neighbours = Neighbours(self._problem, terms.columns, tick)
        self._offered = [k for k, own in enumerate(self.neighbours.columns) if len(own)]
        offered = frozenset(self._offered)
        self._needs = {term: needs & offered for term, needs in terms.needs.items()}
        self._start = self.neighbours.fit(frozenset())
        self._most = len(self._start.members) + most_columns(self._problem, max_selected)
        self._estimates: dict[frozenset[int], Estimate] = {}

    def df_penalties(self, eta1: float, eta2: float) -> tuple[float, float]:
        """Return the penalties per degree of freedom of EBIC and BIC."""
        log_n = math.log(self._problem.loss.bic_size)
        pool = int((self._problem.allowed & ~self._problem.free).sum())
        return log_n + 2 * eta1 * math.log(max(pool, 1)), eta2 * log_n

    def misfits(self, values: list[float]) -> Vector:
        """Return minus twice the log-likelihood at values of the loss."""
        loss = self._problem.loss
        floor = 100 * self.neighbours.floor + 1e-300 if loss.estimates_scale else 0.0
        return -2 * loss.log_likelihood(loss.deviance(np.maximum(values, floor)))

    def _best(self, now: Subset, moves: list[Move], penalty_per_df: float) -> Move | None:
        """Return the move that lowers the criterion most, if any lowers it."""
        dfs = np.array([len(now.members) - 1e-9, *(move.df for move in moves)])
        criteria = self.misfits([now.value, *(move.value for move in moves)]) + penalty_per_df * dfs
        return [None, *moves][int(criteria.argmin())]

    def _outside(self, now: Subset) -> Iterator[int]:
        """Yield the terms that may enter."""
        for term in self._offered:
            if term not in now.terms and (
                term not in self._needs or self._needs[term] <= now.terms
            ):
                yield term

    def walk(self, eta1: float, eta2: float) -> Walk:
        """Add terms while EBIC falls, and then drop terms while BIC does."""
        (forward, backward), now = self.df_penalties(eta1, eta2), self._start
        steps, nothing = [Step("start", None, now)], frozenset[int]()
        while True:
            moves = self.neighbours.additions(now, self._outside(now))
            allowed = [move for move in moves if move.df <= self._most]
            if (move := self._best(now, allowed, forward)) is None:
                capped = self._best(now, moves, forward) is not None
                break
            now = self.neighbours.fit(now.terms | {move.term}, now)
            steps.append(Step("add", move.term, now))
        while True:
            needed = nothing.union(*(self._needs.get(term, nothing) for term in now.terms))
            moves = self.neighbours.removals(now, sorted(now.terms - needed))
            if (move := self._best(now, moves, backward)) is None:
                return Walk(steps, capped)
            now = self.neighbours.fit(now.terms - {move.term}, now)
            steps.append(Step("drop", move.term, now))

    def estimate(self, subset: Subset) -> Estimate:
        """Return the maximum likelihood fit of a subset, or a finite one if that is infinite."""
        if subset.terms not in self._estimates:
            allowed = np.isin(np.arange(len(self._problem.allowed)), subset.members)
            problem, names = replace(self._problem, allowed=allowed), self._estimator.names
            try:
                found = Estimate(solve_unpenalized(problem, names, Control()), False)
            except NoEstimateError:
                loss = with_pseudo_observations(problem.loss, len(subset.members))
                shrunk = replace(problem, loss=loss)
                found = Estimate(solve_unpenalized(shrunk, names, Control()), True)
            self._estimates[subset.terms] = found
        return self._estimates[subset.terms]

    def coefficients(self, walk: Walk) -> Vector:
        """Return the last fit's coefficients in the units of the data, the intercept first."""
        solution = self.estimate(walk.steps[-1].subset).solution
        return self._estimator.in_data_units(solution.columns, solution.betas)[0]
