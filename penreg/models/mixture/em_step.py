"""One EM iteration on some of the columns. None of its parts raises the objective.

The objective is minimized exactly in the mixing proportions (`shares`). The coefficients take one
penalized Newton step, which for Gaussian components is exact, or one thresholding step. Then σ
moves with β held, which scales φ and 1/σ together: moving each alone would converge slowly where
the fit is good.
"""

from typing import NamedTuple

import numpy as np

from penreg.arrays import EPS, Indices, Matrix, Vector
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
        mixture, (_, betas, sigmas, shares, logits), more = self.mixture, parameters, 0.0
        if mixture.concomitants is not None and logits is not None:
            shares = mixture.concomitants.shares(logits)
            parameters = parameters._replace(shares=shares)
            more = mixture.concomitants.cost(logits, self.lam)
        eta, deviances = fitted or self._fitted(betas)
        posterior, densities = mixture.e_step(parameters, deviances)
        misfit = -float(mixture.units.counts @ densities) / mixture.mass
        costs = self._costs(betas / sigmas[:, None])
        objective = misfit + more + float(costs @ shares if mixture.power else costs.sum())
        return EMIterate(parameters, eta, deviances, posterior, costs, misfit, objective)

    def step(self, point: EMIterate) -> EMIterate:
        mixture, posterior = self.mixture, point.posterior
        sizes = posterior @ mixture.weights
        if not sizes.min() > 1e-6 * mixture.weights.min():
            raise LostComponent
        shares, logits = self._shares(point)
        factors, sigmas = shares**mixture.power, point.parameters.sigmas
        betas, fitted = self._coefficients(point, factors)
        if mixture.has_sigma:
            squares = (posterior * fitted[1]) @ self._loss.weights
            sigmas = self._sigmas(betas, sigmas, squares, sizes, factors)
        return self.at(Parameters(self.members, betas, sigmas, shares, logits), fitted)

    def _shares(self, point: EMIterate) -> tuple[Vector, Matrix | None]:
        mixture, logits = self.mixture, point.parameters.logits
        if mixture.concomitants is None or logits is None:
            sizes = mixture.unit_counts(point.posterior) / mixture.mass
            penalized = mixture.power and self.lam > 0
            return best_shares(sizes, point.costs) if penalized else sizes / sizes.sum(), None
        posterior, costs = mixture.units.first(point.posterior), mixture.power * point.costs
        logits = mixture.concomitants.step(logits, posterior, costs, self.lam)
        return mixture.concomitants.shares(logits), logits

    def _coefficients(
        self, point: EMIterate, factors: Vector
    ) -> tuple[Matrix, tuple[Matrix, Matrix]]:
        loss, (_, start, sigmas, *_) = self._loss, point.parameters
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
        mixture, (_, betas, sigmas, shares, logits) = self.mixture, point.parameters
        costs = mixture.power * point.costs
        if mixture.concomitants is None or logits is None:
            slopes = costs * shares - mixture.unit_counts(point.posterior) / mixture.mass
            slopes -= shares * slopes.sum()
        else:
            posterior = mixture.units.first(point.posterior)
            slopes = np.array([mixture.concomitants.violation(logits, posterior, costs, self.lam)])
        if mixture.has_sigma:
            sizes = point.posterior @ mixture.weights
            squares = (point.posterior * point.deviances) @ self._loss.weights
            a, b, c = self._scale_terms(betas, sigmas, squares, sizes, shares**mixture.power)
            slopes = np.append(slopes, (a + b - c) * (sigmas[: len(a)] > mixture.sigma_floor))
        return float(np.abs(slopes).max())

    def objective(self, point: EMIterate) -> float:
        return point.objective

    def coordinates(self, point: EMIterate) -> Vector:
        _, betas, sigmas, shares, logits = point.parameters
        sized = betas * (self._norms / self.mixture.null_sigma)
        of_shares = np.log(shares) if logits is None else logits
        return np.column_stack([np.log(sigmas), sized, of_shares]).ravel()

    def step_from(self, coordinates: Vector) -> EMIterate | None:
        concomitants, width = self.mixture.concomitants, 1 + len(self.members)
        table = coordinates.reshape(-1, width + (len(concomitants.columns) if concomitants else 1))
        betas, logits = (
            table[:, 1:width] * (self.mixture.null_sigma / self._norms),
            table[:, width:],
        )
        betas = np.clip(betas, *self._limits) if self._bounded else betas
        sigmas = np.maximum(np.exp(table[:, 0]), self.mixture.sigma_floor)
        shares = np.exp(logits[:, 0] - logits[:, 0].max())
        own = logits.copy() if concomitants else None
        point = self.at(Parameters(self.members, betas, sigmas, shares / shares.sum(), own))
        try:
            return (
                self.step(point) if np.isfinite(point.objective + point.deviances.sum()) else None
            )
        except LostComponent:
            return None
