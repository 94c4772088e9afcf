"""Ordinary inference from the unpenalized fit on some of the columns."""

import copy
import math
from dataclasses import replace
from typing import Self

import numpy as np

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.estimation.estimator import Estimator
from penreg.estimation.unpenalized import solve_unpenalized
from penreg.inference.basis import Metric, OrthonormalBasis
from penreg.inference.coefficients import (
    beta_at,
    contrasts,
    eta_of,
    members_of,
    metric_at,
    places_of,
)
from penreg.inference.directions import CHUNK_CELLS, DirectionalWald
from penreg.inference.noise import Assumptions, Noise
from penreg.losses.cox import Cox
from penreg.losses.quantile import QuantileLoss
from penreg.solvers.problem import Control
from penreg.solvers.recentred import recentred

# For each coefficient.
_MANY_EVENTS = 20
IGNORES_SELECTION = (
    "This is the unpenalized fit on the selected columns. It ignores that the same data selected "
    "them, so its p-values are too small and its intervals too short."
)


class Refit(DirectionalWald):
    """The maximum likelihood fit of the `chosen` columns, with the exact inverse Hessian."""

    title = "refit (naive)"

    def __init__(self, estimator: Estimator, chosen: Mask, given: Assumptions) -> None:
        problem, members = estimator.base, members_of(chosen)
        if (unsmoothed := problem.loss.unsmoothed()) is not problem.loss:
            problem = replace(problem, loss=unsmoothed)
        columns, loss, eta = problem.columns, problem.loss, problem.offset
        better = recentred(columns, members, loss, eta, eta)
        basis = OrthonormalBasis(columns, members, metric_at(loss, eta), better)
        beta, self._independent = np.zeros(len(members)), members
        if not loss.quadratic:
            self._independent = basis.independent()
            allowed = np.isin(np.arange(len(chosen)), self._independent)
            free = replace(problem, allowed=allowed, penalty=replace(problem.penalty, bounds=None))
            whole = beta_at(free, solve_unpenalized(free, estimator.names, Control()), 0)
            beta, eta = whole[members], eta_of(problem, whole)
            curvature = (loss.robust_information if given.robust else loss.information)(eta)
            better = recentred(columns, members, loss, eta, problem.offset)
            metric = Metric(curvature, loss.coupling(eta))
            basis = OrthonormalBasis(columns, members, metric, better)
        for _ in range(2 * loss.quadratic):  # The second step is iterative refinement.
            step = basis.scores(loss.residual(eta))
            beta, eta = beta + basis.coefs @ step, eta + basis.vectors(step)

        super().__init__(estimator, Noise(given, loss, eta, basis), basis.metric)
        self._basis, self._beta, self._eta, self.robust = basis, beta, eta, given.robust
        self.covered, self.rank = places_of(estimator, members), len(members)

    def independent_fit(self) -> tuple[Indices, Vector, Vector]:
        """Return a GLM's linearly independent columns, their standardized coefficients, and η."""
        kept = np.isin(self._basis.members, self._independent)
        return self._basis.members[kept], self._beta[kept], self._eta

    def directions_of(self, loadings: Matrix) -> Matrix:
        """Return the directions in η of combinations of the `independent_fit`'s coefficients."""
        kept = np.isin(self._basis.members, self._independent)
        return self._basis.vectors(loadings @ self._basis.coefs[kept])

    def _coordinates(self, places: Indices) -> tuple[Matrix, Matrix]:
        """Return the estimates, and the coordinates of their directions in η."""
        loadings, shifts = contrasts(self._estimator, places, self._basis.members)
        known = np.isin(places, places_of(self._estimator, self._basis.members))
        known[known] = self._basis.identifies(loadings[known]) if known.any() else False
        loadings[~known] = np.nan
        if not len(self._beta):
            return np.full(len(places), np.nan), np.full((len(places), 1), np.nan)
        return loadings @ self._beta + shifts, loadings @ self._basis.coefs

    def moments(self, places: Indices) -> Matrix:
        estimates, coordinates = self._coordinates(places)
        self._squares[places] = (coordinates**2).sum(axis=1)
        variances = self.noise.scale * self._squares[places] + 0 * estimates
        if self.robust:
            known = np.flatnonzero(np.isfinite(estimates))
            size = max(CHUNK_CELLS // self._estimator.columns.n, 1)
            for first in range(0, len(known), size):
                part = known[first : first + size]
                variances[part] = self._variances(
                    places[part], self._basis.vectors(coordinates[part])
                )
        return np.array([estimates, variances])

    def for_selected_rows(self) -> Self:
        """With few events or rows, these families' Wald tests are too liberal in the tails."""
        loss = self._estimator.loss
        size = loss.effective_size
        liberal = isinstance(loss, Cox | QuantileLoss) or loss.nuisance_df
        if not (liberal and self.rank < size < _MANY_EVENTS * self.rank) or self.own_dfs:
            return self
        # A quantile's sandwich already allows for some of the rank.
        corrected, df = copy.copy(self), size - self.rank / (1 + isinstance(loss, QuantileLoss))
        corrected.widening, corrected.df = math.sqrt(size / df), min(df, self.df)
        return corrected

    def directions(self, places: Indices) -> Matrix:
        return self._basis.vectors(self._coordinates(places)[1])

    def biases(self, places: Indices) -> Vector:
        """Return the first-order bias of a GLM's estimates (Cordeiro and McCullagh 1991)."""
        loss, step = self._estimator.base.loss, 1e-3
        if loss.quadratic or loss.coupled or loss.has_edges:
            return np.zeros(len(places))
        below, at, above = loss.mean(self._eta + step * np.array([[-1], [0], [1]]))
        rise = np.where(above == below, np.inf, above - below)
        # The inverse link's second derivative over its first.
        bend = 2 * (above - 2 * at + below) / (step * rise)
        return -self.noise.scale / 2 * self.directions(places) @ (self._basis.leverages() * bend)

    def covariance(self, places: Indices) -> Matrix:
        coordinates = self._coordinates(places)[1]
        if self.robust and len(self._beta):
            return self.noise.covariance(self._basis.vectors(coordinates))
        return self.noise.scale * coordinates @ coordinates.T
