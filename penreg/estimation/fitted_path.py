"""Solutions at decreasing values of `lam`, in the form that tuning and results read."""

from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.design.blocks import combinations_in

Fit = TypeVar("Fit")


class FittedPath:
    """What the solutions of every model have. Each array has a value for each `lam`.

    Attributes
    ----------
    kkt : The largest violation of the optimality conditions, over `lam` where that is positive.
    nonzero : The number of selected columns, edges or functions.
    stop_reason : Why the path ends before the last `lam` that was asked for, if it does.
    blend : The penalized fit's share in a relaxed fit.
    """

    lams: Vector
    converged: Mask
    kkt: Vector
    nonzero: Indices
    stop_reason: str | None = None
    blend: float = 1.0

    def __len__(self) -> int:
        return len(self.lams)

    @property
    def label(self) -> tuple[str, Any]:
        """What tells this path from others that are compared with it: a name and its value."""
        return "blend", self.blend

    @cached_property
    def eligible(self) -> Mask:
        """The solutions that a rule may choose."""
        return np.ones(len(self), dtype=bool)


class FitList(FittedPath, Generic[Fit]):
    """A path that keeps an object for each solution, with `lam`, `converged` and `kkt`."""

    def __init__(self, fits: list[Fit], nonzero: list[Any], stop_reason: str | None) -> None:
        self.fits, self.stop_reason = fits, stop_reason
        self.nonzero = np.array(nonzero, dtype=np.intp)
        self.lams, self.converged, self.kkt = (
            np.array([getattr(fit, name) for fit in fits]) for name in ("lam", "converged", "kkt")
        )


class LinearFits(FittedPath):
    """A path of regression coefficients, in the units of the data.

    Attributes
    ----------
    columns : The columns of the design that are ever nonzero.
    slopes : Their coefficients, by `lam`, output and column.
    intercepts : By `lam` and output.
    """

    columns: Indices
    slopes: Matrix
    intercepts: Matrix

    @cached_property
    def nonzero(self) -> Indices:  # type: ignore[override]
        return np.count_nonzero(self.slopes.any(axis=1), axis=1)

    def linear(self, X: Any, rows: Indices) -> Matrix:
        """Return the linear predictors of some rows, without offset, for each `lam`."""
        count, outputs, width = self.slopes.shape
        slopes = self.slopes.reshape(count * outputs, width)
        eta = combinations_in(slopes, X, rows, self.columns).reshape(count, outputs, len(rows))
        eta += self.intercepts[..., None]
        return eta if outputs > 1 else eta[:, 0]


class CoefficientFits(LinearFits):
    """A path of coefficients that were found by any means.

    Parameters
    ----------
    lams : array
        In decreasing order.
    coefficients : array
        By `lam`, output and column, as `Estimator.coefficients` gives them.
    intercept : bool
        Whether the first column is the intercept.
    converged, kkt : array or single value
        Those of the solver behind the coefficients. The defaults suit a closed form.
    stop_reason : str, optional
        Why `lams` end before the last that was asked for.
    """

    def __init__(
        self,
        lams: Vector,
        coefficients: Matrix,
        intercept: bool,
        converged: Any = True,
        kkt: Any = 0.0,
        stop_reason: str | None = None,
    ) -> None:
        if np.ndim(coefficients) != 3 or len(coefficients) != len(lams):
            raise ValueError("coefficients must have the shape (lams, outputs, columns).")
        self.stop_reason = stop_reason
        self.lams, slopes = lams, coefficients[..., int(intercept) :]
        self.columns = np.flatnonzero(slopes.any(axis=(0, 1)))
        self.slopes = slopes[..., self.columns]
        self.intercepts = coefficients[..., : int(intercept)].sum(axis=2)
        self.converged, self.kkt = np.full(len(lams), converged), np.full(len(lams), kkt)
