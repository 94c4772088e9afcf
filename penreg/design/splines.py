"""Bases that remember the training rows: polynomials, B-splines and natural splines."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import patsy.mgcv_cubic_splines as cubic
import patsy.splines

from penreg.arrays import Matrix, Vector
from penreg.design.limits import check_basis_size
from penreg.design.memory import check_design_size
from penreg.errors import warn


def _whole(name: str, value: Any) -> int:
    if np.ndim(value) or isinstance(value, str) or value % 1:
        raise ValueError(f"{name} must be one whole number")
    return int(value)


def _check_size(x: Any, df: Any, knots: Any, degree: Any = 3) -> None:
    columns = max(
        _whole("df", df or 0), _whole("degree", degree) + (0 if knots is None else np.size(knots))
    )
    check_basis_size(columns)
    check_design_size(len(x), columns)


def _column(x: Any) -> Vector:
    if np.shape(x)[1:] > (1,):
        raise ValueError("it takes one column")
    return np.asarray(x, dtype=float).ravel()


class OrthogonalPolynomial:
    """R's ``poly``: polynomials that are orthonormal on the training rows, or raw powers."""

    def memorize_chunk(self, x: Any, degree: int = 1, raw: bool = False) -> None:
        """Learn the three-term recurrence."""
        x = _column(x)
        _check_size(x, None, None, degree)
        if raw not in (True, False):
            raise ValueError("it takes one column and its degree, as in poly(x, 2)")
        if degree < 1 or not (raw or degree < len(np.unique(x))):
            raise ValueError(
                "the degree must be at least 1 and below the number of distinct values"
            )
        self.centres: list[float] = []
        self.norms = [float(np.sqrt(len(x)))]
        before, last = np.zeros(len(x)), np.full(len(x), 1 / self.norms[0])
        for _ in range(0 if raw else int(degree)):
            self.centres.append(float(x @ last**2))
            column = (x - self.centres[-1]) * last - self.norms[-1] * before
            self.norms.append(float(np.linalg.norm(column)))
            before, last = last, column / self.norms[-1]

    def memorize_finish(self) -> None:
        """End the learning, as patsy's protocol asks."""

    def transform(self, x: Any, degree: int = 1, raw: bool = False) -> Matrix:
        """Evaluate the polynomials."""
        x = _column(x)
        if raw:
            return x[:, None] ** np.arange(1, degree + 1)
        columns = [np.zeros(len(x)), np.full(len(x), 1 / self.norms[0])]
        for k, centre in enumerate(self.centres):
            column = (x - centre) * columns[-1] - self.norms[k] * columns[-2]
            columns.append(column / self.norms[k + 1])
        return np.column_stack(columns[2:])


def _basis(knots: Vector, degree: int) -> Any:
    """Return the function that gives every B-spline on the knots."""
    from scipy.interpolate import BSpline as Basis

    return Basis(knots, np.eye(len(knots) - degree - 1), degree)


def _boundary(given: Any) -> tuple[float, float]:
    ends = np.sort(np.asarray(given, dtype=float).ravel())
    if len(ends) != 2 or not -np.inf < ends[0] < ends[1] < np.inf:
        raise ValueError("Boundary.knots must be two different numbers, as the range must be")
    return ends[0], ends[1]


def _bs_options(
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    include_intercept: bool = False,
    lower_bound: Any = None,
    upper_bound: Any = None,
    *,
    intercept: bool = False,
    Boundary_knots: Any = None,
) -> Mapping[str, Any]:
    """Return the arguments of patsy's ``bs`` or R's under patsy's names, and `Boundary_knots`."""
    if np.size(lower_bound) == 2:
        Boundary_knots = lower_bound
    if Boundary_knots is not None:
        lower_bound, upper_bound = _boundary(Boundary_knots)
    return {
        "df": None if df is None else _whole("df", df),
        "knots": []
        if knots is None and df is None
        else knots
        if knots is None
        else np.ravel(knots),
        "degree": _whole("degree", degree),
        "include_intercept": bool(include_intercept or intercept),
        "lower_bound": lower_bound,
        "upper_bound": upper_bound,
        "Boundary_knots": Boundary_knots,
    }


class BSpline(patsy.splines.BS):
    """patsy's ``bs`` with R's arguments. It goes on beyond the boundary with a warning."""

    # The inner knots that lie on each boundary. A saved model may lack it.
    _tied = (0, 0)

    def memorize_chunk(self, x: Any, *values: Any, **named: Any) -> None:
        """Keep the values at whose quantiles the knots go."""
        x, options = _column(x), dict(_bs_options(*values, **named))
        _check_size(x, options["df"], options["knots"], options["degree"])
        if options.pop("Boundary_knots") is not None:
            x = x[(options["lower_bound"] <= x) & (x <= options["upper_bound"])]
        super().memorize_chunk(x, **options)

    def memorize_finish(self) -> None:
        """Place the knots."""
        super().memorize_finish()
        knots = self._all_knots
        if knots[0] == knots[-1]:
            raise ValueError("it needs at least two distinct values")
        low, high = (int(np.sum(knots == end)) - self._degree - 1 for end in knots[[0, -1]])
        self._tied = low, high

    def transform(self, x: Any, *values: Any, **named: Any) -> Matrix:
        """Evaluate the basis."""
        x, knots, (low, high) = _column(x), self._all_knots.astype(float), self._tied
        if np.any((x < knots[0]) | (x > knots[-1])):
            warn(f"bs() is extrapolated beyond its range of {knots[0]:g} to {knots[-1]:g}.")
        # A knot on the boundary adds a spline that is zero everywhere.
        basis = _basis(knots[low : len(knots) - high], self._degree)(x)
        basis = np.pad(basis, [(0, 0), (low, high)]) if low or high else basis
        return basis if _bs_options(*values, **named)["include_intercept"] else basis[:, 1:]


class NaturalSpline:
    """R's ``ns``: the cubic B-splines, combined so as to be linear beyond the boundary."""

    def memorize_chunk(
        self,
        x: Any,
        df: Any = None,
        knots: Any = None,
        intercept: bool = False,
        Boundary_knots: Any = None,
    ) -> None:
        """Place the knots."""
        x, self.first = _column(x), int(not intercept)
        _check_size(x, df, knots, 1)
        low, high = _boundary([x.min(), x.max()] if Boundary_knots is None else Boundary_knots)
        if knots is None and df is not None:
            if (count := int(df) - 2 + self.first) < 0:
                raise ValueError(f"df must be at least {2 - self.first}")
            inside = x[(low <= x) & (x <= high)]
            if count and not len(inside):
                raise ValueError("no value lies between the Boundary.knots")
            knots = np.quantile(inside, np.arange(1, count + 1) / (count + 1)) if count else []
        inner = np.sort(np.asarray([] if knots is None else knots, dtype=float).ravel())
        if not np.all((low < inner) & (inner < high)):
            raise ValueError(
                f"its knots must lie strictly between {low:g} and {high:g}. If many values are "
                "tied at an end, lower df or give knots="
            )
        self.knots = np.r_[[low] * 4, inner, [high] * 4]

    def memorize_finish(self) -> None:
        """End the learning, as patsy's protocol asks."""

    def transform(self, x: Any, *values: Any, **named: Any) -> Matrix:
        """Evaluate the basis."""
        x, basis, ends = _column(x), _basis(self.knots, 3), self.knots[[0, -1]]
        nearest = np.clip(x, *ends)
        columns = basis(nearest) + (x - nearest)[:, None] * basis(ends, 1)[(x > ends[0]) * 1]
        # The last columns of Q span the combinations that have no curvature at either end.
        q = np.linalg.qr(basis(ends, 2)[:, self.first :].T, mode="complete")[0]
        return columns[:, self.first :] @ q[:, 2:]


class _Limited:
    """Checks the size of one of patsy's cubic splines before it is built."""

    def memorize_chunk(
        self, x: Any, df: Any = None, knots: Any = None, *values: Any, **named: Any
    ) -> None:
        """Keep the values at whose quantiles the knots go."""
        _check_size(x, df, knots, 0)
        super().memorize_chunk(x, df, knots, *values, **named)  # type: ignore[misc]


class CubicSpline(_Limited, cubic.CR):
    """patsy's ``cr``."""


class CyclicSpline(_Limited, cubic.CC):
    """patsy's ``cc``."""


class TensorProduct(cubic.TE):
    """patsy's ``te``."""

    def memorize_chunk(self, *bases: Any, **named: Any) -> None:
        """Check the size, and learn any constraint."""
        _check_size(bases[0], math.prod(math.prod(np.shape(one)[1:]) for one in bases), None, 0)
        super().memorize_chunk(*bases, **named)
