"""The fit at ``lam=0``, which exists only if the columns are independent and nothing separates."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from penreg.arrays import EPS, Indices, Matrix
from penreg.errors import NoEstimateError, listing, shown
from penreg.penalties import Lasso
from penreg.solvers.columns import Columns
from penreg.solvers.path import PathSolver
from penreg.solvers.path_solution import PathSolution
from penreg.solvers.problem import ColumnPenalty, Control, Problem

# Below this eigenvalue of the correlations, cross-products would lose too many digits.
_WELL_CONDITIONED = 1e-5


def solve_unpenalized(
    problem: Problem, names: Sequence[Hashable], control: Control
) -> PathSolution:
    """Return the maximum likelihood fit of the allowed columns, as a path of one."""
    columns = problem.columns
    members = np.flatnonzero(problem.allowed)
    if len(members) > columns.n:
        raise NoEstimateError(
            f"there are {len(members):,} coefficients and only {columns.n:,} rows"
        )
    norms = columns.norms[members]
    correlations = columns.gram(members, problem.loss.weights) / np.outer(norms, norms)
    if np.linalg.eigvalsh(correlations).min(initial=1.0) >= _WELL_CONDITIONED:
        return _solve(problem, control)

    # The intercept goes first, so that the other columns of the basis are centred.
    members = np.roll(members, int(columns.intercept))
    roots = np.sqrt(problem.loss.weights)
    basis, triangle = np.linalg.qr((columns.take(members) * roots).T)
    _require_independent(triangle / columns.norms[members], members, columns, names)
    first = int(columns.intercept)
    rotated = Columns(
        np.asfortranarray(basis[:, first:] / roots[:, None]),
        np.arange(columns.n),
        problem.loss.weights,
        intercept=columns.intercept,
        standardize=False,
    )
    solution = _solve(
        replace(
            problem,
            columns=rotated,
            allowed=np.append(np.ones(rotated.p, dtype=bool), columns.intercept),
        ),
        control,
    )
    theta = np.zeros(rotated.p + 1)
    theta[solution.columns] = solution.betas[0]
    theta = np.append(theta[-1] * triangle[0, 0], theta[:-1]) if first else theta[:-1]
    order = np.argsort(members)
    return replace(
        solution, columns=members[order], betas=np.linalg.solve(triangle, theta)[None, order]
    )


def _solve(problem: Problem, control: Control) -> PathSolution:
    nothing = np.zeros(len(problem.allowed))
    free = replace(problem, penalty=ColumnPenalty(Lasso(), nothing, nothing), rescaled=False)
    return PathSolver(free, control).null_path()


def _require_independent(
    triangle: Matrix, members: Indices, columns: Columns, names: Sequence[Hashable]
) -> None:
    # A column far from zero has fewer digits in which to differ from the others.
    digits = EPS * np.maximum.accumulate(np.abs(columns.centre / columns.spread)[members])
    dependent = np.flatnonzero(np.abs(triangle.diagonal()) < 1e-11 + 100 * digits)
    if len(dependent):
        k = dependent[0]
        weights = np.linalg.solve(triangle[:k, :k], triangle[:k, k])
        others = [names[j] for j in members[:k][np.abs(weights) > 1e-6] if j < columns.p]
        raise NoEstimateError(
            f"column {shown(names[members[k]])} is a linear combination of {listing(others)}"
        )
