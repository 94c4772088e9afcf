"""A q-Gaussian mixed model on the standardized scale, and its fit at one `lam`.

The fit is a fixed point. Given β, the variance parameters maximize the likelihood. Given those, β
minimizes ``Σᵢ wᵢ·eᵢ′(I + Zᵢ·Ψ·Zᵢ′)⁻¹eᵢ / 2M`` plus the penalty, where wᵢ are the groups' weights
and M the rows' total weight. Without a penalty both steps raise the likelihood.

Standardizing takes the same metric: a column's size is measured after the random effects have
absorbed their part. Otherwise one that varies mostly between groups would enter only after noise.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from penreg.arrays import EPS, Indices, Matrix, Vector
from penreg.design.memory import check_design_size
from penreg.errors import NoEstimateError
from penreg.models.mixed.grouping import Grouping, Parts
from penreg.models.mixed.identifiability import unidentified
from penreg.models.mixed.likelihood import Level, Likelihood, Residuals, Variances
from penreg.models.mixed.tails import MOST_TAU
from penreg.penalties.base import STRAIGHT
from penreg.solvers.column_penalty import ColumnPenalty, PenaltyTerms
from penreg.solvers.problem import Control, Problem
from penreg.solvers.quadratic.single_step import hat_trace, minimized, next_members

# No σ may fall below this fraction of the response's spread.
_SIGMA_FLOOR = 1e-9
# Random effects this many times the errors would soon overflow.
_MOST_ROOT = 1e30
_PATIENCE = 100
_CHUNK_CELLS = 1 << 22


@dataclass(frozen=True, eq=False)
class MixedFit:
    """The solution at one `lam`.

    Attributes
    ----------
    members, beta : The columns that are free or not zero, and their coefficients.
    df : The fixed effects' degrees of freedom.
    collapsed : Whether σ or the tails have run to their limit, where the likelihood has no maximum.
    """

    lam: float
    members: Indices
    beta: Vector
    variances: Variances
    llf: float
    df: float
    violation: float
    converged: bool
    collapsed: bool

    @property
    def kkt(self) -> float:
        """The violation over `lam`, or over σ if there is no penalty."""
        return self.violation / (self.lam or self.variances.sigma)


@dataclass(frozen=True, eq=False)
class MixedProblem:
    """The fixed effects' least-squares problem, and what the groups add to it.

    Attributes
    ----------
    blocks : Each random effect's block. Those of one block are correlated.
    tau : 1/ν, or None if it is estimated.
    """

    single: Problem
    grouping: Grouping
    blocks: Indices
    tau: float | None
    reml: bool = False
    standardize: bool = False

    likelihood_class: ClassVar[type[Likelihood]] = Likelihood

    @cached_property
    def likelihood(self) -> Likelihood:
        """The likelihood of the variance parameters."""
        magnitude, y = self.single.loss.magnitude or 1.0, self.single.loss.y
        # With heavy tails, σ is the spread of the bulk, however far out the rest lies.
        bulk = float(np.median(np.abs(y - np.median(y)))) if self.tau != 0 else 0.0
        floor = max(_SIGMA_FLOOR * (bulk or magnitude), 100 * EPS * magnitude)
        floor *= math.sqrt(self._mean_precision)
        return self.likelihood_class(self.grouping, self.blocks, self.tau is None, floor)

    @property
    def crowded(self) -> bool:
        """Whether the problem is high-dimensional relative to the rows that determine σ."""
        n, p = self.grouping.observations, self.single.columns.p
        return p > (0.75 if self.tau == 0 and not len(self.blocks) else 0.25) * n

    @property
    def most_df(self) -> float:
        """The largest df at which a high-dimensional fit can still estimate the variances."""
        room = max(self.grouping.within_df, self.grouping.observations / 2)
        return max(room / 2, float(self.single.free.sum()))

    @property
    def is_wide(self) -> bool:
        """Whether a path must end at `most_df`."""
        n, plain = self.grouping.observations, self.tau == 0 and not len(self.blocks)
        wide = self.single.columns.p > min(0.75 * n, self.grouping.within_df)
        return self.crowded and wide and not plain

    @property
    def _mean_precision(self) -> float:
        return self.grouping.mass / self.grouping.observations

    @cached_property
    def response(self) -> Parts:
        """The parts of the response."""
        return self.grouping.split(self.single.loss.y[None])

    def restricted_to(self, members: Indices) -> Self:
        """Return the problem in which only these columns may leave zero."""
        allowed = np.isin(np.arange(len(self.single.allowed)), members)
        return replace(self, single=replace(self.single, allowed=allowed))

    def parts(self, members: Indices) -> Parts:
        """Return the parts of some columns."""
        return self.grouping.split(self.single.columns.take(members))

    def unidentified(self, members: Indices) -> str | None:
        """Explain why the variances cannot be estimated beside these columns, if that is so."""
        return unidentified(self.grouping, self.blocks, self.parts(members))

    def unidentified_at(self, fit: MixedFit) -> str | None:
        """Apply `unidentified` to a penalized fit's columns, except those with a ridge part."""
        no_ridge = self.single.penalty.l2[fit.members] == 0
        return self.unidentified(fit.members[no_ridge]) if fit.lam > 0 else None

    @cached_property
    def _all_parts(self) -> tuple[Vector, Matrix]:
        """Every column's sum of squares within the groups, and its parts between."""
        columns, grouping = self.single.columns, self.grouping
        check_design_size(grouping.R[:, 0].size, 2 * columns.p)
        chunks = np.array_split(np.arange(columns.p + 1), 1 + columns.n * columns.p // _CHUNK_CELLS)
        found = [
            (parts.within**2 @ grouping.counts[grouping.codes], parts.between)
            for parts in map(self.parts, chunks)
        ]
        return np.concatenate([one for one, _ in found]), np.concatenate(
            [one for _, one in found], 2
        )

    def shrinkages(self, level: Level) -> Vector:
        """Return the ratio of each column's whitened norm to its plain one."""
        norms = self.single.columns.norms
        if not (self.standardize and len(self.blocks)):
            return np.ones(len(norms))
        squares = self.whitened_squares(level)
        return np.where(self.single.allowed, np.sqrt(squares / self.grouping.mass) / norms, 1.0)

    def whitened_squares(self, level: Level) -> Vector:
        """Return the sum of squares of every whitened column."""
        within, between = self._all_parts
        white = level.whitening.inverse_root @ between
        return within + self.grouping.counts @ np.einsum("gap,gap->gp", white, white)

    def standardized_at(self, null: MixedFit) -> "MixedProblem":
        """Return the problem with whatever it holds fixed from the start of a path."""
        return self

    def _penalty_on(self, members: Indices, shrinkages: Vector) -> ColumnPenalty:
        """Return the penalty of the coefficients times their `shrinkages`."""
        penalty = self.single.penalty.on(members)
        return (
            penalty
            if penalty.bounds is None
            else replace(penalty, bounds=penalty.bounds * shrinkages[members])
        )

    def residual(self, columns: Parts, beta: Vector) -> Parts:
        """Return the parts of the residuals."""
        within, between = self.response
        return Parts(within - beta @ columns.within, between - (columns.between @ beta)[..., None])

    def level(self, fit: MixedFit) -> Level:
        """Evaluate the likelihood, with its intermediate quantities, at a fit."""
        residual = self.residual(self.parts(fit.members), fit.beta)
        return self.likelihood.at(fit.variances, self.likelihood.residuals(residual))

    def held_out(self, fit: MixedFit, fixed: Vector) -> float:
        """Return minus the log-likelihood of these rows, given the fixed part of their fit."""
        residual = self.grouping.split((self.single.loss.y - fixed)[None])
        return self.likelihood.at(fit.variances, self.likelihood.residuals(residual)).value

    def conditional_scales(self, level: Level) -> Vector:
        """Return what stands for σ² in the variances of each group's effects, given its rows."""
        _, sigma, tau = level.variances
        room = 1 + (self.grouping.sizes - 2) * tau
        return sigma**2 * (1 + tau * level.distances) / np.where(room > 0, room, np.nan)

    def conditional(self, level: Level, scaling: Matrix) -> list[tuple[Matrix, Matrix]]:
        """Return each factor's effects, times `scaling`, and their conditional errors."""
        root, gains = (
            scaling @ level.variances.root,
            level.whitening.loadings @ level.variances.root,
        )
        values = (gains.swapaxes(1, 2) @ level.white)[..., 0] @ root.T
        spread = self.grouping.R @ level.variances.root
        inverse = np.linalg.inv(spread.swapaxes(1, 2) @ spread + np.eye(len(root)))
        variances = ((root @ inverse) * root).sum(axis=2) * self.conditional_scales(level)[:, None]
        return [(values, np.sqrt(np.maximum(variances, 0)))]

    def whitened(self, level: Level, parts: Parts, weights: Vector) -> Matrix:
        """Return whitened, weighted vectors, with the within and between parts concatenated."""
        roots = np.sqrt(weights * self.grouping.counts)
        between = level.whitening.inverse_root @ parts.between * roots[:, None, None]
        flat = between.reshape(between.shape[0] * between.shape[1], len(parts.within))
        return np.hstack([parts.within * roots[self.grouping.codes], flat.T])

    def white_rows(self, level: Level, parts: Parts, factors: Vector) -> Matrix:
        """Return whitened vectors in as few cells as can be, each group's times its factor."""
        between = level.whitening.inverse_root @ parts.between
        return self.grouping.joined(Parts(parts.within, between)) * factors[self.grouping.codes]

    def scores(self, level: Level, residual: Parts) -> Vector:
        """Return minus the gradient of the weighted squares, for every column."""
        grouping = self.grouping
        weights = level.weights * grouping.counts / grouping.mass
        between = level.whitening.inverse_root.swapaxes(1, 2) @ level.white * weights[:, None, None]
        pulled = grouping.pulled_back(Parts(residual.within * weights[grouping.codes], between))
        return self.single.columns.products(pulled)[0] * self.single.allowed

    def first_fit(self, members: Indices) -> MixedFit:
        """Return starting values: least squares on these columns, and moment-based variances."""
        grouping, columns = self.grouping, self.parts(members)
        roots = np.sqrt(grouping.counts[grouping.codes])
        rows, y = grouping.joined(columns) * roots, grouping.joined(self.response)[0] * roots
        beta = np.linalg.lstsq(rows @ rows.T, rows @ y, rcond=None)[0]
        beta = np.clip(beta, *self.single.penalty.limits[:, members])
        variances = self.first_variances(self.residual(columns, beta))
        return MixedFit(0.0, members, beta, variances, -np.inf, 0.0, np.inf, False, False)

    def first_variances(self, residual: Parts) -> Variances:
        """Return variances that match the residuals' moments."""
        grouping = self.grouping
        squares, between, _ = Residuals.of(grouping, residual)
        if grouping.within_df > 0:
            variance = float(grouping.counts @ squares) / grouping.within_df
        else:
            variance = float((between**2).sum()) / (2 * grouping.observations)
        sigma = max(math.sqrt(variance), 1e3 * self.likelihood.floor)
        ratio = (between**2).sum() / sigma**2 / max((grouping.R**2).sum(), 1e-300)
        root = np.eye(len(self.blocks)) * math.sqrt(max(ratio, 0.01 / self._mean_precision))
        return Variances(root, sigma, self.tau or 0.0)

    def solve(self, lam: float, start: MixedFit, control: Control) -> MixedFit:
        """Alternate between the variances and the coefficients, from `start`."""
        single, likelihood = self.single, self.likelihood
        members, whole = start.members, np.zeros(len(single.allowed))
        whole[members], columns = start.beta, self.parts(members)
        variances = start.variances._replace(
            tau=start.variances.tau if self.tau is None else self.tau
        )
        whitening, moved, aim = None, np.inf, control.tol if lam else 1e-3 * control.tol
        for count in range(control.max_iter + 1):
            residual = self.residual(columns, whole[members])
            summary = likelihood.residuals(residual, columns if self.reml else None)
            level = likelihood.at(variances, summary, whitening)
            if np.abs(variances.root).max(initial=0.0) > _MOST_ROOT:
                raise NoEstimateError(
                    "The fit reproduces the response within the groups, so the likelihood has no "
                    "maximum. Use fewer columns or random effects."
                )
            step, slope = likelihood.newton_step(level, summary)
            sizes = self.shrinkages(level) if lam else np.ones(len(whole))
            scores = self.scores(level, residual) / sizes
            penalty = self._penalty_on(np.arange(len(whole)), sizes)
            violations = penalty.violations(whole * sizes, scores, lam) / single.columns.norms
            unit = variances.sigma / math.sqrt(self._mean_precision)
            rounding = 100 * EPS * (single.loss.magnitude + np.abs(whole) @ single.columns.norms)
            violation, floor = float(violations.max(initial=0.0)), rounding / unit
            converged = violation <= max(aim * (lam or unit), rounding)
            converged &= max(slope, moved / unit / 100) <= max(aim, floor)
            if converged or count == control.max_iter:
                break

            level = likelihood.descend(level, summary, step)
            variances, whitening = level.variances, level.whitening
            wanted = next_members(penalty, single.allowed, whole[None], scores[None], lam)
            if not np.array_equal(wanted, members):
                members, columns = wanted, self.parts(wanted)
                residual = self.residual(columns, whole[members])
            rows, rest = (
                self.whitened(level, one, level.weights / self.grouping.mass)
                for one in (columns, residual)
            )
            beta, moved = self._coefficients(lam, members, whole, sizes, rows, rest[0])
            if lam and count > _PATIENCE:
                # The alternation can cycle, which damping prevents.
                inside = (beta != 0) & (beta != single.penalty.limits[:, members]).all(axis=0)
                beta = np.where(inside, (beta + 2 * whole[members]) / 3, beta)
            whole[members] = beta

        used = (whole[members] != 0) | single.free[members] | (lam == 0)
        collapsed = variances.sigma <= likelihood.floor or (
            self.tau is None and variances.tau >= MOST_TAU
        )
        df = self._df(lam, members[used], whole[members[used]], sizes, level)
        restricted = np.log(single.columns.scale[members]).sum() if self.reml else 0.0
        return MixedFit(
            lam,
            members[used],
            whole[members[used]],
            variances,
            -level.value - restricted,
            df,
            max(violation, slope * (lam or unit)),
            bool(converged),
            collapsed,
        )

    def _coefficients(
        self, lam: float, members: Indices, whole: Vector, sizes: Vector, rows: Matrix, rest: Vector
    ) -> tuple[Vector, float]:
        """Return the penalized least-squares fit to whitened data, and how far it moves the fit."""
        penalty, sizes = self._penalty_on(members, sizes), sizes[members]
        gram, start = rows @ rows.T / np.outer(sizes, sizes), whole[members] * sizes
        levels, pieces = lam * penalty.l1, penalty.pieces
        if pieces is None:
            levels, pieces = penalty.slopes(start, lam), STRAIGHT
        terms = PenaltyTerms(
            levels, lam * penalty.l2, np.ones(len(members)), pieces, penalty.limits
        )
        slack = 1e-14 * np.sqrt(gram.diagonal() * (rest @ rest)) + 1e-11 * lam
        found = minimized(gram, start, rows @ rest / sizes, terms, slack)
        beta = found / sizes
        for scaled, bound in zip(
            penalty.limits, self.single.penalty.limits[:, members], strict=True
        ):
            beta = np.where(found == scaled, bound, beta)
        return beta, math.sqrt(max(float((found - start) @ gram @ (found - start)), 0))

    def _df(self, lam: float, members: Indices, beta: Vector, sizes: Vector, level: Level) -> float:
        penalty = self.single.penalty.on(members)
        inside = (beta != penalty.limits).all(axis=0)
        if not (lam and penalty.l2.any()):
            return float(inside.sum())
        rows = self.whitened(level, self.parts(members[inside]), level.weights / self.grouping.mass)
        return hat_trace(rows @ rows.T, lam * (penalty.l2 * sizes[members] ** 2)[inside])
