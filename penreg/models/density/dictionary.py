"""The basis functions of a log-density: a formula's terms, or the user's own."""

import re
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Matrix, Vector
from penreg.design.design import Encoder, Sides
from penreg.design.from_formula import FormulaSource
from penreg.design.sparse import is_sparse
from penreg.errors import shown

RESPONSE = "log_density_"
_CHUNK_CELLS = 1 << 22


@dataclass(frozen=True, eq=False)
class Dictionary:
    """Named functions of the variables: a formula's columns, or else the user's `functions`."""

    names: list[Hashable]
    encoder: Encoder | None
    functions: dict[Hashable, Any]

    def at(self, points: pd.DataFrame) -> Matrix:
        """Return a column for each function."""
        if self.encoder is None:
            return np.hstack([_columns(*named, points) for named in self.functions.items()])
        matrix: Any = self.encoder.encode(points, None, "raise").matrix
        return matrix.toarray() if is_sparse(matrix) else matrix

    def chunks(self, points: pd.DataFrame) -> Iterator[Matrix]:
        """Yield those columns for a run of the points at a time."""
        size = max(_CHUNK_CELLS // max(len(self.names), 1), 1)
        for first in range(0, len(points), size):
            yield self.at(points.iloc[first : first + size])

    def combined(self, theta: Vector, points: pd.DataFrame) -> Vector:
        """Return Σ θⱼ·hⱼ at the points."""
        return np.concatenate([np.zeros(0), *(chunk @ theta for chunk in self.chunks(points))])


def formula_dictionary(
    right: str, grid: pd.DataFrame, eval_env: Mapping[str, Any] | None
) -> Dictionary:
    """Return a formula's columns. Knots and levels come from a `grid`, and not from the data."""
    source = FormulaSource(f"{RESPONSE} ~ {right}", grid.assign(**{RESPONSE: 0.0}), eval_env)
    try:
        design = source.design(Sides(), "raise")
    except ValueError as error:
        reason = re.sub(r" in row .*", ".", str(error))
        raise ValueError(
            f"{reason} Each term must be defined on the whole domain, its ends included."
        ) from None
    return Dictionary(design.names, design.encoder, {})


def function_dictionary(functions: Any, grid: pd.DataFrame) -> Dictionary:
    """Return functions that take an array for each variable, and give one column or several."""
    if not isinstance(functions, Mapping):
        listed = functions if isinstance(functions, list | tuple) else [functions]
        functions = {f"h{k + 1}": one for k, one in enumerate(listed)}
    if not functions or not all(map(callable, functions.values())):
        raise TypeError("functions must be a list or a mapping of functions. Or use from_formula.")
    names: list[Hashable] = []
    for name, function in functions.items():
        whole, some = _columns(name, function, grid), slice(len(grid) // 3 + 1)
        if not np.allclose(
            whole[some],
            _columns(name, function, grid.iloc[some]),
            1e-9,
            1e-12 * np.abs(whole).max(),
        ):
            raise ValueError(
                f"The function {shown(name)} depends on the other rows. Work out any mean or "
                "scale beforehand, and use it as a constant."
            )
        width = whole.shape[1]
        names += [name] if width == 1 else [f"{name}[{k}]" for k in range(width)]
    return Dictionary(names, None, dict(functions))


def _columns(name: Hashable, function: Any, points: pd.DataFrame) -> Matrix:
    variables = (column.to_numpy(copy=True) for _, column in points.items())
    with np.errstate(all="ignore"):
        values = np.asarray(function(*variables), dtype=float)
    if values.shape[:1] != (len(points),) or values.ndim > 2 or not np.isfinite(values).all():
        raise ValueError(
            f"The function {shown(name)} must take arrays and return a finite value, or a row "
            "of them, for each point of the domain. Change it, or narrow the domain."
        )
    return values.reshape(len(points), -1)
