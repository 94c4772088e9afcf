"""Repeated sample splitting (Meinshausen, Meier and Bühlmann 2009).

Half of the rows select columns. The other half tests them, with Bonferroni's correction for their
number. A coefficient is rejected at α if, for some k, k of the B splits have a corrected p-value
under α·k/(B·(1 − log γ)), where k/B is at least γ. The intervals invert those tests.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.errors import NotAvailableError
from penreg.estimation.estimator import Estimator
from penreg.estimation.subsample import Subsample
from penreg.inference.coefficients import require_one_output
from penreg.inference.method import Method, Tests, critical_value, standardized, two_tails
from penreg.inference.resampling import Resampling, require_halves
from penreg.solvers.problem import Problem
from penreg.tuning.units import Units

_LEAST_SHARE = 0.05
# The title of a test that has all the columns, and so needs none to have been found.
IN_FULL_MODEL = "in the full model"

# Selects columns on the first rows, and returns the ordinary inference for them on the second.
Test = Callable[[Subsample, Subsample, np.random.Generator], Method]


class _Split(NamedTuple):
    """The held-out estimates of one split, and the number of tests that it counts."""

    places: Indices
    estimates: Vector
    errors: Vector
    df: Vector
    size: int
    overdispersion: str | None
    in_full_model: bool


class Splitting(Method):
    """Simultaneous p-values and intervals, which control the family-wise error rate."""

    title, adjusted = "sample splitting", True

    def __init__(
        self, estimator: Estimator, test: Test, units: Units, resampling: Resampling
    ) -> None:
        require_one_output(estimator.loss, "split")
        require_halves(units)
        loss = estimator.loss

        def one(rng: np.random.Generator) -> _Split | str:
            first, second = units.halves(rng)
            if degeneracy := first.of(loss).degenerate() or second.of(loss).degenerate():
                return f"in a half, the response {degeneracy}"
            try:
                held_out = test(first, second, rng)
            except ValueError as error:
                return str(error)
            places = held_out.covered[held_out.covered >= estimator.intercept]
            estimates, errors, *_ = held_out.tests(places)
            factors, dfs = held_out.reference(places)
            known = np.isfinite(estimates) & (errors > 0) & (dfs > 0)
            found = places[known], estimates[known], (factors * errors)[known], dfs[known]
            return _Split(
                *found, len(places), held_out.overdispersion, held_out.title == IN_FULL_MODEL
            )

        outcomes = resampling.run(one, estimator.X.size)
        splits = [outcome for outcome in outcomes if isinstance(outcome, _Split)]
        if not splits:
            raise NotAvailableError(
                f"No split could be fitted and tested ({str(outcomes[0]).rstrip('.')}). Half of "
                "the data is too little: use the default method."
            )
        # The intercept means something else in each selected model.
        self.covered = np.arange(estimator.columns.p) + estimator.intercept
        self._count, self._splits = resampling.count, splits
        self._ranks = np.arange(math.ceil(_LEAST_SHARE * self._count), self._count + 1)
        self._correction = 1 - math.log(_LEAST_SHARE) if self._count > 1 else 1.0
        condition = (
            "Each test adjusts for all the other columns"
            if all(split.in_full_model for split in splits)
            else "A half must find every column that matters, which is hard if they are correlated"
        )
        self.notes = [
            f"In each of {self._count:,} splits, half of the {units.name} select and half test. "
            f"The p-values and intervals hold for all the coefficients at once. {condition}. "
            "Estimates are medians over the splits that select the column."
        ]
        notes = [split.overdispersion for split in splits if split.overdispersion]
        if 2 * len(notes) > len(splits):
            self.overdispersion = notes[0]
            self.caution(notes[0])
        if failed := self._count - len(splits):
            self.notes.append(f"{failed:,} splits had no estimate, and count as finding nothing.")

    def _gathered(self, place: int) -> Matrix:
        """Return the estimate, error, df and size of each split that tested a coefficient."""
        rows = [
            (split.estimates[k], split.errors[k], split.df[k], split.size)
            for split in self._splits
            for k in np.flatnonzero(split.places == place)
        ]
        return np.reshape(rows, (-1, 4)).T

    def _ever_tested(self, places: Indices) -> list[tuple[int, Matrix]]:
        tested = np.isin(places, np.concatenate([split.places for split in self._splits]))
        return [(k, self._gathered(places[k])) for k in np.flatnonzero(tested).tolist()]

    def tests(self, places: Indices) -> Tests:
        medians, pvalues = np.full((3, len(places)), np.nan), np.ones(len(places))
        for k, (estimates, errors, df, sizes) in self._ever_tested(places):
            statistics = standardized(estimates, errors)
            medians[:, k] = np.median([estimates, errors, statistics], axis=1)
            corrected = two_tails(statistics, df) * sizes
            # Splits that disagree in sign do not support each other.
            for side in (estimates > 0, estimates < 0):
                ranks = self._ranks[self._ranks <= side.sum()]
                bounds = np.sort(corrected[side])[ranks - 1] * self._count / ranks
                pvalues[k] = min(pvalues[k], self._correction * bounds.min(initial=1.0))
        return Tests(medians[0], medians[1], medians[2], pvalues)

    def intervals(self, places: Indices, alpha: float) -> Matrix:
        limits = np.outer([-np.inf, np.inf], np.ones(len(places)))
        for k, (estimates, errors, df, sizes) in self._ever_tested(places):
            ranks = self._ranks[self._ranks <= len(estimates)]
            levels = alpha * ranks[:, None] / (self._count * self._correction * sizes)
            margins = critical_value(levels, df) * errors
            for row, sign in enumerate((-1, 1)):
                ends = np.sort(sign * estimates + margins)[np.arange(len(ranks)), ranks - 1]
                limits[row, k] = sign * ends.min(initial=np.inf)
            # Splits that disagree would leave little or nothing between their limits.
            ends = np.append(limits[:, k], np.median(estimates))
            limits[:, k] = ends.min(), ends.max()
        return limits


def largest_columns(problem: Problem, beta: Vector, room: float) -> Mask:
    """Mark the free columns and the selected ones; only the largest, if they exceed the `room`."""
    sizes = np.abs(beta) * problem.columns.norms * (problem.allowed & ~problem.free)
    largest = np.argsort(-sizes, kind="stable")[: max(int(room), 1)]
    chosen = problem.free.copy()
    chosen[largest[sizes[largest] > 0]] = True
    return chosen
