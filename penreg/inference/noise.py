"""The covariance of the score: model-based, or a sandwich over rows or clusters."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.errors import NotAvailableError
from penreg.inference.basis import OrthonormalBasis
from penreg.losses import Binomial, Cox, Loss

COV_TYPES = ("nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster")
_FEW_CLUSTERS, _FEWEST_UNITS = 30, 2.2


@dataclass(frozen=True, eq=False)
class Assumptions:
    """The user's assumptions about the errors.

    Attributes
    ----------
    groups : Each row's cluster, numbered from zero.
    sigma : The root of the dispersion, if it is known.
    use_t : Whether statistics are referred to Student's t; None for statsmodels' default.
    """

    cov_type: str = "nonrobust"
    groups: Indices | None = None
    sigma: float | None = None
    use_t: bool | None = None

    @property
    def robust(self) -> bool:
        """Whether the covariance is a sandwich."""
        return self.cov_type != "nonrobust"

    def subset(self, rows: Indices) -> Self:
        """Return the assumptions for some of the rows."""
        if self.groups is None:
            return self
        return replace(self, groups=np.unique(self.groups[rows], return_inverse=True)[1])


def pearson_dispersion(loss: Loss, eta: Vector, df_resid: float) -> float:
    """Return Pearson's χ² over its degrees of freedom."""
    curvature = loss.curvature(eta)
    informed = curvature > 0
    chi2 = loss.mass.sum() * (loss.residual(eta)[informed] ** 2 / curvature[informed]).sum()
    return float(chi2 / df_resid)


def has_counts(loss: Loss) -> bool:
    """Return whether the family fixes a variance that the response can exceed."""
    proportions = isinstance(loss, Binomial) and not loss.separable()
    counts = loss.name.startswith(("poisson", "negative")) or proportions
    counts = counts or bool(np.any(loss.trials > 1))
    return counts and not loss.estimates_scale


def overdispersion_note(dispersion: float, df_resid: float, advice: str) -> str | None:
    """Return the note for counts whose Pearson dispersion is clearly above 1."""
    if dispersion <= max(1.25, 1 + 3 * np.sqrt(2 / df_resid)):
        return None
    return (
        f"The counts vary {dispersion:.3g} times as much as the family allows. With that "
        f"overdispersion, the standard errors and p-values are too small. {advice}"
    )


def overdispersion(loss: Loss, eta: Vector, df_resid: float, advice: str) -> str | None:
    """Return that note for the fit at `eta`, if it is due."""
    if not has_counts(loss) or df_resid <= 0:
        return None
    return overdispersion_note(pearson_dispersion(loss, eta, df_resid), df_resid, advice)


def _sums_by(groups: Indices, rows: Matrix) -> Matrix:
    sums = [np.bincount(groups, row) for row in rows]
    return np.array(sums, dtype=float).reshape(len(rows), groups.max() + 1)


class Noise:
    """The covariance of ``direction · residual`` at the truth, estimated from a fit on `basis`.

    With `adjust`, every sandwich is scaled up for the fit's degrees of freedom.

    Attributes
    ----------
    dispersion : The dispersion parameter, which multiplies the variance function.
    df : The degrees of freedom of the statistics.
    """

    def __init__(
        self,
        given: Assumptions,
        loss: Loss,
        eta: Vector,
        basis: OrthonormalBasis,
        *,
        adjust: bool = False,
    ) -> None:
        self._given, self._loss, self._eta, self._basis = given, loss, eta, basis
        n = loss.sample_size
        self._df_resid = df_resid = n - basis.rank
        estimated = loss.estimates_scale and given.sigma is None
        if df_resid <= 0 and (estimated or given.robust):
            raise NotAvailableError(
                "The fit has as many coefficients as rows, so the residuals say nothing of the "
                "errors. Leave columns out, or give sigma=."
            )
        self.dispersion = (
            pearson_dispersion(loss, eta, df_resid) if estimated else (given.sigma or 1.0) ** 2
        )
        clusters = 0 if given.groups is None else int(given.groups.max()) + 1
        usual = loss.quadratic and estimated and not given.robust
        use_t = usual if given.use_t is None else given.use_t
        self.df = float(clusters - 1 if clusters else df_resid) if use_t else np.inf

        self._factors: Vector | float = 1 / np.sqrt(loss.copies)
        if given.cov_type in ("HC2", "HC3"):
            self._factors /= self._unexplained() ** (0.5 if given.cov_type == "HC2" else 1.0)
        elif clusters:
            # Neither coxph nor PHReg corrects a Cox model's sandwich.
            plain = isinstance(loss, Cox) and not adjust
            self._factors = (
                1.0 if plain else np.sqrt(clusters / max(clusters - 1, 1) * (n - 1) / df_resid)
            )
        elif given.cov_type == "HC1" or (adjust and given.robust):
            self._factors *= np.sqrt(n / df_resid)

    def _unexplained(self) -> Vector:
        rest = 1 - self._basis.leverages() / self._loss.copies
        if rest.min() < 1e-8:
            raise NotAvailableError(
                f"{self._given.cov_type} is undefined, because the model fits a row exactly, as "
                "with a level seen once. Merge that level with another."
            )
        return rest

    @property
    def sigma(self) -> float | None:
        """The root of the dispersion, if the model has one."""
        has_one = self._loss.estimates_scale or self._given.sigma is not None
        return float(np.sqrt(self.dispersion)) if has_one else None

    @property
    def scale(self) -> float:
        """The factor from the mean loss's inverse Hessian to the model-based covariance."""
        return self.dispersion / float(self._loss.mass.sum())

    def _influences(self, directions: Matrix) -> Matrix:
        scores = self._loss.row_scores(self._eta, directions) * self._factors
        return scores if self._given.groups is None else _sums_by(self._given.groups, scores)

    def variances(self, directions: Matrix) -> Vector:
        """Return the variance for each of `directions`, which are vectors in η."""
        if self._given.robust:
            return (self._influences(directions) ** 2).sum(axis=1)
        return self.scale * self._basis.metric.squares(directions)

    def fragile(self, directions: Matrix) -> Mask:
        """Mark the directions whose leverage is concentrated in one or two rows or clusters."""
        if self._given.cov_type in ("nonrobust", "HC2", "HC3"):
            return np.zeros(len(directions), dtype=bool)
        parts, copies = directions**2 * self._basis.metric.curvature, self._loss.copies
        if (groups := self._given.groups) is not None:
            parts, copies = _sums_by(groups, parts), np.ones(1)
        return np.asarray(parts.sum(axis=1) ** 2 < _FEWEST_UNITS * (parts**2 / copies).sum(axis=1))

    def covariance(self, directions: Matrix) -> Matrix:
        """Return the covariances of `directions`."""
        if not self._given.robust:
            return self.scale * self._basis.metric.inner(directions, directions)
        influences = self._influences(directions)
        return influences @ influences.T

    @property
    def notes(self) -> list[str]:
        """The summary's notes on the covariance."""
        count = int(np.count_nonzero(self._loss.on_edge(self._eta)))
        edge = (
            f"The fit behind the standard errors has {count:,} row{'s' * (count != 1)} on the edge "
            "of the possible means. They come from the observed information and ignore that "
            "boundary, so the tests and intervals are rough. Compare inference='perturbation', or "
            "a link that has no edge."
        )
        return [edge] * (count > 0) + self._covariance_notes()

    def _covariance_notes(self) -> list[str]:
        given, loss = self._given, self._loss
        if given.groups is not None:
            count = given.groups.max() + 1
            few = " With so few, they tend to be too small." * bool(count < _FEW_CLUSTERS)
            return [f"Standard errors are robust to dependence within {count:,} clusters.{few}"]
        if given.robust:
            return [f"Standard errors are robust to unequal variances ({given.cov_type})."]
        if self.sigma is not None:
            source = "estimated as" if given.sigma is None else "given as"
            what, value = ("Sigma", self.sigma) if loss.quadratic else ("The dispersion", None)
            return [f"{what} is {source} {self.dispersion if value is None else value:.4g}."]
        return [] if self.overdispersion is None else [self.overdispersion]

    @cached_property
    def overdispersion(self) -> str | None:
        """The note on overdispersion that this covariance ignores."""
        if self._given.robust or self.sigma is not None:
            return None
        advice = "Give the root of that dispersion as sigma=, or use cov_type='HC0'."
        return overdispersion(self._loss, self._eta, self._df_resid, advice)
