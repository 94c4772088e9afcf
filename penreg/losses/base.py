"""What every loss provides. A loss is a function of the linear predictor η, and never sees X."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.design.response import Response

BY_NAME: dict[str, type["Loss"]] = {}
# A user's own family displaces any other that has its name, so programs keep their meaning.
_RESERVED = ("gaussian", "binomial", "poisson", "multinomial", "cox")

# A Hessian in η is diag(curvature) − C′C. Given columns as rows, and the output that each acts on,
# a coupling returns C times each. It is marked `by_column` if C does not depend on the columns.
Coupling = Callable[[Matrix, Indices], Matrix]
# Within this many units of η from an edge of the feasible means, a row counts as on it.
_NEAR_EDGE = 1e-7


@dataclass(frozen=True, eq=False)
class Loss(ABC):
    """The base of a family: the weighted mean of half the unit deviance, as a function of η.

    A subclass sets `name`, which ``family=`` then accepts, and `link`. With several outputs, `y`
    and η have a row for each.

    Attributes
    ----------
    y : array
        The response, on the scale of its mean.
    prior, weights : array
        The user's weights; and each row's share of the loss, which sum to one.
    repeats : bool
        Whether `prior` counts repeated rows, and not precision.
    trials : array
        How many observations each `y` is the mean of.
    labels : tuple
        The names of the classes or of the outputs.
    overall_mean : float, optional
        If these rows are only a block of the data, the mean response of all of it.
    """

    name: ClassVar[str]
    link: ClassVar[str]
    quadratic: ClassVar[bool] = False
    estimates_scale: ClassVar[bool] = False
    coupled: ClassVar[bool] = False
    expected_curvature: ClassVar[bool] = False
    has_intercept: ClassVar[bool] = True
    # Whether statistics are referred to Student's t, if the dispersion is estimated.
    uses_t: ClassVar[bool] = False
    # Whether a few rows may hold nearly all the curvature, and so decide the solution.
    has_kinks: ClassVar[bool] = False
    grouped_by_default: ClassVar[bool] = False
    # 1 if adding the same amount to every output changes nothing.
    redundant_outputs: ClassVar[int] = 0
    # The largest second derivative of half the unit deviance, if it has one.
    curvature_bound: ClassVar[float | None] = None
    least_value: ClassVar[float] = 0.0
    # Why the estimate can be infinite.
    divergence: ClassVar[str] = "the coefficients grow without bound"

    y: Vector
    prior: Vector
    repeats: bool
    trials: Vector
    labels: tuple[Any, ...] = field(default=(), kw_only=True)
    overall_mean: float | None = field(default=None, kw_only=True)

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            taken = BY_NAME.setdefault(cls.name, cls)
            if cls.name not in _RESERVED and taken.__module__.startswith("penreg."):
                BY_NAME[cls.name] = cls

    @property
    def has_likelihood(self) -> bool:
        """Whether `log_likelihood` is one, and not a loss over a pilot fit's dispersion."""
        return not hasattr(self, "pilot_dispersion")

    @classmethod
    def from_response(
        cls, response: Response, prior: Vector, repeats: bool, **options: Any
    ) -> Self:
        """Check the response against the family's rules, and return its loss."""
        return cls(response.numbers(cls.name), prior, repeats, np.ones(len(prior)))

    @property
    def outputs(self) -> int:
        """The number of linear predictors in a row."""
        return len(self.y) if self.y.ndim == 2 else 1

    @property
    def output_names(self) -> tuple[Any, ...]:
        """Their names, if there are several."""
        return self.labels if self.y.ndim == 2 else ()

    @property
    def classes(self) -> tuple[Any, ...]:
        """The labels of a categorical response."""
        return ()

    @cached_property
    def mass(self) -> Vector:
        """Each row's weight in the deviance."""
        return self.prior * self.trials

    @cached_property
    def weights(self) -> Vector:
        """The weights that sum to one."""
        return self.mass / self.mass.sum()

    @property
    def mean_response(self) -> float:
        """The weighted mean of a single response."""
        return float(self.weights @ self.y) if self.overall_mean is None else self.overall_mean

    @cached_property
    def sample_size(self) -> float:
        """The n of the information criteria."""
        return float(self.prior[self.mass > 0].sum() if self.repeats else (self.mass > 0).sum())

    @property
    def copies(self) -> Vector:
        """How many independent rows each row stands for."""
        return self.prior if self.repeats else np.ones(len(self.prior))

    @property
    def observations(self) -> float:
        """The number of rows, with each trial of a row counted."""
        return float(self.copies @ self.trials)

    @property
    def effective_size(self) -> float:
        """The count that limits how many coefficients can be estimated, such as the events."""
        return self.sample_size

    @property
    def nuisance_df(self) -> int:
        """The number of parameters beside the coefficients that the criteria count."""
        return 0

    @property
    def has_sampling_weights(self) -> bool:
        """Whether the weights are other than counts of rows."""
        return not self.repeats and bool(np.any(self.prior != 1))

    @property
    def needs_sandwich(self) -> bool:
        """Whether standard errors are robust by default."""
        return False

    @property
    def bic_size(self) -> float:
        """The n in BIC's penalty, log n per degree of freedom."""
        return self.sample_size

    @property
    def cells(self) -> float:
        """The response's total degrees of freedom."""
        return self.sample_size * (self.outputs - self.redundant_outputs)

    @cached_property
    def unit(self) -> float:
        """The natural scale of η, for tolerances and step limits."""
        return self.magnitude if self.quadratic else 1.0

    @cached_property
    def magnitude(self) -> float:
        """The size of the terms that the gradient subtracts, which sets its rounding error."""
        return float(np.sqrt(self.weights @ self.y**2))

    @property
    def edges(self) -> tuple[float, float]:
        """The boundary of the feasible region: the least and greatest η with a valid mean."""
        return -np.inf, np.inf

    @cached_property
    def has_edges(self) -> bool:
        """Whether the mean is valid for only some η."""
        return self.edges != (-np.inf, np.inf)

    def room(self, eta: Vector) -> Vector:
        """Return each row's distance from the nearer edge, which is negative beyond it."""
        return np.minimum(eta - self.edges[0], self.edges[1] - eta)

    def on_edge(self, eta: Vector) -> Mask:
        """Mark the rows whose mean is on the boundary of its feasible range."""
        return self.room(eta) < _NEAR_EDGE * self.unit

    def inside(self, eta: Vector, margin: float = _NEAR_EDGE) -> Vector:
        """Return the nearest η that is `margin` units within the edges."""
        if not self.has_edges:
            return eta
        return np.clip(eta, self.edges[0] + margin * self.unit, self.edges[1] - margin * self.unit)

    def subset(self, rows: Indices) -> Self:
        """Return the loss of some of the rows."""
        return replace(self, y=self.y[..., rows], prior=self.prior[rows], trials=self.trials[rows])

    def fixed_at(self, eta: Vector) -> "Loss":
        """Return the loss with any nuisance parameters held at their estimates for one η."""
        return self

    def unsmoothed(self) -> Self:
        """Return the loss of an unpenalized fit, if a path's is a smoother one."""
        return self

    def smoothed(self, eta: Vector, count: int) -> list["Loss"]:
        """Return smoother losses to pass through, if too few rows bend for `count` coefficients."""
        return []

    def recentred(self, offset: Vector, intercept: bool) -> tuple["Loss", Vector]:
        """Return an equivalent loss, and the η from which the coefficients are counted.

        With an intercept, that η is near the fit that has no other column.
        """
        return self, offset + self.shift(offset, intercept)

    def shift(self, offset: Vector, intercept: bool) -> Vector:
        """Return the starting intercepts, or zero without any, in a shape that adds to η."""
        return np.asarray(self.rough_intercept(offset) if intercept else 0.0)[..., None]

    def value(self, eta: Vector) -> float:
        """Return the loss."""
        return float(self.weights @ self.unit_deviance(eta)) / 2

    def values(self, etas: Matrix) -> Vector:
        """Return the loss of each of several linear predictors."""
        return self.unit_deviance(etas) @ self.weights / 2

    def residuals(self, etas: Matrix) -> Matrix:
        """Return the `residual` of each of several linear predictors."""
        return self.residual(etas)

    def residual(self, eta: Vector) -> Vector:
        """Return minus the gradient in η."""
        return self.weights * (self.y - self.mean(eta))

    def deviance(self, value: Vector | float) -> Vector:
        """Convert values of the loss to deviances."""
        return 2 * self.mass.sum() * value

    def log_likelihood(self, deviance: Vector | float) -> Vector:
        """Convert deviances to log-likelihoods."""
        return self.saturated_log_likelihood() - np.asarray(deviance) / 2

    def held_out_deviance(self, eta: Vector) -> Vector:
        """Return the unit deviances that cross-validation averages."""
        return self.unit_deviance(eta)

    def held_out_mean(self, eta: Vector) -> Vector:
        """Return the means that cross-validation scores: beyond an edge, that on the edge."""
        return self.mean(eta)

    def mean_derivatives(self, eta: Vector) -> tuple[Vector, Vector]:
        """Return the first and second derivatives of the mean in η."""
        if self.link == "identity":
            return np.ones_like(eta), np.zeros_like(eta)
        step = 2e-3 * np.minimum(self.room(eta), 1.0)
        with np.errstate(all="ignore"):
            means = np.array([self.mean(eta + k * step) for k in range(-2, 3)])
            slope, bend = np.tensordot([[1, -8, 0, 8, -1], [-1, 16, -30, 16, -1]], means, 1) / 12
            return slope / step, bend / step**2

    def variance(self, eta: Vector) -> Vector:
        """Return the variance function. Under the canonical link, it is the mean's derivative."""
        return self.mean_derivatives(eta)[0]

    def likeliest(self, eta: Vector) -> Indices:
        """Return the index in `classes` of each row's most probable class."""
        return (self.held_out_mean(eta) > 0.5).astype(np.intp)

    def misclassified(self, eta: Vector) -> Vector:
        """Return each row's misclassification rate."""
        return np.abs(self.y - self.likeliest(eta))

    def coupling(self, eta: Vector) -> Coupling | None:
        """Return the C of a Hessian ``diag(curvature) − C′C`` in η, if the loss is `coupled`."""
        return None

    def own_curvature(self, eta: Vector) -> Vector:
        """Return a diagonal approximation of the Hessian in η, as a vector."""
        # The expected curvature can be infinite on an edge.
        return self.curvature(self.inside(eta))

    def observed_curvature(self, eta: Vector) -> Vector:
        """Return the second derivatives in η, where `curvature` is only their expectation."""
        if not self.expected_curvature:
            return self.curvature(eta)
        step = 1e-5 * np.minimum(self.unit, np.abs(eta) + 1e-3 * self.unit)
        step = np.minimum(np.maximum(step, 1e-9 * np.abs(eta)), 1e-3 * self.room(eta))
        below, above = eta - step, eta + step
        higher, lower = self.residual(np.array([below, above]))
        return (higher - lower) / (above - below)

    def information(self, eta: Vector) -> Vector:
        """Return the curvature for standard errors: the observed one if a row is on an edge."""
        if self.has_edges and self.on_edge(eta).any():
            return np.maximum(self.observed_curvature(self.inside(eta)), 0)
        return self.curvature(eta)

    def robust_information(self, eta: Vector) -> Vector:
        """Return the curvature for a sandwich, which must hold if the model is wrong."""
        return self.information(eta) if self.on_edge(eta).any() else self.observed_curvature(eta)

    def estimated_dispersion(self, eta: Vector, df_resid: float) -> float:
        """Return Pearson's χ² over its degrees of freedom."""
        curvature = self.curvature(eta)
        informed = curvature > 0
        chi2 = self.mass.sum() * (self.residual(eta)[informed] ** 2 / curvature[informed]).sum()
        return float(chi2 / df_resid)

    def row_information(self, eta: Vector) -> Vector:
        """Return the diagonal of the Hessian in η, each of a row's copies taken alone."""
        return self.own_curvature(eta)

    def row_scores(self, eta: Vector, directions: Matrix) -> Matrix:
        """Return each row's independent part of ``direction · residual``, for each direction."""
        return directions * self.residual(eta)

    def gap_norms(self, rows: Matrix) -> Vector | None:
        """Return the column norms in greedy pursuit's bound on the gap, if the loss has one."""
        if self.curvature_bound is None:
            return None
        return np.sqrt(self.curvature_bound * rows**2 @ self.weights)

    def has_lost_rows(self, eta: Vector, first: Vector, share: float) -> bool:
        """Return whether some row has under `share` of the curvature that it had at `first`."""
        return bool(np.any(self.own_curvature(eta) < share * self.own_curvature(first)))

    def row_blocks(self) -> Indices | None:
        """Label the blocks of rows, if several, within which a shift of η leaves the loss alone."""
        return None

    def recession_signs(self) -> Vector | None:
        """Return the sign, or else 0, with which each η can diverge as its loss decreases.

        Return None if that does not decide whether the estimate is finite.
        """
        return None

    def recession_pairs(self, change: Vector | None = None) -> Indices | None:
        """Return pairs of places in the flattened η, as two rows. The place -1 stands for zero.

        Along a recession direction, no first place gains less than its second, and some gain more.
        If there are too many pairs to list, those for a `change` are the ones that decide for it.
        """
        if (signs := self.recession_signs()) is None:
            return None
        rising, falling = (
            np.flatnonzero((side * signs >= 0) & (self.mass > 0)) for side in (1, -1)
        )
        if not signs.any():
            return np.zeros((2, 0), dtype=np.intp)
        return np.hstack([[rising, np.full_like(rising, -1)], [np.full_like(falling, -1), falling]])

    def convex_form(self, cp: Any, eta: Any) -> Any:
        """Return the loss, up to a constant, as an expression of the module `cp`, cvxpy."""
        raise ValueError(
            f"cvxpy cannot state the {self.name} family with the {self.link} link. Use "
            "solver='auto', whose own check of optimality is res.kkt."
        )

    def strata(self) -> Indices:
        """Return the classes that cross-validation should spread evenly over its folds."""
        return np.zeros(len(self.prior), dtype=np.intp)

    def degenerate(self) -> str | None:
        """Explain why no fit exists even without predictors, if that is so."""
        return None

    def separable(self) -> bool:
        """Return whether a deviance near zero means that coefficients diverge."""
        return False

    @abstractmethod
    def mean(self, eta: Vector) -> Vector:
        """Return the inverse link."""

    @abstractmethod
    def unit_deviance(self, eta: Vector) -> Vector:
        """Return each row's deviance; `eta` may have a row for each of several fits."""

    @abstractmethod
    def curvature(self, eta: Vector) -> Vector:
        """Return the second derivatives in η, before any `coupling`."""

    @abstractmethod
    def rough_intercept(self, offset: Vector) -> Any:
        """Return a starting value for the intercept."""

    def saturated_log_likelihood(self) -> float:
        """Return the log-likelihood of the fit that reproduces the response."""
        return np.inf


def x_log_x(values: Vector) -> Vector:
    """Return x·log(x), which is 0 at 0."""
    return values * np.log(np.where(values > 0, values, 1.0))
