"""What every penalty provides."""

import inspect
import itertools
import re
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from penreg.arrays import Matrix, Vector
from penreg.checks import check_number, reject_unknown

BY_NAME: dict[str, type["Penalty"]] = {}


@dataclass(frozen=True)
class Penalty(ABC):
    """The base of the penalties: P(size; level) for one coefficient, and a ridge part.

    A coefficient β with penalty factor v costs ``P(|β|; lam·a·v) + lam·(1 − a)·v·β²/2``, where a
    is `l1_share`. P rises from zero and is concave in `size`, and its slope at zero is
    proportional to `level`.
    """

    name: ClassVar[str]
    default_convention: ClassVar[str] = "plain"
    convex: ClassVar[bool] = False
    grouped: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        cls.name = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", cls.__name__).lower()
        if not cls.name.startswith("_"):
            BY_NAME.setdefault(cls.name, cls)

    def __new__(cls, *values: Any, **options: Any) -> Self:
        if options:
            reject_unknown(
                cls.__name__, options, list(inspect.signature(cls.__init__).parameters)[1:]
            )
        return super().__new__(cls)

    def _check(self, name: str, low: float, high: float = np.inf, ends: str = "()") -> None:
        """Check a parameter: a number, or a list of those to choose among."""
        given = getattr(self, name)
        if not isinstance(given, list | tuple | range) and np.ndim(given) == 0:
            check_number(name, given, low, high, ends=ends)
            return
        values = tuple(
            dict.fromkeys(check_number(name, one, low, high, ends=ends) for one in given)
        )
        if not values:
            raise ValueError(f"{name} is empty. Give a number, or several to choose among.")
        vars(self)[name] = values if len(values) > 1 else values[0]
        vars(self)["_tuned"] = (*self.tuned, *[name] * (len(values) > 1))

    @property
    def tuned(self) -> tuple[str, ...]:
        """The names of the parameters that are lists, and so are chosen together with `lam`."""
        return vars(self).get("_tuned", ())

    def candidates(self) -> list[Self]:
        """Return a penalty for each combination of the values of the `tuned` parameters."""
        combinations = itertools.product(*(getattr(self, name) for name in self.tuned))
        changes = [dict(zip(self.tuned, one, strict=True)) for one in combinations]
        return [replace(self, **one) if one else self for one in changes]

    @property
    def l1_share(self) -> float:
        """The fraction of `lam` that goes to P; the rest goes to the ridge part."""
        return float(getattr(self, "l1_ratio", 1.0))

    @property
    def pieces(self) -> Matrix | None:
        """The slope's linear pieces, or None if it is curved.

        A row (start, height, curvature) says that from ``size = start·level`` on, the slope is
        ``height·level + curvature·size``.
        """
        return None

    def concavity(self, level: Vector) -> Vector:
        """Return the fastest rate at which the slope falls."""
        if self.pieces is not None:
            return -self.pieces[:, 2].min() * (level > 0)
        # The other penalties are most concave at zero.
        step = np.full(len(level), 1e-8)
        return (self.slope(0 * step, level) - self.slope(step, level)) / step

    @abstractmethod
    def value(self, size: Vector, level: Vector) -> Vector:
        """Return P at each `size`."""

    @abstractmethod
    def slope(self, size: Vector, level: Vector) -> Vector:
        """Return the derivative of P in `size`, from the right."""


STRAIGHT: Matrix = np.array([[0.0, 1.0, 0.0]])
