"""One EM iteration on some of the columns. None of its parts raises the objective.

The objective is minimized exactly in the mixing proportions (`shares`). The coefficients take one
penalized Newton step, which for Gaussian components is exact, or one thresholding step. Then σ
moves with β held, which scales φ and 1/σ together: moving each alone would converge slowly where
the fit is good.
"""

from typing import NamedTuple

import numpy as np

from penreg.arrays import EPS, Indices, Matrix, Vector
from penreg.estimation.posterior import log_joint, mix
from penreg.models.mixture.problem import Mixture, Parameters
from penreg.penalties.base import STRAIGHT
from penreg.solvers.alternatives.squarem import MonotoneMap
from penreg.solvers.column_penalty import PenaltyTerms
from penreg.solvers.quadratic.single_step import grams_of, minimized, thresholded

_HALVINGS = 30


class LostComponent(Exception):
    """A component's posterior mass has vanished."""


class EMIterate(NamedTuple):
    """Parameters and their E-step. `costs` are the penalties, before weighting by the shares."""

    parameters: Parameters
    eta: Matrix
    deviances: Matrix
    posterior: Matrix
    costs: Vector
    misfit: float
    objective: float


def best_shares(sizes: Vector, costs: Vector) -> Vector:
    """Minimize ``Σ costsₖ·πₖ − sizesₖ·log πₖ`` over shares that sum to one."""
    costs = costs - costs.min()
    # The shares are sizes/(costs + m). From this m, Newton's method rises to the right one.
    multiplier = float((sizes - costs).max())
    for _ in range(50):
        shares = sizes / (costs + multiplier)
        excess = float(shares.sum()) - 1
        if excess < 1e-14:
            break
        multiplier += excess * (1 + excess) / float((shares**2 / sizes).sum())
    return shares / (1 + excess)


class EMStep(MonotoneMap[EMIterate]):
    """The iteration at one `lam`, with all coefficients but those of `members` held at zero."""

    def __init__(self, mixture: Mixture, lam: float, members: Indices, mist: bool) -> None:
        self.mixture, self.lam, self.members, self._mist = mixture, lam, members, mist
        self._loss, self.rows = mixture.single.loss, mixture.single.columns.take(members)
        penalty = mixture.penalty.on(members)
        self._kind, self._limits = penalty.kind, penalty.limits
        self._level, self._ridge = lam * penalty.l1, lam * penalty.l2
        self._norms = mixture.single.columns.norms[members]
        self._bounded = penalty.bounds is not None

    def _costs(self, phi: Matrix) -> Vector:
        return self._kind.value(np.abs(phi), self._level).sum(axis=1) + phi**2 @ self._ridge / 2

    def _fitted(self, betas: Matrix) -> tuple[Matrix, Matrix]:
        eta = self.mixture.single.offset + betas @ self.rows
        return eta, self._loss.unit_deviance(eta)

    def at(self, parameters: Parameters, fitted: tuple[Matrix, Matrix] | None = None) -> EMIterate:
        """Take the E-step."""
        mixture, (_, betas, sigmas, shares) = self.mixture, parameters
        eta, deviances = fitted or self._fitted(betas)
        posterior, densities = mix(log_joint(deviances, mixture.precision, sigmas, shares))
        misfit, costs = -float(mixture.weights @ densities), self._costs(betas / sigmas[:, None])
        objective = misfit + float(costs @ shares if mixture.power else costs.sum())
        return EMIterate(parameters, eta, deviances, posterior, costs, misfit, objective)

    def step(self, point: EMIterate) -> EMIterate:
        mixture, posterior = self.mixture, point.posterior
        sizes = posterior @ mixture.weights
        if not sizes.min() > 1e-6 * mixture.weights.min():
            raise LostComponent
        penalized = mixture.power and self.lam > 0
        shares = best_shares(sizes, point.costs) if penalized else sizes / sizes.sum()
        factors, sigmas = shares**mixture.power, point.parameters.sigmas
        betas, fitted = self._coefficients(point, factors)
        if mixture.has_sigma:
            squares = (posterior * fitted[1]) @ self._loss.weights
            sigmas = self._sigmas(betas, sigmas, squares, sizes, factors)
        return self.at(Parameters(self.members, betas, sigmas, shares), fitted)

    def _coefficients(
        self, point: EMIterate, factors: Vector
    ) -> tuple[Matrix, tuple[Matrix, Matrix]]:
        loss, (_, start, sigmas, _) = self._loss, point.parameters
        # Each component's part of the objective is divided by the factor of its penalty.
        weights, sigmas = point.posterior / factors[:, None], sigmas[:, None]
        scores = (weights * loss.residual(point.eta)) @ self.rows.T / sigmas
        phi = self._proposal(start / sigmas, scores, weights * loss.curvature(point.eta), sigmas)
        betas = np.clip(phi * sigmas, *self._limits) if self._bounded else phi * sigmas
        if loss.quadratic:
            return betas, self._fitted(betas)
        weights = weights * (loss.weights / 2)
        before = (weights * point.deviances).sum(axis=1) + point.costs
        with np.errstate(over="ignore", invalid="ignore"):
            for count in range(_HALVINGS + 2):
                fitted = self._fitted(betas)
                after = (weights * fitted[1]).sum(axis=1) + self._costs(betas)
                worse = ~(after <= before + 16 * EPS * (np.abs(before) + 30 * loss.magnitude))
                if not worse.any():
                    break
                betas[worse] = (start + (count < _HALVINGS) * (betas - start) / 2)[worse]
        return betas, fitted

    def _proposal(self, phi: Matrix, scores: Matrix, curvatures: Matrix, sigmas: Matrix) -> Matrix:
        """Minimize each component's quadratic, with the penalty or with its tangent."""
        pieces = self._kind.pieces if self._loss.quadratic and not self._mist else None
        levels = self._kind.slope(np.abs(phi), self._level) if pieces is None else self._level
        if self._mist:
            bound = (curvatures / self._loss.weights).max(axis=1, keepdims=True)
            bound = bound * self.mixture.largest_eigenvalue + 1e-300
            limits = self._limits[:, None] / sigmas
            return thresholded(bound, phi, scores, levels, self._ridge, limits)
        ones, slack = np.ones(len(self.members)), (1e-10 * self.lam + 1e-14) * self._norms
        pieces, found = STRAIGHT if pieces is None else pieces, np.empty_like(phi)
        for k, gram in enumerate(grams_of(self.rows, curvatures)):
            level = levels[k] if levels.ndim == 2 else levels
            terms = PenaltyTerms(level, self._ridge, ones, pieces, self._limits / sigmas[k])
            found[k] = minimized(gram, phi[k], scores[k], terms, slack)
        return found

    def _scale_terms(
        self, betas: Matrix, sigmas: Vector, squares: Vector, sizes: Vector, factors: Vector
    ) -> Matrix:
        """Return a, b and c, where ``a·t²/2 + b·t − c·log t`` bounds the objective at σ/t."""
        size = np.abs(betas) / sigmas[:, None]
        linear = factors * (self._kind.slope(size, self._level) * size).sum(axis=1)
        terms = np.array([squares / sigmas**2 + factors * (size**2 @ self._ridge), linear, sizes])
        return terms.sum(axis=1, keepdims=True) if self.mixture.common else terms

    def _sigmas(
        self, betas: Matrix, sigmas: Vector, squares: Vector, sizes: Vector, factors: Vector
    ) -> Vector:
        a, b, c = self._scale_terms(betas, sigmas, squares, sizes, factors)
        return np.maximum(
            sigmas * (b + np.sqrt(b**2 + 4 * a * c)) / (2 * c), self.mixture.sigma_floor
        )

    def other_violations(self, point: EMIterate) -> float:
        """Return the objective's largest slope in the logs of the shares and of σ."""
        mixture, (_, betas, sigmas, shares) = self.mixture, point.parameters
        sizes = point.posterior @ mixture.weights
        slopes = mixture.power * point.costs * shares - sizes
        slopes -= shares * slopes.sum()
        if mixture.has_sigma:
            squares = (point.posterior * point.deviances) @ self._loss.weights
            a, b, c = self._scale_terms(betas, sigmas, squares, sizes, shares**mixture.power)
            slopes = np.append(slopes, (a + b - c) * (sigmas[: len(a)] > mixture.sigma_floor))
        return float(np.abs(slopes).max())

    def objective(self, point: EMIterate) -> float:
        return point.objective

    def coordinates(self, point: EMIterate) -> Vector:
        _, betas, sigmas, shares = point.parameters
        sized = betas * (self._norms / self.mixture.null_sigma)
        return np.concatenate([np.log(sigmas), np.log(shares), sized.ravel()])

    def step_from(self, coordinates: Vector) -> EMIterate | None:
        table = len(coordinates) // (len(self.members) + 2)
        sigmas, shares = np.exp(coordinates[: 2 * table]).reshape(2, -1)
        betas = coordinates[2 * table :].reshape(table, -1) * (
            self.mixture.null_sigma / self._norms
        )
        betas = np.clip(betas, *self._limits) if self._bounded else betas
        sigmas = np.maximum(sigmas, self.mixture.sigma_floor)
        point = self.at(Parameters(self.members, betas, sigmas, shares / shares.sum()))
        try:
            return (
                self.step(point) if np.isfinite(point.objective + point.deviances.sum()) else None
            )
        except LostComponent:
            return None
