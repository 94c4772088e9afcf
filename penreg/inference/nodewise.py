"""The debiased lasso: one step from a sparse start, along each column's nodewise residual.

The start is a scaled lasso in which the clearly nonzero coefficients are not shrunk. Column j's
direction z is its residual on those strong columns and on its neighbours, which a second scaled
lasso selects. The step is ``z·residual / (v·xⱼ)``, where v is z less its projection on the start's
other columns. That projection is the adjustment for the start's degrees of freedom: ``v·xⱼ`` is the
rate at which ``z·residual`` falls as βⱼ rises and the other coefficients follow.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.errors import NoEstimateError
from penreg.estimation.estimator import Estimator
from penreg.inference.basis import NO_CURVATURE, OrthonormalBasis
from penreg.inference.coefficients import columns_at, contrasts, eta_of, members_of, metric_at
from penreg.inference.directions import DirectionalWald
from penreg.inference.noise import Assumptions, Noise
from penreg.inference.scaled_lasso import noise_threshold, scaled_lasso
from penreg.losses import Gaussian
from penreg.parallel import run_all
from penreg.progress import Progress
from penreg.solvers.problem import Problem

_MOST_FALSE, _ROUNDS = 200, 4


def sparse_start(problem: Problem) -> tuple[Vector, Mask]:
    """Return the start, and the columns that it does not shrink."""
    loss, free = problem.loss, problem.free
    count, rows = int((problem.allowed & ~free).sum()), min(loss.sample_size, problem.columns.n)
    # A lenient threshold keeps the weak signals in, at the price of some noise columns.
    # Those inflate the other coefficients of a logistic or Cox model, so it gets fewer.
    n_false = min(loss.effective_size / (35 if loss.separable() else 10), count / 15, _MOST_FALSE)
    threshold = noise_threshold(n_false, count)
    most = int(max(rows - free.sum(), 0) // 2)
    beta = scaled_lasso(problem, free, threshold, most)

    # A bounded score hides the lesser effects until the greater are fitted.
    with suppress(NoEstimateError):
        for _ in range(_ROUNDS if loss.has_kinks else 1):
            eta, members = eta_of(problem, beta), members_of((beta != 0) | free)
            basis = OrthonormalBasis(problem.columns, members, metric_at(loss, eta))
            stepped = beta[basis.members] + basis.coefs @ basis.scores(loss.residual(eta))
            variances = Noise(Assumptions(), loss, eta, basis).scale * (basis.coefs**2).sum(axis=1)
            strong = free.copy()
            strong[basis.members[stepped**2 > 2 * np.log(max(count, 20)) * variances]] = True
            if strong.sum() == free.sum():
                break
            most -= int((strong & ~free).sum())
            beta, free = scaled_lasso(problem, strong, threshold, most), strong
    return beta, free


class Nodewise(DirectionalWald):
    """Each coefficient costs one small lasso, which is solved when it is first asked for."""

    title = "debiased (nodewise)"

    def __init__(
        self, estimator: Estimator, given: Assumptions, n_jobs: int | None, progress: bool | None
    ) -> None:
        self._n_jobs, self._progress = n_jobs, progress
        self._problem = problem = estimator.base
        self._beta, self._strong = sparse_start(problem)
        eta = eta_of(problem, self._beta)
        self._residual, self._metric = problem.loss.residual(eta), metric_at(problem.loss, eta)
        self._active_basis = self._basis_of((self._beta != 0) | self._strong)
        self._strong_basis = self._basis_of(self._strong)
        noise = Noise(given, problem.loss, eta, self._active_basis, adjust=True)
        super().__init__(estimator, noise, self._metric)
        self.covered = np.arange(problem.columns.p + estimator.intercept)
        self._neighbours: dict[int, Indices] = {}
        self._moments = np.full((2, len(self.covered)), np.nan)
        self._known = np.zeros(len(self.covered), dtype=bool)

    def _basis_of(self, columns: Mask) -> OrthonormalBasis:
        return OrthonormalBasis(self._problem.columns, members_of(columns), self._metric)

    def _neighbours_of(self, j: int, column: Vector) -> Indices:
        """Return the columns that predict column j, other than the strong ones."""
        if j not in self._neighbours:
            problem, n = self._problem, len(column)
            copies, allowed = problem.loss.copies, problem.allowed.copy()
            is_intercept = np.arange(len(allowed)) == problem.columns.p
            allowed[j], allowed[-1] = False, allowed[-1] or not problem.loss.has_intercept
            loss = Gaussian(column, copies * np.ones(n), True, self._metric.curvature / copies)
            regression = replace(problem, loss=loss, offset=np.zeros(n), allowed=allowed)
            most = int(min(problem.loss.sample_size, n) - self._active_basis.rank) // 3
            found = scaled_lasso(regression, is_intercept, noise_threshold(1, len(allowed)), most)
            self._neighbours[j] = np.flatnonzero((found != 0) & ~self._strong & ~is_intercept)
        return self._neighbours[j]

    def _slope(self, j: int) -> tuple[float, Vector] | None:
        """Return a coefficient's estimate and its direction in η, or None if it has none."""
        columns, metric = self._problem.columns, self._metric
        if not self._problem.allowed[j]:
            return None
        column = columns.take(np.array([j]))
        others = columns.take(self._neighbours_of(j, column[0]))
        rest = self._strong_basis.residuals(np.vstack([column, others]), without=j)
        sizes = np.append(1.0, np.sqrt(others**2 @ metric.curvature) + np.finfo(float).tiny)
        rest /= sizes[:, None]
        products = metric.inner(rest, rest)
        weights = np.linalg.lstsq(products[1:, 1:], products[1:, 0], rcond=NO_CURVATURE)[0]
        z = rest[:1] - weights @ rest[1:]
        v = self._active_basis.residuals(z, without=j)
        rate = float(metric.inner(v, column)[0, 0])
        if abs(rate) <= 100 * NO_CURVATURE * float(column[0] ** 2 @ metric.curvature):
            return None
        estimate = self._beta[j] + float(z[0] @ self._residual) / rate
        return estimate / columns.scale[j], v[0] / (rate * columns.scale[j])

    def _intercept(self) -> tuple[float, Vector] | None:
        """Return the same for the intercept, which depends on every column whose mean is not zero.

        It takes a full step on the start's columns and on those farthest from zero.
        """
        problem, active = self._problem, (self._beta != 0) | self._strong
        columns, size = problem.columns, min(problem.loss.sample_size, problem.columns.n)
        loads = (columns.centre / columns.spread) ** 2 * problem.allowed
        room = int(size - active.sum()) // 4
        order = np.argsort(-loads * ~active, kind="stable")[:room]
        # A mean that is within sampling error of zero adds negligible bias.
        off_centre = loads[order] * size > 2 * np.log(len(loads) + 1)
        near = active.copy()
        near[order[off_centre]] = True
        basis = self._basis_of(near)
        loadings, shift = contrasts(self._estimator, np.zeros(1, dtype=np.intp), basis.members)
        if not basis.identifies(loadings)[0]:
            return None
        stepped = self._beta[basis.members] + basis.coefs @ basis.scores(self._residual)
        parts = loadings[0] * stepped
        z = basis.vectors(loadings @ basis.coefs)
        # The start's weak columns may be noise, so their whole contribution counts as error.
        weak_bias = (parts[(active & ~self._strong)[basis.members]] ** 2).sum()
        variance = self.noise.variances(z)[0]
        widening = np.sqrt(1 + weak_bias / variance) if variance > 0 else 1.0
        return float(parts.sum() + shift[0]), z[0] * widening

    def _solve(self, places: Indices, keep: bool) -> list[Vector]:
        """Record the moments of some coefficients, and return their directions if asked."""
        columns = self._problem.columns

        def solve(place: int) -> Vector:
            j = int(columns_at(self._estimator, np.array([place]))[0])
            found = self._intercept() if j == columns.p else self._slope(j)
            estimate, direction = found or (np.nan, np.full(columns.n, np.nan))
            (variance,) = self._variances(np.array([place]), direction[None])
            self._moments[:, place], self._known[place] = (estimate, variance), True
            bar.tick(1)
            return direction if keep else np.zeros(0)

        with Progress(len(places), self._progress, "penreg inference") as bar:
            cells = self._estimator.X.size // 10
            return run_all(solve, places.tolist(), self._n_jobs, cells, here=True)

    def moments(self, places: Indices) -> Matrix:
        if len(new := np.unique(places[~self._known[places]])):
            self._solve(new, keep=False)
        return self._moments[:, places]

    def directions(self, places: Indices) -> Matrix:
        return np.reshape(self._solve(places, keep=True), (len(places), self._problem.columns.n))

    def covariance(self, places: Indices) -> Matrix:
        return self.noise.covariance(self.directions(places))
