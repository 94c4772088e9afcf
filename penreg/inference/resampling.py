"""Seeded repetitions on threads."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from penreg.errors import NotAvailableError, warnings_muted
from penreg.parallel import run_all
from penreg.progress import Progress
from penreg.tuning.units import Units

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


def require_halves(units: Units) -> None:
    """Refuse data that is too small to halve."""
    if len(units) < 10:
        raise NotAvailableError(
            f"Halving the data needs at least 10 {units.name}, and there are {len(units)}. Use the "
            "default method, res.inference()."
        )
