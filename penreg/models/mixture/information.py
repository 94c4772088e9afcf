"""The unpenalized likelihood's derivatives in β, log σ and log π, and Newton's step on them."""

import numpy as np

from penreg.arrays import Matrix, Vector
from penreg.models.mixture.em_step import EMIterate, EMStep
from penreg.models.mixture.problem import Mixture, Parameters


def derivatives(em: EMStep, point: EMIterate) -> tuple[Vector, Matrix]:
    """Return the log-likelihood's gradient, and minus its Hessian by Louis's identity."""
    mixture, rows, (_, betas, sigmas, shares) = em.mixture, em.rows, point.parameters
    loss, (count, width) = mixture.single.loss, betas.shape
    gain = mixture.precision / loss.weights / sigmas[:, None] ** 2
    slopes, curvatures = gain * loss.residual(point.eta), gain * loss.observed_curvature(point.eta)
    squares = gain * loss.weights * point.deviances
    size = count * (width + 2)
    information, scores = np.zeros((size, size)), np.empty((size, rows.shape[1]))
    roots, of_shares = np.sqrt(mixture.copies), count * (width + 1) + np.arange(count)
    for k, posterior in enumerate(point.posterior):
        weights, of_betas = posterior * mixture.copies, slice(k * width, (k + 1) * width)
        of_sigma, spread, membership = count * width + k, squares[k] - 1, np.eye(count)[k] - shares
        np.multiply(rows, posterior * roots * slopes[k], out=scores[of_betas])
        scores[of_sigma] = posterior * roots * spread
        scores[of_shares[k]] = (posterior - shares[k]) * roots
        # The complete-data information, less the outer product of the complete-data score.
        own = np.r_[of_betas, of_sigma, of_shares]
        sums = np.append(rows @ (weights * slopes[k]), weights @ spread)
        block = np.zeros((len(own), len(own)))
        block[:width, :width] = (rows * (weights * (curvatures[k] - slopes[k] ** 2))) @ rows.T
        block[width, :width] = block[:width, width] = rows @ (weights * slopes[k] * (2 - spread))
        block[width, width] = weights @ (2 * squares[k] - spread**2)
        block[-count:, :-count] = -np.outer(membership, sums)
        block[:-count, -count:] = block[-count:, :-count].T
        block[-count:, -count:] = weights.sum() * (
            np.diag(shares) - np.outer(shares, shares) - np.outer(membership, membership)
        )
        information[np.ix_(own, own)] += block
    return scores @ roots, information + scores @ scores.T


def free_directions(mixture: Mixture, count: int, width: int) -> Matrix:
    """Return, as columns, a basis of the directions that the model's constraints allow."""
    unit = np.eye(count * (width + 2))
    sigmas = unit[count * width : count * (width + 1)]
    sigmas = sigmas.sum(axis=0, keepdims=True) if mixture.common else sigmas
    shares = unit[count * (width + 1) + 1 :]
    return np.vstack([unit[: count * width], sigmas[: count * mixture.has_sigma], shares]).T


def newton_step(em: EMStep, point: EMIterate) -> EMIterate | None:
    """Return a better point by Newton's method, or None if it finds none."""
    members, betas, sigmas, shares = point.parameters
    free = free_directions(em.mixture, *betas.shape)
    gradient, information = derivatives(em, point)
    free /= np.sqrt(np.abs(((information @ free) * free).sum(axis=0))) + 1e-150
    with np.errstate(all="ignore"):
        if not np.isfinite(information := free.T @ information @ free).all():
            return None
        curvatures, directions = np.linalg.eigh(information)
        curvatures = np.maximum(np.abs(curvatures), 1e-10)
        step = free @ directions @ (gradient @ free @ directions / curvatures)
        for share in (1, 0.3, 0.1):
            moves, logs, logits = np.split(share * step, [betas.size, betas.size + len(shares)])
            grown = shares * np.exp(logits)
            floored = np.maximum(sigmas * np.exp(logs), em.mixture.sigma_floor)
            moved = betas + moves.reshape(betas.shape)
            trial = em.at(Parameters(members, moved, floored, grown / grown.sum()))
            if np.isfinite(trial.deviances.sum()) and trial.objective <= point.objective:
                return trial
    return None
