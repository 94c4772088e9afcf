"""A GLM's loss on pseudo-observations, which answers for the real rows or refuses to."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from penreg.arrays import Vector
from penreg.errors import NotAvailableError
from penreg.losses import Loss
from penreg.losses.linked import Linked
from penreg.models.glm.dask.moments import Tallies
from penreg.models.glm.dask.partitions import Partitions
from penreg.models.glm.dask.reader import Reader


@dataclass(frozen=True, eq=False)
class LogLikelihood:
    """Converts deviances. An estimated dispersion takes a pass, for all the new ones at once."""

    partitions: Partitions
    reader: Reader
    tallies: Tallies
    known: dict[float, float] = field(default_factory=dict)

    def __call__(self, deviance: Vector | float) -> Vector:
        if not self.reader.loss.estimates_scale:
            return self.tallies.constant - np.asarray(deviance) / 2
        if new := sorted(set(np.ravel(deviance).tolist()) - self.known.keys()):
            scales = np.maximum(np.array(new) / self.tallies.size, 1e-300)
            saturated = self.partitions.total(partial(_saturated, self.reader, scales))
            self.known.update(zip(new, saturated - new / (2 * scales), strict=True))
        return np.vectorize(self.known.get)(deviance)


def _saturated(reader: Reader, scales: Vector, frame: pd.DataFrame, number: int) -> Vector:
    total = np.zeros(len(scales))
    for _, loss, _, _ in reader.weighted_blocks(frame, number):
        assert isinstance(loss, Linked)
        total += [loss.saturated_log_likelihood(scale) for scale in scales.tolist()]
    return total


def _needs_rows(*given: Any) -> NoReturn:
    raise NotAvailableError(
        "What needs each row's curvature, as locally_convex does, cannot run on Dask partitions. "
        "Fit rows that are in memory."
    )


def pooled_loss(like: Loss, y: Vector, prior: Vector, log_likelihood: LogLikelihood) -> Loss:
    """Return the loss, of the same family, of rows that all have the mean response."""
    loss, tallies = (
        replace(like, y=y, prior=prior, trials=np.ones(len(prior))),
        log_likelihood.tallies,
    )
    # Set on the instance, these serve any family, and a copy is a plain loss again.
    vars(loss).update(
        sample_size=tallies.size,
        log_likelihood=log_likelihood,
        separable=partial(bool, not tallies.inseparable),
        curvature=_needs_rows,
        own_curvature=_needs_rows,
    )
    return loss
