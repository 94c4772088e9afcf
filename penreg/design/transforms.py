"""The functions that a formula can call: patsy's, NumPy as ``np``, and R's usual ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins
import patsy.splines

from penreg.arrays import Matrix, Vector
from penreg.errors import warn


@dataclass(frozen=True)
class AsFactor:
    """Values that the formula marks as categorical, with their coding."""

    values: Any
    contrast: Any = None
    levels: Sequence[Any] | None = None
    first: Any = None


def as_factor(values: Any, contrast: Any = None, levels: Any = None) -> AsFactor:
    """Mark values as categorical: patsy's ``C``."""
    marked = values if isinstance(values, AsFactor) else AsFactor(values)
    contrast = marked.contrast if contrast is None else contrast
    return replace(marked, contrast=contrast, levels=marked.levels if levels is None else levels)


class OrthogonalPolynomial:
    """R's ``poly``: polynomials that are orthonormal on the training rows, or raw powers."""

    def memorize_chunk(self, x: Any, degree: int = 1, raw: bool = False) -> None:
        """Learn the three-term recurrence."""
        x = np.asarray(x, dtype=float)
        self.centres: list[float] = []
        self.norms = [float(np.sqrt(len(x)))]
        if raw:
            return
        if not 1 <= degree < len(np.unique(x)):
            raise ValueError(
                "the degree must be at least 1 and below the number of distinct values"
            )
        before, last = np.zeros(len(x)), np.full(len(x), 1 / self.norms[0])
        for _ in range(degree):
            self.centres.append(float(x @ last**2))
            column = (x - self.centres[-1]) * last - self.norms[-1] * before
            self.norms.append(float(np.linalg.norm(column)))
            before, last = last, column / self.norms[-1]

    def memorize_finish(self) -> None:
        """End the learning, as patsy's protocol asks."""

    def transform(self, x: Any, degree: int = 1, raw: bool = False) -> Matrix:
        """Evaluate the polynomials."""
        x = np.asarray(x, dtype=float)
        if raw:
            return x[:, None] ** np.arange(1, degree + 1)
        columns = [np.zeros(len(x)), np.full(len(x), 1 / self.norms[0])]
        for k, centre in enumerate(self.centres):
            column = (x - centre) * columns[-1] - self.norms[k] * columns[-2]
            columns.append(column / self.norms[k + 1])
        return np.column_stack(columns[2:])


class BSpline(patsy.splines.BS):
    """patsy's ``bs``, which goes on beyond the boundary knots with a warning, as R's does."""

    def transform(
        self,
        x: Any,
        df: int | None = None,
        knots: Any = None,
        degree: int = 3,
        include_intercept: bool = False,
        lower_bound: float | None = None,
        upper_bound: float | None = None,
    ) -> Matrix:
        """Evaluate the basis."""
        from scipy.interpolate import BSpline as Basis

        x, knots = np.asarray(x, dtype=float).ravel(), self._all_knots.astype(float)
        if x.min() < knots[0] or x.max() > knots[-1]:
            warn(f"bs() is extrapolated beyond its range of {knots[0]:g} to {knots[-1]:g}.")
        basis = Basis(knots, np.eye(len(knots) - degree - 1), degree)(x)
        return basis if include_intercept else basis[:, 1:]


def _of_one(function: np.ufunc) -> Any:
    """Return a function that takes no second argument, which NumPy would write its result to."""
    return lambda x: function(x)


def _log(x: Any, base: float | None = None) -> Vector:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _as_numeric(x: Any) -> pd.Series:
    if isinstance(x, AsFactor) or isinstance(x.dtype, pd.CategoricalDtype):
        raise ValueError("the numbers of a factor are ambiguous; convert the column in the frame")
    return pd.to_numeric(x).astype(float)


FACTOR_FUNCTIONS = {
    "C": as_factor,
    "factor": lambda x, levels=None: as_factor(x, levels=levels),
    "as_factor": as_factor,
    "relevel": lambda x, ref: replace(as_factor(x), first=ref),
}
_NUMPY_NAMES = [
    "exp",
    "expm1",
    "log2",
    "log10",
    "log1p",
    "sqrt",
    "sign",
    "sin",
    "cos",
    "tan",
    "floor",
]
BUILT_IN: dict[str, Any] = {
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__ if name != "Q"},
    **{name: _of_one(getattr(np, name)) for name in _NUMPY_NAMES},
    **FACTOR_FUNCTIONS,
    "np": np,
    "pd": pd,
    "bs": patsy.stateful_transform(BSpline),
    "poly": patsy.stateful_transform(OrthogonalPolynomial),
    "log": _log,
    "ceiling": _of_one(np.ceil),
    "pmin": lambda *values: reduce(np.minimum, values),
    "pmax": lambda *values: reduce(np.maximum, values),
    "ifelse": np.where,
    "as_numeric": _as_numeric,
    "cbind": lambda *columns: np.column_stack(columns),
    "c": lambda *values: list(values),
    "TRUE": True,
    "FALSE": False,
    "pi": np.pi,
    **{
        function.__name__: function for function in (abs, round, float, int, bool, str, list, range)
    },
}
# The functions that take a boolean as 0 or 1.
NUMERIC_FUNCTIONS = BUILT_IN.keys() - FACTOR_FUNCTIONS.keys() - {"I", "pd"}
