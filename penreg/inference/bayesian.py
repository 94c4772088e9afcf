"""Bayesian intervals for a mean (Wahba 1983), which count the bias of shrinkage as error.

The penalized columns get a normal prior, whose variance is integrated out. The intervals hold on
average over the rows (Nychka 1988), for any number of columns, and involve no selection.
"""

from typing import NamedTuple

import numpy as np

from penreg.arrays import Indices, Matrix, Vector
from penreg.errors import NotAvailableError
from penreg.estimation.estimator import Estimator
from penreg.inference.coefficients import members_of, metric_at
from penreg.inference.noise import has_counts
from penreg.losses import Loss

_MOST_OPERATIONS, _MOST_STEPS, _LONGEST_STEP = 3e11, 25, 3.0
# The log of the signal's variance over the noise's. The prior is uniform in the signal's share.
_LOG_RATIOS = np.arange(-12, 30, 0.2)


class Posterior(NamedTuple):
    """The posterior of all the coefficients in the units of the data, the intercept first.

    The covariance is ``root @ root.T``, plus `variance` in the directions of the standardized
    penalized columns that no row has: with those columns' `scale` and `centre`, and an orthonormal
    `basis` of the other directions.
    """

    estimate: Vector
    root: Matrix
    variance: float
    scale: Vector
    centre: Vector
    basis: Matrix

    def times(self, loadings: Matrix) -> Matrix:
        """Return ``loadings @ covariance``."""
        product = loadings @ self.root @ self.root.T
        if self.variance:
            standard = (loadings - loadings[:, :1] * self.centre) / self.scale
            rest = self.variance * (standard - standard @ self.basis @ self.basis.T) / self.scale
            product += rest
            product[:, 0] -= rest @ self.centre
        return product


def posterior(estimator: Estimator) -> Posterior:
    """Return the normal approximation at the posterior mean."""
    problem = estimator.base
    columns, loss = problem.columns, problem.loss
    free, penalized = members_of(problem.free), np.flatnonzero(problem.allowed & ~problem.free)
    n, count = columns.n, len(free) + len(penalized)
    if n * count * min(n, count) > _MOST_OPERATIONS or not columns.can_fill(count):
        raise NotAvailableError(f"{n:,} rows by {count:,} columns are too many for it")
    if loss.has_edges:
        raise NotAvailableError("it is for links that give a valid mean everywhere")
    rows, basis = columns.take(penalized), None
    if len(penalized) > n:
        sizes, directions = np.linalg.eigh(rows.T @ rows)
        kept = sizes > 1e-11 * sizes[-1]
        basis = rows @ (directions[:, kept] / np.sqrt(sizes[kept]))
        rows = basis.T @ rows
    features = np.vstack([columns.take(free), rows])
    theta, eta = np.zeros(len(features)), problem.offset
    for _ in range(_MOST_STEPS):
        mean, root, variance = _moments(loss, features, len(free), theta, eta)
        change = (mean - theta) @ features
        if loss.quadratic or np.sqrt(loss.weights @ change**2) < 0.01 * loss.unit:
            break
        share = min(1.0, _LONGEST_STEP * loss.unit / np.abs(change).max())
        theta, eta = theta + share * (mean - theta), eta + share * change
    table = np.column_stack([mean, root])
    if basis is not None:
        table = np.vstack([table[: len(free)], basis @ table[len(free) :]])
    return _in_data_units(estimator, free, penalized, table, basis, variance)


def _moments(
    loss: Loss, features: Matrix, free: int, theta: Vector, eta: Vector
) -> tuple[Vector, Matrix, float]:
    """Return the mean, a root of the covariance and the prior variance, in the model at `theta`."""
    mass, metric = loss.mass.sum(), metric_at(loss, eta)
    hessian, residual = mass * metric.inner(features, features), mass * loss.residual(eta)
    score = features @ residual + hessian @ theta
    sizes, directions = np.linalg.eigh(hessian[:free, :free])
    kept = sizes > 1e-11 * sizes.max(initial=0.0)
    free_root = directions[:, kept] / np.sqrt(sizes[kept])
    crossed, free_score = free_root.T @ hessian[:free, free:], free_root.T @ score[:free]
    sizes, directions = np.linalg.eigh(hessian[free:, free:] - crossed.T @ crossed)
    sizes, pulls = np.maximum(sizes, 0), directions.T @ (score[free:] - crossed.T @ free_score)

    ratios = np.exp(_LOG_RATIOS) * loss.effective_size / (sizes.sum() or 1.0)
    shrunk = ratios[:, None] / (1 + np.outer(ratios, sizes))
    logs = _LOG_RATIOS - 2 * np.logaddexp(0, _LOG_RATIOS)
    logs -= np.log1p(np.outer(ratios, sizes)).sum(axis=1) / 2
    explained, dispersions = shrunk @ pulls**2, np.ones(len(ratios))
    # Counts may be overdispersed, so their dispersion is estimated too.
    if loss.estimates_scale or has_counts(loss):
        curvature = np.maximum(mass * metric.curvature, 1e-300)
        total = curvature @ (theta @ features + residual / curvature) ** 2 - free_score @ free_score
        squares = np.maximum(total - explained, 1e-14 * total + 1e-300)
        df = max(loss.sample_size - kept.sum(), 3)
        dispersions = np.maximum(squares / (df - 2), 0 if loss.estimates_scale else 1)
        logs -= (df * np.log(dispersions) + squares / dispersions) / 2
    else:
        logs += explained / 2
    weights = np.exp(logs - logs.max())
    weights /= weights.sum()

    mean, likely = weights @ shrunk * pulls, weights > 1e-8
    between = (shrunk[likely] * pulls - mean).T * np.sqrt(weights[likely])
    within = np.sqrt((weights * dispersions) @ shrunk)
    table = np.column_stack([directions @ mean, directions * within, directions @ between])
    of_free = -free_root @ crossed @ table
    of_free[:, 0] += free_root @ free_score
    own = np.pad(free_root * np.sqrt(weights @ dispersions), [(0, len(table)), (0, 0)])
    table = np.hstack([np.vstack([of_free, table]), own])
    return table[:, 0], table[:, 1:], float(weights @ (dispersions * ratios))


def _in_data_units(
    estimator: Estimator,
    free: Indices,
    penalized: Indices,
    table: Matrix,
    basis: Matrix | None,
    variance: float,
) -> Posterior:
    """Convert standardized coefficients: a column of their means, then the covariance's root."""
    columns, members, first = estimator.columns, np.append(free, penalized), estimator.intercept
    values = estimator.in_data_units(members, table.T)
    values[1:] -= estimator.in_data_units(members, np.zeros((1, len(members))))
    scale, centre = np.full(values.shape[1], np.inf), np.zeros(values.shape[1])
    scale[first + penalized] = columns.scale[penalized]
    centre[first + penalized] = columns.centre[penalized] * first
    whole = np.zeros((values.shape[1], 0 if basis is None else basis.shape[1]))
    if basis is not None:
        whole[first + penalized] = basis
    return Posterior(values[0], values[1:].T, variance * (basis is not None), scale, centre, whole)
