"""A density's support, a product of intervals and finite sets, and its quadrature rules."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from penreg.arrays import Mask, Vector
from penreg.design.memory import check_design_size
from penreg.design.table import Table
from penreg.design.values import as_numbers
from penreg.errors import shown
from penreg.saving.codec import record

_NODES_A_PANEL = 4
Interval = tuple[float, float]


def _axis(name: Hashable, given: Any) -> Interval | pd.Index:
    what = f"The domain of {shown(name)}"
    if not isinstance(given, tuple):
        values = sorted(given) if isinstance(given, set | frozenset) else given
        if np.ndim(values) != 1 or pd.Index(values).hasnans:
            raise ValueError(f"{what} must be a tuple (low, high), or a list of all its values.")
        axis = pd.Index(values).unique()
        return axis.astype(
            {"i": np.int64, "u": np.int64, "f": float}.get(axis.dtype.kind, axis.dtype)
        )
    try:
        low, high = map(float, given)
    except (TypeError, ValueError):
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise ValueError(f"{what} must be finite, with low < high. Give separate values as a list.")
    return low, high


@record("domain")
@dataclass(frozen=True, eq=False)
class Domain:
    """For each variable, an interval or an index of its values."""

    axes: dict[Hashable, Interval | pd.Index]

    @classmethod
    def read(cls, given: Any, table: Table, names: list[Hashable]) -> Self:
        """Read the user's domain. A variable that is not a number has its levels by default."""
        if given is not None and not isinstance(given, Mapping):
            if len(names) > 1:
                raise ValueError("Several variables need domain= by name: {'x': (0, 1)}.")
            given = {names[0]: given}
        named = {table.label(name): axis for name, axis in (given or {}).items()}
        axes = {}
        for name in dict.fromkeys([*names, *named]):
            column = table.raw(name)
            if name not in named and table.is_numeric(name):
                raise ValueError(
                    f"Give the domain of {shown(name)}: domain={{{shown(name)}: (low, high)}}, or "
                    "a list of all its values."
                )
            levels = None if name in named else pd.Categorical(column).categories
            axes[name] = _axis(name, named.get(name, levels))
        if sum(isinstance(axis, tuple) for axis in axes.values()) > 2:
            raise ValueError("At most two variables can be continuous.")
        return cls(axes)

    @property
    def dimensions(self) -> int:
        """The number of continuous variables."""
        return sum(isinstance(axis, tuple) for axis in self.axes.values())

    @property
    def size(self) -> float:
        """The volume, with each value of a finite set counting one."""
        return math.prod(
            a[1] - a[0] if isinstance(a, tuple) else len(a) for a in self.axes.values()
        )

    def _product(self, unit: Vector) -> pd.DataFrame:
        """Return all the combinations, with these places in [0, 1] along each interval."""
        columns = [
            np.minimum(a[0] + (a[1] - a[0]) * unit, a[1]) if isinstance(a, tuple) else a
            for a in self.axes.values()
        ]
        check_design_size(math.prod(map(len, columns)), 4 * len(columns))
        return pd.MultiIndex.from_product(columns, names=list(self.axes)).to_frame(index=False)

    def even(self, count: int) -> pd.DataFrame:
        """Return an even grid that has the ends of each interval."""
        return self._product(np.linspace(0, 1, count + 1))

    def rule(self, count: int) -> tuple[pd.DataFrame, Vector]:
        """Return a Gauss-Legendre rule of about `count` nodes per interval; weights sum to one."""
        places, shares = np.polynomial.legendre.leggauss(_NODES_A_PANEL)
        panels = -(-count // _NODES_A_PANEL)
        nodes = self._product((np.arange(panels)[:, None] + (places + 1) / 2).ravel() / panels)
        weights = np.ones(1)
        for axis in self.axes.values():
            own = np.tile(shares, panels) if isinstance(axis, tuple) else np.ones(len(axis))
            weights = np.outer(weights, own / own.sum()).ravel()
        return nodes, weights

    def uniform(self, count: int, rng: np.random.Generator) -> pd.DataFrame:
        """Draw points uniformly."""
        return pd.DataFrame(
            {
                name: rng.uniform(a[0], a[1], count)
                if isinstance(a, tuple)
                else a[rng.integers(len(a), size=count)]
                for name, a in self.axes.items()
            }
        )

    def located(self, points: pd.DataFrame) -> tuple[pd.DataFrame, Mask]:
        """Return points in the domain's own types, and which of their cells lie in it."""
        columns, inside = {}, []
        for name, axis in self.axes.items():
            if isinstance(axis, tuple):
                values = columns[name] = as_numbers(points[name], f"Column {shown(name)}")
                inside.append((values >= axis[0]) & (values <= axis[1]))
                continue
            if axis.dtype.kind == "f":
                # 0.3 is one of the values of np.arange(0, 1, 0.1), but for rounding.
                axis, values = axis.sort_values(), as_numbers(points[name], f"Column {shown(name)}")
                near = 1e-12 * float(np.abs(axis).max())
                places = axis.get_indexer(values, method="nearest", tolerance=near)
            else:
                places = axis.get_indexer(points[name].astype(object))
            columns[name] = axis[places].array
            inside.append(places >= 0)
        return pd.DataFrame(columns, points.index), np.column_stack(inside)
