"""The covariance of the score: model-based, or a sandwich over rows or clusters."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.errors import NotAvailableError
from penreg.inference.basis import OrthonormalBasis
from penreg.inference.clusters import BiasReduction, is_affordable
from penreg.inference.method import JointReference, Method, critical_value
from penreg.losses import Binomial, Cox, FineGray, Loss, NegativeBinomial, Poisson
from penreg.losses.quantile import QuantileLoss
from penreg.losses.robust import RobustLoss

COV_TYPES = ("nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster", "CR2")
_FEW_CLUSTERS, _FEWEST_UNITS, _FEWEST_BEYOND = 30, 2.2, 10
# However many the rows, a weaker relation with the errors' size leaves the tests sound.
UNEQUAL_VARIANCES = (
    "The errors' variance is not constant, so the standard errors may be wrong. Use cov_type='HC3'."
)
_LEAST_CORRELATION = 0.1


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
    """Return that note for the fit at `eta`, if it is due. A better family precedes `advice`."""
    if not has_counts(loss) or df_resid <= 0 or loss.nuisance_df:
        return None
    families = {Poisson: "'quasipoisson' or 'negative_binomial'", Binomial: "'quasibinomial'"}
    better = families.get(type(loss))
    advice = f"Use family={better}. Or {advice}" if better else advice[0].upper() + advice[1:]
    return overdispersion_note(loss.estimated_dispersion(eta, df_resid), df_resid, advice)


def cluster_note(count: int, reduced: bool) -> str:
    """Return the note on clustered errors, which are CR2 if their bias is `reduced`."""
    few = " With so few, they tend to be too small." * (count < _FEW_CLUSTERS and not reduced)
    kind = "CR2" if reduced else "CR1"
    return f"Standard errors are robust to dependence within {count:,} clusters ({kind}).{few}"


def sums_by(groups: Indices, rows: Matrix) -> Matrix:
    """Return the sums of each row within the groups."""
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
            loss.estimated_dispersion(eta, df_resid) if estimated else (given.sigma or 1.0) ** 2
        )
        clusters = 0 if given.groups is None else int(given.groups.max()) + 1
        usual = given.cov_type == "CR2" or (
            loss.uses_t and estimated and (not given.robust or loss.needs_sandwich)
        )
        use_t = usual if given.use_t is None else given.use_t
        self.df = float(clusters - 1 if clusters else df_resid) if use_t else np.inf
        if use_t and isinstance(loss, QuantileLoss):
            # The density is estimated from the rows near the quantile.
            self.df = min(self.df, max(loss.effective_size, 2.0))

        self._factors: Vector | float = 1 / np.sqrt(loss.copies)
        self._reduction: BiasReduction | None = None
        if (
            given.groups is not None
            and given.cov_type == "CR2"
            and is_affordable(len(eta), basis.rank, clusters)
        ):
            whitened = self._whitened(basis.vectors(np.eye(basis.rank))).T
            self._reduction = BiasReduction(np.linalg.qr(whitened)[0], given.groups)
            self._factors = 1.0
        elif given.cov_type in ("HC2", "HC3"):
            self._factors /= self._unexplained() ** (0.5 if given.cov_type == "HC2" else 1.0)
        elif clusters:
            # Neither coxph nor PHReg corrects a Cox model's sandwich.
            plain = isinstance(loss, Cox) and not adjust
            self._factors = (
                1.0 if plain else np.sqrt(clusters / max(clusters - 1, 1) * (n - 1) / df_resid)
            )
        elif given.cov_type == "HC1" or (given.robust and (adjust or isinstance(loss, RobustLoss))):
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

    @cached_property
    def _roots(self) -> Vector:
        return np.sqrt(np.maximum(self._basis.metric.curvature, 0))

    def _whitened(self, directions: Matrix) -> Matrix:
        """Return directions in η on the scale on which the rows have unit information."""
        if not self._loss.has_intercept:
            # The loss ignores a shift within a stratum, so that gives no leverage.
            strata, weights = self._loss.row_blocks(), self._roots**2
            strata = np.zeros(len(weights), dtype=np.intp) if strata is None else strata
            totals = np.maximum(np.bincount(strata, weights), np.finfo(float).tiny)
            directions = directions - (sums_by(strata, directions * weights) / totals)[:, strata]
        return directions * self._roots

    def _influences(self, directions: Matrix, more: Matrix | float = 0.0) -> Matrix:
        if self._reduction is not None:
            whitened = self._whitened(directions)
            added = self._reduction.adjusted(whitened) - whitened
            directions = directions + added / np.where(self._roots > 0, self._roots, np.inf)
        loss = self._loss
        if isinstance(loss, QuantileLoss) and self._given.groups is None:
            # A score's variance is known, and in a tail few rows would estimate it.
            return directions * loss.weights * math.sqrt(loss.tau * (1 - loss.tau)) * self._factors
        scores = (loss.row_scores(self._eta, directions) + more) * self._factors
        return scores if self._given.groups is None else sums_by(self._given.groups, scores)

    @property
    def own_dfs(self) -> bool:
        """Whether each direction has degrees of freedom of its own."""
        return self._reduction is not None and math.isfinite(self.df)

    def dfs(self, directions: Matrix) -> Vector:
        """Return the degrees of freedom of each direction's t statistic."""
        if self._reduction is None or not self.own_dfs:
            return np.full(len(directions), self.df)
        whitened, df = self._whitened(directions), self._reduction.hotelling_df
        return np.array([df(one[None]) if np.isfinite(one).all() else np.nan for one in whitened])

    def joint_reference(self, directions: Matrix, loadings: Matrix) -> JointReference:
        """Return how to test the combinations of some directions."""
        combined, count = loadings @ directions, len(loadings)
        each = JointReference(self.covariance(directions), self.dfs(combined), self.df)
        if self._reduction is None or not self.own_dfs:
            return each
        df = self._reduction.hotelling_df(self._whitened(combined))
        return each._replace(df=df - count + 1, scale=(df - count + 1) / df)

    def unequal_variances(self, columns: Matrix) -> str | None:
        """Return the note on errors whose size varies with the fit or with one of some columns.

        This is Glejser's (1969) test, at the level 0.01 over all of them and their absolute values.
        """
        loss, given = self._loss, self._given
        if not loss.quadratic or given.robust or self._df_resid < 10 or not self.dispersion:
            return None
        sizes, copies = np.abs(loss.y - self._eta) * np.sqrt(loss.mass / loss.copies), loss.copies
        if loss.sample_size < 50 * self._basis.rank:
            sizes /= np.sqrt(np.maximum(1 - self._basis.leverages() / copies, 0.05))
        shares = copies / copies.sum()

        def unit(rows: Matrix) -> Matrix:
            centred = rows - (rows @ shares)[:, None]
            spreads = np.sqrt(centred**2 @ shares)
            varies = spreads > 1e-8 * np.abs(rows).max(axis=1)
            return centred / np.where(varies, spreads, np.inf)[:, None]

        linear = unit(np.vstack([self._eta, columns]))
        correlations = np.vstack([linear, unit(np.abs(linear))]) @ (shares * unit(sizes[None])[0])
        least = critical_value(0.01 / len(correlations), np.inf) / math.sqrt(loss.sample_size)
        if np.abs(correlations).max() < max(least, _LEAST_CORRELATION):
            return None
        return UNEQUAL_VARIANCES

    def variances(self, directions: Matrix, more: Matrix | float = 0.0) -> Vector:
        """Return the variance along each of `directions` in η. A sandwich adds `more` scores."""
        if self._given.robust:
            return (self._influences(directions, more) ** 2).sum(axis=1)
        return self.scale * self._basis.metric.squares(directions)

    def fragile(self, directions: Matrix) -> Mask:
        """Mark the directions whose leverage is concentrated in one or two rows or clusters."""
        if self._given.cov_type in ("nonrobust", "HC2", "HC3"):
            return np.zeros(len(directions), dtype=bool)
        parts, copies = directions**2 * self._basis.metric.curvature, self._loss.copies
        if (groups := self._given.groups) is not None:
            parts, copies = sums_by(groups, parts), np.ones(1)
        return np.asarray(parts.sum(axis=1) ** 2 < _FEWEST_UNITS * (parts**2 / copies).sum(axis=1))

    def covariance(self, directions: Matrix) -> Matrix:
        """Return the covariances of `directions`."""
        if not self._given.robust:
            return self.scale * self._basis.metric.inner(directions, directions)
        influences = self._influences(directions)
        return influences @ influences.T

    def describe(self, method: Method) -> None:
        """Give a method the degrees of freedom, the facts and the notes of this covariance."""
        method.df, method.own_dfs, method.sigma = self.df, self.own_dfs, self.sigma
        method.clustered, method.overdispersion = (
            self._given.groups is not None,
            self.overdispersion,
        )
        method.notes = self._notes()
        if count := int(np.count_nonzero(self._loss.on_edge(self._eta))):
            method.caution(
                f"The fit behind the standard errors has {count:,} row{'s' * (count != 1)} on the "
                "edge of the possible means, so the tests and intervals are rough. Compare "
                "inference='perturbation', or a link that has no edge."
            )
        method.caution(self.overdispersion)
        if isinstance(self._loss, QuantileLoss) and self._loss.effective_size < _FEWEST_BEYOND:
            method.caution(
                f"Only about {self._loss.effective_size:.2g} rows lie beyond this quantile, so the "
                "tests and intervals are rough. Fit a quantile nearer the median."
            )
        if isinstance(self._loss, NegativeBinomial) and not self._given.robust and not self.sigma:
            # θ has taken up the overdispersion, so what is left merits no warning.
            df = max(self._df_resid, 1)
            found = self._loss.estimated_dispersion(self._eta, df)
            method.caution(overdispersion_note(found, df, "Use cov_type='HC0'."))

    def _notes(self) -> list[str]:
        given, loss = self._given, self._loss
        if given.groups is not None:
            return [cluster_note(int(given.groups.max()) + 1, self._reduction is not None)]
        if given.robust and isinstance(loss, FineGray):
            return ["Standard errors are Fine and Gray's robust ones."]
        if given.robust and isinstance(loss, RobustLoss):
            return ["Standard errors are robust to unequal spreads (a sandwich)."]
        if given.robust:
            return [f"Standard errors are robust to unequal variances ({given.cov_type})."]
        if isinstance(loss, RobustLoss):
            return ["Standard errors assume one spread. If it varies, use cov_type='HC0'."]
        if self.sigma is not None:
            source = "estimated as" if given.sigma is None else "given as"
            what, value = ("Sigma", self.sigma) if loss.quadratic else ("The dispersion", None)
            return [f"{what} is {source} {self.dispersion if value is None else value:.4g}."]
        return []

    @cached_property
    def overdispersion(self) -> str | None:
        """The note on overdispersion that this covariance ignores."""
        return self.overdispersion_with(
            "give the root of that dispersion as sigma=, or use cov_type='HC0'."
        )

    def overdispersion_with(self, advice: str) -> str | None:
        """Return that note with some advice."""
        if self._given.robust or self.sigma is not None:
            return None
        return overdispersion(self._loss, self._eta, self._df_resid, advice)
