"""A loss with a random linear term, which adds noise to its score (Tian and Taylor 2018)."""

from dataclasses import make_dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np

from penreg.arrays import Indices, Vector
from penreg.losses.base import Loss
from penreg.records import fields_of

# A linear term can send η to infinity. This far from the pilot fit, a quadratic one stops it.
_FREE_RANGE = 8.0


class _Randomized(Loss):
    """Joins a family's class, to which `randomized` adds these fields."""

    noise: Vector
    pilot: Vector
    deviance_scale: float

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (type(self).__bases__[1], fields_of(self))

    def subset(self, rows: Indices) -> Self:
        part: Any = super().subset(rows)
        return replace(part, noise=self.noise[rows], pilot=self.pilot[rows])

    def _excess(self, eta: Vector) -> Vector:
        change = eta - self.pilot
        return change - np.clip(change, -_FREE_RANGE, _FREE_RANGE)

    def _added(self, eta: Vector) -> Vector:
        return self._excess(eta) ** 2 - 2 * self.noise * (eta - self.pilot)

    def value(self, eta: Vector) -> float:
        # A coupled loss is no sum of its unit deviances.
        return super().value(eta) + self.coupled * float(self.weights @ self._added(eta)) / 2

    def unit_deviance(self, eta: Vector) -> Vector:
        return super().unit_deviance(eta) + self._added(eta)  # type: ignore[safe-super]

    def held_out_deviance(self, eta: Vector) -> Vector:
        return self.unit_deviance(eta)

    def residual(self, eta: Vector) -> Vector:
        return super().residual(eta) + self.weights * (self.noise - self._excess(eta))

    def curvature(self, eta: Vector) -> Vector:
        own = super().curvature(eta)  # type: ignore[safe-super]
        return own + self.weights * (self._excess(eta) != 0)

    def recession_pairs(self, change: Vector | None = None) -> Indices:
        return np.zeros((2, 0), dtype=np.intp)

    def log_likelihood(self, deviance: Vector | float) -> Vector:
        """Return what the criteria compare, on the scale on which noise gains a χ²."""
        return -np.asarray(deviance) / (2 * self.deviance_scale)


@cache
def _class_of(family: type) -> Any:
    added = [(name, Any) for name in ("noise", "pilot", "deviance_scale")]
    options: dict[str, Any] = {"frozen": True, "eq": False, "kw_only": True}
    return make_dataclass(family.__name__, added, bases=(_Randomized, family), **options)


def _rebuilt(family: type, values: dict[str, Any]) -> Loss:
    return _class_of(family)(**values)


def randomized(loss: Loss, noise: Vector, pilot: Vector, deviance_scale: float) -> Loss:
    """Return the loss whose `residual` has `noise` added to it. `pilot` is a plausible η."""
    if loss.quadratic:
        return replace(loss, y=loss.y + noise / loss.weights)
    own = {"noise": noise / loss.weights, "pilot": pilot, "deviance_scale": deviance_scale}
    return _rebuilt(type(loss), fields_of(loss) | own)
