"""Small-sample tests of the fixed effects: REML's variances, and Satterthwaite's df.

For a Gaussian fit by REML they are lmerTest's (Kuznetsova et al. 2017). Any other fit is taken as
a Gaussian one in which each group keeps its weight, and that is refitted by REML. If that has
random slopes and is singular, Satterthwaite's approximation fails, and Kenward and Roger's is used.
"""

import math
from typing import Any

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.inference.method import JointReference, Normal
from penreg.models.mixed.grouping import Parts
from penreg.models.mixed.likelihood import Level, Residuals, Variances
from penreg.models.mixed.problem import MixedFit, MixedProblem

_MOST_STEPS, _STEP, _SINGULAR = 200, 1e-5, 1e-3


class RestrictedFit:
    """The REML fit of a fit's columns, with the groups' weights held.

    Attributes
    ----------
    covariance, correction : That of the standardized coefficients, and what is added to the fit's.
    kenward_roger : Whether the correction and the degrees of freedom are Kenward and Roger's.
    """

    def __init__(self, problem: MixedProblem, fit: MixedFit) -> None:
        self._grouping = grouping = problem.grouping
        self._likelihood = problem.likelihood_class(
            grouping, problem.blocks, False, problem.likelihood.floor
        )
        self._entries = np.nonzero(np.tril(problem.blocks[:, None] == problem.blocks))
        roots, columns = np.sqrt(problem.level(fit).weights), problem.parts(fit.members)
        self._columns, self._residual = (
            Parts(parts.within * roots[grouping.codes], parts.between * roots[:, None, None])
            for parts in (columns, problem.residual(columns, fit.beta))
        )
        self._gram = self._columns.within @ self._columns.within.T
        level, residuals, fitted = self._at(fit.variances._replace(tau=0.0))
        self.covariance = fitted
        for _ in range(0 if problem.reml else _MOST_STEPS):
            step, slope = self._likelihood.newton_step(level, residuals)
            if slope < 1e-9:
                break
            variances = self._likelihood.descend(level, residuals, step).variances
            level, residuals, self.covariance = self._at(variances)
        root = level.variances.root
        on_boundary = len(root) > 1 and np.abs(root.diagonal()).min() < _SINGULAR
        self.kenward_roger = bool(
            on_boundary and not problem.reml and type(problem) is MixedProblem
        )
        if self.kenward_roger:
            inflation, self._slopes = self._kenward_roger(level.variances)
        else:
            inflation, self._slopes = 0 * fitted, self._whitened_slopes(level.variances)
        self.correction = self.covariance + inflation - fitted

    def _at(self, variances: Variances) -> tuple[Level, Residuals, Matrix]:
        """Return the restricted likelihood at generalized least squares, and its covariance."""
        whitening, columns, rest = (
            self._grouping.whitening(variances.root),
            self._columns,
            self._residual,
        )
        white = (whitening.inverse_root @ columns.between).reshape(-1, len(self._gram))
        inverse = np.linalg.inv(self._gram + white.T @ white)
        score = (
            columns.within @ rest.within[0]
            + (whitening.inverse_root @ rest.between).ravel() @ white
        )
        step = inverse @ score
        left = Parts(
            rest.within - step @ columns.within, rest.between - (columns.between @ step)[..., None]
        )
        residuals = Residuals.of(self._grouping, left)._replace(
            design=(self._gram, columns.between)
        )
        level = self._likelihood.at(variances, residuals, whitening)
        return level, residuals, variances.sigma**2 * inverse

    def _whitened_slopes(self, variances: Variances) -> Matrix:
        """Return the covariance's derivatives in uncorrelated variance parameters of unit SE."""
        root, sigma, _ = variances
        sizes = np.append(np.maximum(np.linalg.norm(root, axis=1), 1)[self._entries[0]], 1.0)

        def moved(change: Vector) -> tuple[Vector, Matrix]:
            new = root.copy()
            new[self._entries] += change[:-1]
            level, residuals, covariance = self._at(
                Variances(new, sigma * math.exp(change[-1]), 0.0)
            )
            return self._likelihood.derivatives(level, residuals)[0][:-1] * sizes, covariance

        pairs = [(moved(change), moved(-change)) for change in _STEP * np.diag(sizes)]
        hessian, slopes = (
            np.array([up[k] - down[k] for up, down in pairs]) / (2 * _STEP) for k in (0, 1)
        )
        curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
        # A singular fit is flat in some directions, which then change no variance.
        kept = curvatures > 1e-6
        return np.tensordot((axes[:, kept] / np.sqrt(curvatures[kept])).T, slopes, 1)

    def _kenward_roger(self, variances: Variances) -> tuple[Matrix, Matrix]:
        """Return Kenward and Roger's (1997) addition to the covariance, and its whitened slopes.

        The parameters are the random effects' covariances and a common scale, in which the
        information does not vanish on the boundary. P and Q are the article's.
        """
        whitening, scale = self._grouping.whitening(variances.root), variances.sigma**2
        white, inverse = whitening.inverse_root @ self._columns.between, self.covariance / scale
        first, second = (whitening.loadings[..., one] for one in self._entries)
        changes = np.einsum("gaj,gbj->jgab", first, second)
        changes = changes + changes.swapaxes(2, 3)
        moved = (changes @ white).reshape(len(changes), -1, len(inverse))
        P = white.reshape(-1, len(inverse)).T @ moved
        Q = moved.swapaxes(1, 2)[:, None] @ moved
        through = (P @ inverse)[:, None] @ P
        among = np.einsum("jgab,kgab->jk", changes, changes)
        among += np.einsum("ab,jkab->jk", inverse, through - 2 * Q)
        with_scale = np.einsum("jgaa->j", changes) - np.einsum("ab,jab->j", inverse, P)
        of_scale = self._grouping.observations - len(inverse)
        information = np.block([[among, with_scale[:, None]], [with_scale, of_scale]]) / 2
        sizes = np.sqrt(information.diagonal())
        curvatures, axes = np.linalg.eigh(information / np.outer(sizes, sizes))
        kept = curvatures > 1e-10
        root = axes[:, kept] / np.sqrt(curvatures[kept]) / sizes[:, None]
        inflation = 2 * inverse @ np.tensordot((root @ root.T)[:-1, :-1], Q - through) @ inverse
        slopes = np.concatenate([inverse @ P @ inverse, inverse[None]])
        return scale * inflation, scale * np.tensordot(root.T, slopes, 1)

    def dfs(self, loadings: Matrix) -> Vector:
        """Return the degrees of freedom of each combination of the standardized coefficients."""
        variances = ((loadings @ self.covariance) * loadings).sum(axis=1)
        changes = ((loadings @ self._slopes) * loadings).sum(axis=2)
        with np.errstate(divide="ignore", invalid="ignore"):
            return 2 * variances**2 / (changes**2).sum(axis=0)

    def joint_df(self, loadings: Matrix) -> float:
        """Return the denominator df of their F test (Fai and Cornelius 1996)."""
        dfs = self.dfs(np.linalg.eigh(loadings @ self.covariance @ loadings.T)[1].T @ loadings)
        if not dfs.min() > 2:
            return 2.0 if len(dfs) > 1 else float(dfs[0])
        expectation = float((dfs / (dfs - 2)).sum())
        return 2 * expectation / (expectation - len(dfs))


class MultilevelRestrictedFit(RestrictedFit):
    """The same for several grouping factors."""

    def _at(self, variances: Variances) -> tuple[Level, Any, Matrix]:
        factor: Any = self._grouping.whitening(variances.root)
        white = factor.whitened(np.vstack([self._columns.within, self._residual.within]))
        inverse = np.linalg.inv(white[:-1] @ white[:-1].T)
        left = self._residual.within - white[:-1] @ white[-1] @ inverse @ self._columns.within
        residuals = self._likelihood.residuals(self._residual._replace(within=left), self._columns)
        level = self._likelihood.at(variances, residuals, factor)
        return level, residuals, variances.sigma**2 * inverse


class Satterthwaite(Normal):
    """Wald inference in which each coefficient has its own degrees of freedom."""

    own_dfs = True

    def __init__(
        self, estimates: Vector, root: Matrix, known: Indices, loadings: Matrix, fit: RestrictedFit
    ) -> None:
        """Take the `loadings` that give the `known` coefficients from the standardized ones."""
        note = "The degrees of freedom are Satterthwaite's."
        if fit.kenward_roger:
            note = "'adj SE' and the degrees of freedom are Kenward and Roger's."
        super().__init__("expected information", estimates, root, [note], known)
        self._fit, self._loadings = fit, np.vstack([loadings, np.nan * loadings[:1]])

    def reference(self, places: Indices) -> Matrix:
        loadings = self._loadings[self._rows[places]]
        added = ((loadings @ self._fit.correction) * loadings).sum(axis=1)
        return np.array([np.sqrt(1 + added / self.moments(places)[1]), self._fit.dfs(loadings)])

    def joint_reference(self, places: Indices, loadings: Matrix) -> JointReference:
        own = self._loadings[self._rows[places]]
        covariance = self.covariance(places) + own @ self._fit.correction @ own.T
        return JointReference(
            covariance, self._fit.dfs(loadings @ own), self._fit.joint_df(loadings @ own)
        )
