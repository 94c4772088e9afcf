"""The likelihood's derivatives in β, log σ and the shares' logits, and Newton's step on them."""

import numpy as np

from penreg.arrays import Matrix, Vector
from penreg.models.mixture.em_step import EMIterate, EMStep
from penreg.models.mixture.membership import multinomial_information
from penreg.models.mixture.problem import Mixture, Parameters


def share_columns(mixture: Mixture) -> Matrix:
    """Return each unit's columns in the logits of the shares."""
    own = mixture.concomitants
    return np.ones((1, len(mixture.units.counts))) if own is None else own.columns


def derivatives(em: EMStep, point: EMIterate) -> tuple[Vector, Matrix]:
    """Return the log-likelihood's gradient, and minus its Hessian by Louis's identity."""
    mixture, rows, (_, betas, sigmas, *_) = em.mixture, em.rows, point.parameters
    loss, units, (count, width) = mixture.single.loss, mixture.units, betas.shape
    gain = mixture.precision / loss.weights / sigmas[:, None] ** 2
    slopes, curvatures = gain * loss.residual(point.eta), gain * loss.observed_curvature(point.eta)
    squares, columns = gain * loss.weights * point.deviances, share_columns(mixture)
    chances = np.exp(mixture.log_shares(point.parameters)) * columns[0]
    first, size = count * (width + 1), count * (width + 1 + len(columns))
    information, scores = np.zeros((size, size)), np.zeros((size, len(units.counts)))
    for k, posterior in enumerate(point.posterior):
        weights, own = (
            posterior * mixture.copies,
            np.r_[k * width : (k + 1) * width, count * width + k],
        )
        of_shares = (np.eye(count)[k][:, None] - chances)[:, None] * columns
        complete = units.sums(np.vstack([rows * slopes[k], squares[k] - 1]))
        complete = np.vstack([complete, of_shares.reshape(size - first, -1)])
        weighted, own = complete * units.first(posterior), np.r_[own, first:size]
        # The complete-data information, less the outer product of the complete-data score.
        block = -(weighted * units.counts) @ complete.T
        block[:width, :width] += (rows * (weights * curvatures[k])) @ rows.T
        block[width, :width] = block[:width, width] = block[width, :width] + 2 * rows @ (
            weights * slopes[k]
        )
        block[width, width] += 2 * weights @ squares[k]
        information[np.ix_(own, own)] += block
        scores[own] += weighted
    information[first:, first:] += multinomial_information(chances, columns, units.counts)
    return scores @ units.counts, information + (scores * units.counts) @ scores.T


def free_directions(mixture: Mixture, count: int, width: int) -> Matrix:
    """Return, as columns, a basis of the directions that the model's constraints allow."""
    each = len(share_columns(mixture))
    unit = np.eye(count * (width + 1 + each))
    sigmas = unit[count * width : count * (width + 1)]
    sigmas = sigmas.sum(axis=0, keepdims=True) if mixture.common else sigmas
    shares = unit[count * (width + 1) + each :]
    return np.vstack([unit[: count * width], sigmas[: count * mixture.has_sigma], shares]).T


def newton_step(em: EMStep, point: EMIterate) -> EMIterate | None:
    """Return a better point by Newton's method, or None if it finds none."""
    members, betas, sigmas, shares, logits = point.parameters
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
            moves, logs, tilts = np.split(share * step, [betas.size, betas.size + len(shares)])
            grown = shares * np.exp(tilts * (logits is None))[: len(shares)]
            own = None if logits is None else logits + tilts.reshape(logits.shape)
            floored = np.maximum(sigmas * np.exp(logs), em.mixture.sigma_floor)
            moved = betas + moves.reshape(betas.shape)
            trial = em.at(Parameters(members, moved, floored, grown / grown.sum(), own))
            if np.isfinite(trial.deviances.sum()) and trial.objective <= point.objective:
                return trial
    return None
