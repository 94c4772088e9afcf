"""The basis functions of a log-density: a formula's terms, or the user's own."""

import re
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Matrix, Vector
from penreg.design.design import Sides
from penreg.design.from_formula import FormulaSource
from penreg.design.sparse import is_sparse
from penreg.errors import shown

RESPONSE = "log_density_"
_CHUNK_CELLS = 1 << 22


class Dictionary(ABC):
    """Named functions of the variables."""

    names: list[Hashable]

    @abstractmethod
    def at(self, points: pd.DataFrame) -> Matrix:
        """Return a column for each function."""

    def chunks(self, points: pd.DataFrame) -> Iterator[Matrix]:
        """Yield those columns for a run of the points at a time."""
        size = max(_CHUNK_CELLS // max(len(self.names), 1), 1)
        for first in range(0, len(points), size):
            yield self.at(points.iloc[first : first + size])

    def combined(self, theta: Vector, points: pd.DataFrame) -> Vector:
        """Return Σ θⱼ·hⱼ at the points."""
        return np.concatenate([np.zeros(0), *(chunk @ theta for chunk in self.chunks(points))])


class FormulaDictionary(Dictionary):
    """A formula's columns. Knots and levels are learned from a `grid`, so the data set none."""

    def __init__(self, right: str, grid: pd.DataFrame, eval_env: Mapping[str, Any] | None) -> None:
        source = FormulaSource(f"{RESPONSE} ~ {right}", grid.assign(**{RESPONSE: 0.0}), eval_env)
        try:
            design = source.design(Sides(), "raise")
        except ValueError as error:
            reason = re.sub(r" in row .*", ".", str(error))
            raise ValueError(
                f"{reason} Each term must be defined on the whole domain, its ends included."
            ) from None
        self.encoder, self.names = design.encoder, design.names

    def at(self, points: pd.DataFrame) -> Matrix:
        matrix: Any = self.encoder.encode(points, None, "raise").matrix
        return matrix.toarray() if is_sparse(matrix) else matrix


class FunctionDictionary(Dictionary):
    """Functions that take an array for each variable, and return one column or several."""

    def __init__(self, functions: Any, grid: pd.DataFrame) -> None:
        if not isinstance(functions, Mapping):
            listed = functions if isinstance(functions, list | tuple) else [functions]
            functions = {f"h{k + 1}": one for k, one in enumerate(listed)}
        if not functions or not all(map(callable, functions.values())):
            raise TypeError(
                "functions must be a list or a mapping of functions. Or use from_formula."
            )
        self.functions, self.names = dict(functions), []
        for name in self.functions:
            whole, some = self._columns(name, grid), slice(len(grid) // 3 + 1)
            if not np.allclose(
                whole[some], self._columns(name, grid.iloc[some]), 1e-9, 1e-12 * np.abs(whole).max()
            ):
                raise ValueError(
                    f"The function {shown(name)} depends on the other rows. Work out any mean or "
                    "scale beforehand, and use it as a constant."
                )
            width = whole.shape[1]
            self.names += [name] if width == 1 else [f"{name}[{k}]" for k in range(width)]

    def _columns(self, name: Hashable, points: pd.DataFrame) -> Matrix:
        variables = (column.to_numpy(copy=True) for _, column in points.items())
        with np.errstate(all="ignore"):
            values = np.asarray(self.functions[name](*variables), dtype=float)
        if values.shape[:1] != (len(points),) or values.ndim > 2 or not np.isfinite(values).all():
            raise ValueError(
                f"The function {shown(name)} must take arrays and return a finite value, or a row "
                "of them, for each point of the domain. Change it, or narrow the domain."
            )
        return values.reshape(len(points), -1)

    def at(self, points: pd.DataFrame) -> Matrix:
        return np.hstack([self._columns(name, points) for name in self.functions])
