"""The pairwise estimator of Zhao and Chen (2020), as a problem for the shared solver.

A pair of complete rows costs log(1 + exp(−(zᵢ − zⱼ)·(aᵢ − aⱼ))), where a = γ̃·y − β̃′u + m(u) and m
is the natural parameter of z given u. So y and u are the columns of a regression with the offset m.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.errors import NoEstimateError
from penreg.estimation.estimator import Estimator
from penreg.estimation.fits import Fits
from penreg.estimation.subsample import Subsample
from penreg.losses.pairwise import Pairwise
from penreg.models.shadow.shadow_model import ShadowModel


@dataclass(frozen=True, eq=False)
class ShadowEstimator:
    """The estimator on all the rows, with or without a response.

    Attributes
    ----------
    outcome : The predictors and the options. Its response is NaN where it is missing.
    name : The response's name.
    max_pairs, seed : At most about this many pairs are used, in random runs of the rows.
    """

    outcome: Estimator
    name: str
    shadow: ShadowModel
    max_pairs: int | None
    seed: int
    n_jobs: int | None

    def subset(self, part: Subsample) -> Self:
        """Return the estimator on some of its rows, which fits the shadow's model anew."""
        outcome = self.outcome.subset(part)
        shadow = replace(self.shadow.subset(part.rows), weights=outcome.loss.prior)
        return replace(self, outcome=outcome, shadow=shadow)

    def reweighted(self, multipliers: Vector) -> Self:
        """Return the estimator in which each row counts `multipliers` times as much."""
        loss = replace(
            self.outcome.loss, prior=self.outcome.loss.prior * multipliers, repeats=False
        )
        shadow = replace(self.shadow, weights=loss.prior)
        return replace(self, outcome=replace(self.outcome, loss=loss), shadow=shadow, n_jobs=1)

    @cached_property
    def _runs(self) -> tuple[Indices, int]:
        complete = np.flatnonzero(np.isfinite(self.outcome.loss.y))
        n = len(complete)
        if self.max_pairs is None or n * (n - 1) // 2 <= self.max_pairs:
            return complete, 1
        shuffled = np.random.default_rng(self.seed).permutation(complete)
        return shuffled, -(-n // (2 * self.max_pairs // n + 1))

    @property
    def complete(self) -> Indices:
        """The rows that have a response, in the order in which they are paired."""
        return self._runs[0]

    @cached_property
    def columns(self) -> Matrix:
        """The response, less any offset, and then the predictors, in the complete rows."""
        outcome, rows = self.outcome, self.complete
        X = outcome.X[outcome.rows[rows]].astype(np.float64, copy=False)
        dense = X if isinstance(X, np.ndarray) else X.toarray()
        return np.column_stack([(outcome.loss.y - outcome.offset)[rows], dense])

    def loss(self) -> Pairwise:
        """Return the loss of the complete rows, in which z has the shadow model's unit."""
        rows, given = self.complete, self.outcome.loss
        z, ones = self.shadow.z[rows], np.ones(len(rows))
        return Pairwise(z, given.prior[rows], given.repeats, ones, self._runs[1], self.n_jobs)

    @cached_property
    def pairwise(self) -> Estimator:
        """The regression whose coefficients are γ̃ and −β̃."""
        outcome, rows = self.outcome, self.complete
        if len(rows) < 3:
            raise NoEstimateError(f"At least 3 rows must have a response, and {len(rows)} do.")
        for what, values in (("response", self.columns[:, 0]), ("shadow", self.shadow.z[rows])):
            if not np.ptp(values):
                raise NoEstimateError(f"The {what} must vary among the rows that have a response.")
        return replace(
            outcome,
            X=self.columns,
            names=[self.name, *outcome.names],
            rows=np.arange(len(rows)),
            loss=self.loss(),
            offset=self.shadow.natural[rows],
            intercept=False,
            factors=np.append(0.0, outcome.factors),
        )

    def estimates(self, fits: Fits) -> Matrix:
        """Return β and then γ̃, in the units of the data, with a row for each `lam`."""
        table = np.zeros((len(fits), len(self.outcome.names) + 1))
        table[:, fits.columns] = fits.slopes[:, 0]
        with np.errstate(divide="ignore", invalid="ignore"):
            betas = np.where(table[:, 1:] == 0, 0.0, -table[:, 1:] / table[:, :1])
        return np.column_stack([betas, table[:, 0] / self.shadow.unit])
