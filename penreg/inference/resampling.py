"""Seeded repetitions on threads, and random halves of the data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from penreg.arrays import Indices
from penreg.errors import NotAvailableError, warnings_muted
from penreg.parallel import run_all
from penreg.progress import Progress

Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Resampling:
    """How often to repeat, and how. Each repetition has a random stream of its own."""

    count: int
    seed: Any = 0
    n_jobs: int | None = None
    progress: bool | None = None

    def run(self, task: Callable[[np.random.Generator], Outcome], cells: int) -> list[Outcome]:
        """Repeat a task, which works on about `cells` numbers."""

        def quietly(rng: np.random.Generator) -> Outcome:
            with warnings_muted():
                outcome = task(rng)
            bar.tick(1)
            return outcome

        streams = np.random.default_rng(self.seed).spawn(self.count)
        with Progress(self.count, self.progress, "penreg") as bar:
            return run_all(quietly, streams, self.n_jobs, cells)


def require_halves(rows: int, groups: Indices | None) -> None:
    """Refuse data that is too small to halve."""
    count, what = (rows, "rows") if groups is None else (groups.max() + 1, "groups")
    if count < 10:
        raise NotAvailableError(
            f"Halving the data needs at least 10 {what}, and there are {count}. Use the default "
            "method, res.inference()."
        )


def halves(
    strata: Indices, groups: Indices | None, rng: np.random.Generator
) -> tuple[Indices, Indices]:
    """Divide the rows in two, keeping each group whole or else each stratum balanced."""
    if groups is None:
        shuffled = rng.permutation(len(strata))
        first = np.zeros(len(strata), dtype=bool)
        first[shuffled[np.argsort(strata[shuffled], kind="stable")][rng.integers(2) :: 2]] = True
    else:
        first = (rng.permutation(groups.max() + 1) % 2 == 0)[groups]
    return np.flatnonzero(first), np.flatnonzero(~first)
