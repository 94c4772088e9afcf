"""Shotgun stochastic search (Hans, Dobra and West 2007) over the models of a nonlocal prior."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.errors import NoEstimateError
from penreg.estimation.criteria import log_choose
from penreg.estimation.estimator import Estimator
from penreg.estimation.unpenalized import solve_unpenalized
from penreg.models.subsets.limits import most_columns
from penreg.models.subsets.marginals import Marginals, Model
from penreg.solvers.problem import Control

# Every chain but the first, which starts empty, starts from this many random columns.
_START_SIZE = 3
# Exploring ends when this fraction of the probability is left, or after so many rounds of models.
_UNEXPLORED, _ROUNDS, _PER_ROUND = 0.02, 12, 40


@dataclass(frozen=True)
class ShotgunOptions:
    """How to search.

    Attributes
    ----------
    order : The prior's r.
    even_sizes : Whether each size of model is equally likely a priori, and not each model.
    patience : A chain ends after this many steps that find no model better than its best.
    candidates : How many columns are tried in each place of a model.
    """

    order: int
    even_sizes: bool
    chains: int
    patience: int
    candidates: int
    max_selected: int | None
    seed: int


class Shotgun:
    """The search at one τ. `best` is the most probable model visited, and a local maximum."""

    def __init__(
        self,
        estimator: Estimator,
        tau: float,
        plan: ShotgunOptions,
        tick: Callable[[int], None] = lambda count: None,
    ) -> None:
        self._estimator, self._options, problem = estimator, plan, estimator.base
        try:
            null = solve_unpenalized(
                replace(problem, allowed=problem.free), estimator.names, Control()
            )
        except NoEstimateError as error:
            raise NoEstimateError(
                f"The forced columns have no finite estimate: {error}. Leave some out of force=."
            ) from None
        self.marginals = Marginals(problem, tau, plan.order, tick)
        self._pool = np.flatnonzero(problem.allowed & ~problem.free)
        self.most = min(most_columns(problem, plan.max_selected), len(self._pool))
        if problem.loss.quadratic and null.losses[0] <= 1e-14 * problem.loss.magnitude**2:
            self.most = 0
        sizes = np.arange(self.most + 1)
        self._log_priors = -log_choose(len(self._pool), sizes) * plan.even_sizes
        self._neighbourhoods: dict[Model, list[tuple[list[Model], Vector]]] = {}
        rng = np.random.default_rng(plan.seed)
        for chain in range(plan.chains):
            size = min(_START_SIZE, self.most) if chain else 0
            self._run(tuple(sorted(rng.choice(self._pool, size, replace=False).tolist())), rng)
        self._hill_climb()
        tick(1)

    def _hill_climb(self) -> None:
        while (best := self._best_visited()) not in self._neighbourhoods:
            self._neighbours(best)
        self.best = best

    def chances(self) -> tuple[list[Model], Vector]:
        """Return the visited models, the most probable first, and their probabilities."""
        logs = self.log_posteriors(models := list(self.marginals.visited))
        order, chances = np.argsort(-logs, kind="stable"), np.exp(logs - logs.max())
        order = order[np.isfinite(logs[order])]
        return [models[k] for k in order], chances[order] / chances.sum()

    def explore(self) -> float:
        """Visit the neighbours of the most probable models, to refine the probabilities.

        Return the fraction of the probability in models whose neighbours are still unknown.
        """
        for left in range(_ROUNDS, -1, -1):
            models, chances = self.chances()
            edge = [k for k, model in enumerate(models) if model not in self._neighbourhoods]
            if chances[edge].sum() < _UNEXPLORED or not left:
                break
            for k in edge[:_PER_ROUND]:
                self._neighbours(models[k])
            self._hill_climb()
        return float(chances[edge].sum())

    @property
    def capped(self) -> bool:
        """Whether the best model is as large as it may be, and columns are left."""
        return 0 < len(self.best) == self.most < len(self._pool)

    def coefficients(self) -> Vector:
        """Return the best model's posterior mode in the units of the data, the intercept first."""
        members, beta = self.marginals.coefficients(self.best)
        return self._estimator.in_data_units(members, beta[None])[0]

    def log_posteriors(self, models: list[Model], near: Model | None = None) -> Vector:
        """Return the logs of the models' probabilities, up to a constant."""
        return self.marginals.of(models, near) + self._log_priors[list(map(len, models))]

    def _best_visited(self) -> Model:
        models = list(self.marginals.visited)
        return models[int(self.log_posteriors(models).argmax())]

    def _run(self, model: Model, rng: np.random.Generator) -> None:
        """Draw one addition, one deletion and one swap, move to one of those, and repeat."""
        highest, stalled = self.log_posteriors([model])[0], 0
        while stalled < self._options.patience and (kinds := self._neighbours(model)):
            drawn = [models[_draw(logs, rng)] for models, logs in kinds]
            model = drawn[_draw(self.log_posteriors(drawn), rng)]
            top = max(logs.max() for _, logs in kinds)
            highest, stalled = max(top, highest), 0 if top > highest else stalled + 1

    def _neighbours(self, model: Model) -> list[tuple[list[Model], Vector]]:
        """Return each kind of neighbour that the model has, with their `log_posteriors`."""
        if model not in self._neighbourhoods:
            smaller = [model[:k] + model[k + 1 :] for k in range(len(model))]
            added, *swapped = (
                [tuple(sorted((*base, column))) for column in columns.tolist()]
                for base, columns in zip([model, *smaller], self._shortlists(model), strict=True)
            )
            swaps = [one for some in swapped for one in some]
            kinds = [kind for kind in (added * (len(model) < self.most), smaller, swaps) if kind]
            self.marginals.of([one for kind in kinds for one in kind], model)
            self._neighbourhoods[model] = [(kind, self.log_posteriors(kind)) for kind in kinds]
        return self._neighbourhoods[model]

    def _shortlists(self, model: Model) -> list[Indices]:
        """Return the columns to add to the model, and those to put in each of its places."""
        outside = np.setdiff1d(self._pool, model)
        if len(outside) <= self._options.candidates:
            return [outside] * (len(model) + 1)
        statistics = self._score_statistics(model)[:, outside]
        order = np.argpartition(-statistics, self._options.candidates, axis=1)
        return list(np.sort(outside[order[:, : self._options.candidates]], axis=1))

    def _score_statistics(self, model: Model) -> Matrix:
        """Return each column's approximate score statistic, at the mode and without each member."""
        problem, (members, beta) = self.marginals.problem, self.marginals.coefficients(model)
        columns, loss, own = problem.columns, problem.loss, slice(len(members) - len(model), None)
        rows = columns.take(members)
        cross = columns.products(rows * loss.weights)
        inverse = np.linalg.inv(cross[:, members] + 1e-6 * np.eye(len(members)))
        # Each member's residual on the others, and its product with every column.
        alone, shared = (inverse @ rows)[own], inverse @ cross
        spreads, eta = inverse.diagonal()[own, None], problem.offset + beta @ rows
        etas = np.vstack([eta, eta - beta[own, None] * alone / spreads])
        left = columns.norms**2 - (cross * shared).sum(axis=0)
        left = np.vstack([left, left + shared[own] ** 2 / spreads])
        with np.errstate(over="ignore", invalid="ignore"):
            return columns.products(loss.residual(etas)) ** 2 / np.maximum(left, 1e-3)


def _draw(logs: Vector, rng: np.random.Generator) -> int:
    """Draw an index with probability proportional to exp(`logs`), by the Gumbel-max trick."""
    return int((logs + rng.gumbel(size=len(logs))).argmax())
