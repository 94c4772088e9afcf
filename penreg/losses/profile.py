"""A loss whose nuisance parameters take their maximum likelihood values at each η."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from penreg.arrays import Matrix, Vector
from penreg.losses.base import Loss


@dataclass(frozen=True, eq=False)
class ProfileLoss(Loss):
    """Minus a profile log-likelihood. Its gradient is that at the estimates, held fixed.

    Attributes
    ----------
    held : The nuisance parameters, if they are given and not estimated, as for held-out rows.
        They may have a row for each of several linear predictors.
    """

    # What results and paths call the parameters.
    nuisance_name: ClassVar[str]

    held: Vector | None = field(default=None, kw_only=True)

    @abstractmethod
    def start(self, eta: Vector) -> Vector:
        """Return a first state for `_estimate`."""

    @abstractmethod
    def _estimate(self, etas: Matrix, state: Vector) -> Matrix:
        """Return the estimates for each row of `etas`. The `state` follows them."""

    def estimates(self, etas: Matrix) -> Matrix:
        """Return the nuisance parameters for each of several linear predictors."""
        return self._estimate(np.ascontiguousarray(etas), self.start(etas[0]))

    @cached_property
    def _last(self) -> list[Matrix]:
        return []

    def nuisance(self, eta: Matrix) -> Matrix:
        """Return the parameters at one η or at several. The last call gives a warm start."""
        if self.held is not None:
            return self.held
        if not (self._last and np.array_equal(self._last[0], eta)):
            etas = np.array(eta, ndmin=2, order="C")
            near = bool(self._last) and np.abs(etas[0] - self._last[3]).max() < 3
            state = self._last[2] if near else self.start(etas[0])
            found = self._estimate(etas, state).reshape(*eta.shape[:-1], -1)
            self._last[:] = etas.reshape(eta.shape), found, state, etas[-1]
        return self._last[1]

    def held_at(self, values: Vector) -> Self:
        """Return the loss whose nuisance parameters are these."""
        return replace(self, held=np.array(values, dtype=float))

    def fixed_at(self, eta: Vector) -> Loss:
        return self.held_at(self.estimates(eta[None])[0])

    def recentred(self, offset: Vector, intercept: bool) -> tuple[Loss, Vector]:
        # A copy, so that no warm start passes from one fit to the next.
        return replace(self), super().recentred(offset, intercept)[1]
