"""The reported coefficients, as combinations of the standardized ones."""

import numpy as np

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.errors import NotAvailableError
from penreg.estimation.estimator import Estimator
from penreg.inference.basis import Metric
from penreg.losses import Loss
from penreg.solvers.matrix.working_set import WorkingSet
from penreg.solvers.path_solution import PathSolution
from penreg.solvers.problem import Problem


def require_one_output(loss: Loss, method: str) -> None:
    """Refuse a model with several classes or responses."""
    if loss.outputs > 1:
        raise NotAvailableError(
            f"The {method} method is for one linear predictor, and this model has {loss.outputs}. "
            "Use res.inference('perturbation'), or fit each response or pair of classes alone."
        )


def members_of(columns: Mask) -> Indices:
    """Return the marked columns in the order of `params`, which has the intercept first."""
    return np.roll(np.flatnonzero(columns), int(columns[-1]))


def places_of(estimator: Estimator, members: Indices) -> Indices:
    """Return where some columns' coefficients are in `params`."""
    return (members + estimator.intercept) % (estimator.columns.p + 1)


def columns_at(estimator: Estimator, places: Indices) -> Indices:
    """Return the columns of some places in `params`."""
    return (places - estimator.intercept) % (estimator.columns.p + 1)


def contrasts(estimator: Estimator, places: Indices, members: Indices) -> tuple[Matrix, Vector]:
    """Return the affine map from standardized to reported coefficients: matrix and shift."""
    columns, wanted = estimator.columns, columns_at(estimator, places)
    is_intercept = wanted == columns.p
    loadings = (wanted[:, None] == members) - np.outer(is_intercept, columns.centre[members])
    shift = estimator.loss.shift(estimator.offset, estimator.intercept)
    return loadings / columns.scale[members], is_intercept * shift


def beta_at(problem: Problem, solution: PathSolution, position: int) -> Vector:
    """Return all the standardized coefficients at one place on a path."""
    beta = np.zeros(len(problem.allowed))
    beta[solution.columns] = solution.betas[position]
    return beta


def eta_of(problem: Problem, beta: Vector) -> Vector:
    """Return the linear predictor of all the standardized coefficients."""
    working = WorkingSet(problem.columns, problem.loss.outputs)
    working.add(np.flatnonzero(beta))
    return problem.offset + working.times(beta[working.members])


def metric_at(loss: Loss, eta: Vector) -> Metric:
    """Return the loss's Hessian in η."""
    return Metric(loss.information(eta), loss.coupling(eta))
