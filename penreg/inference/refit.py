"""Ordinary inference from the unpenalized fit on some of the columns."""

from dataclasses import replace

import numpy as np

from penreg.arrays import Indices, Mask, Matrix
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
from penreg.inference.method import Wald
from penreg.inference.noise import Assumptions, Noise
from penreg.solvers.problem import Control
from penreg.solvers.recentred import recentred

# Sandwiches are summed over this many numbers at a time.
_CHUNK_CELLS = 1 << 22

IGNORES_SELECTION = (
    "This is the unpenalized fit on the selected columns. It ignores that the same data selected "
    "them, so its p-values are too small and its intervals too short."
)


class Refit(Wald):
    """The maximum likelihood fit of the `chosen` columns, with the exact inverse Hessian."""

    title = "refit (naive)"

    def __init__(self, estimator: Estimator, chosen: Mask, given: Assumptions) -> None:
        problem, members = estimator.base, members_of(chosen)
        columns, loss, eta = problem.columns, problem.loss, problem.offset
        better = recentred(columns, members, loss, eta, eta)
        basis = OrthonormalBasis(columns, members, metric_at(loss, eta), better)
        beta = np.zeros(len(members))
        if not loss.quadratic:
            allowed = np.isin(np.arange(len(chosen)), basis.independent())
            free = replace(problem, allowed=allowed, penalty=replace(problem.penalty, bounds=None))
            whole = beta_at(free, solve_unpenalized(free, estimator.names, Control()), 0)
            beta, eta = whole[members], eta_of(problem, whole)
            # A sandwich must hold if the model is wrong, so it takes the observed curvature.
            observed = given.robust and not loss.on_edge(eta).any()
            curvature = (loss.observed_curvature if observed else loss.information)(eta)
            better = recentred(columns, members, loss, eta, problem.offset)
            metric = Metric(curvature, loss.coupling(eta))
            basis = OrthonormalBasis(columns, members, metric, better)
        for _ in range(2 * loss.quadratic):  # The second step is iterative refinement.
            step = basis.scores(loss.residual(eta))
            beta, eta = beta + basis.coefs @ step, eta + basis.vectors(step)

        self._estimator, self._basis, self._beta, self.robust = estimator, basis, beta, given.robust
        self.noise = Noise(given, loss, eta, basis)
        self._fragile = np.zeros(len(chosen), dtype=bool)
        self.covered = places_of(estimator, members)
        self.df, self.sigma, self.notes = self.noise.df, self.noise.sigma, self.noise.notes
        self.overdispersion, self.clustered = self.noise.overdispersion, given.groups is not None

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
        variances = self.noise.scale * (coordinates**2).sum(axis=1) + 0 * estimates
        if self.robust:
            known = np.flatnonzero(np.isfinite(estimates))
            size = max(_CHUNK_CELLS // self._estimator.columns.n, 1)
            for first in range(0, len(known), size):
                part = known[first : first + size]
                directions = self._basis.vectors(coordinates[part])
                variances[part] = self.noise.variances(directions)
                self._fragile[places[part]] = self.noise.fragile(directions)
        return np.array([estimates, variances])

    def fragile(self, places: Indices) -> Mask:
        return self._fragile[places]

    def covariance(self, places: Indices) -> Matrix:
        coordinates = self._coordinates(places)[1]
        if self.robust and len(self._beta):
            return self.noise.covariance(self._basis.vectors(coordinates))
        return self.noise.scale * coordinates @ coordinates.T
