"""The fit at ``lam=0``, which exists only if the columns are independent and nothing separates."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from penreg.arrays import EPS, Indices, Matrix, Vector
from penreg.errors import AliasedError, NoEstimateError, listing, shown
from penreg.losses.base import Loss
from penreg.penalties import Lasso
from penreg.progress import no_progress
from penreg.solvers.alternatives.cvxpy_solver import cvxpy_path
from penreg.solvers.column_penalty import ColumnPenalty
from penreg.solvers.edges import Edges
from penreg.solvers.matrix.columns import Columns
from penreg.solvers.matrix.dense import DenseColumns
from penreg.solvers.matrix.working_set import WorkingSet
from penreg.solvers.path import SPARSE_GRAM_UNPENALIZED, PathSolver
from penreg.solvers.path_solution import PathSolution
from penreg.solvers.problem import Control, Problem
from penreg.solvers.recentred import centre_within, recentred
from penreg.solvers.separation import has_recession_direction

# Below this eigenvalue of the correlations, cross-products would lose too many digits.
_WELL_CONDITIONED = 1e-5
# An error says what so many aliased columns depend on, and only names the rest.
_MOST_EXPLAINED = 6
# If less of a column's spread than this bears on the fit, η is left with under five digits.
_LEAST_SHRINKAGE = 1e-11


def solve_unpenalized(
    problem: Problem, names: Sequence[Hashable], control: Control
) -> PathSolution:
    """Return the maximum likelihood fit of the allowed columns, as a path of one."""
    factorization = _check_independence(problem, names)
    if factorization is None or problem.penalty.bounds is not None:
        return _solve(problem, control)
    return _solve_rotated(problem, control, *factorization)


def aliased_columns(problem: Problem, names: Sequence[Hashable]) -> Indices:
    """Return the allowed columns that depend on earlier ones, unless they outnumber the rows."""
    allowed, found = problem.allowed.reshape(-1, problem.loss.outputs).copy(), list[int]()
    while True:
        try:
            _check_independence(replace(problem, allowed=allowed.ravel()), names)
        except AliasedError as error:
            found += error.columns
            allowed[found] = False
            continue
        except NoEstimateError:
            pass
        return np.array(sorted(found), dtype=np.intp)


def _check_independence(
    problem: Problem, names: Sequence[Hashable]
) -> tuple[Indices, Matrix, Matrix] | None:
    """Refuse dependent columns. If they are nearly so, return them with their QR factors."""
    columns, outputs, weights = problem.columns, problem.loss.outputs, problem.loss.weights
    members = np.flatnonzero(problem.allowed.reshape(-1, outputs).any(axis=1))
    if len(members) > columns.n:
        raise NoEstimateError(
            f"there are {len(members):,} coefficients and only {columns.n:,} rows"
        )
    if columns.sparse and len(members) * outputs > SPARSE_GRAM_UNPENALIZED:
        raise NoEstimateError(
            f"{len(members):,} sparse columns are too many to check for dependence"
        )
    # The intercept goes first, so that the other columns of an orthogonal basis are centred.
    members = np.roll(members, int(columns.p in members))
    norms = columns.norms[members]
    _require_independent_within_blocks(problem, members, names)
    correlations = columns.gram(members, weights) / np.outer(norms, norms)
    if np.linalg.eigvalsh(correlations).min(initial=1.0) >= _WELL_CONDITIONED:
        return None
    if columns.sparse:
        sizes, directions = np.linalg.eigh(correlations)
        root = np.sqrt(np.where(sizes > 1e-12 * sizes[-1], sizes, 0))[:, None] * directions.T
        _require_independent(np.linalg.qr(root)[1], members, columns, names, 1e-7)
        return None
    basis, triangle = np.linalg.qr((columns.take(members) * np.sqrt(weights)).T)
    _require_independent(triangle / norms, members, columns, names, 1e-11)
    return members, basis, triangle


def _solve_rotated(
    problem: Problem, control: Control, members: Indices, basis: Matrix, triangle: Matrix
) -> PathSolution:
    """Solve in an orthogonal basis of ill-conditioned columns."""
    columns, outputs, weights = problem.columns, problem.loss.outputs, problem.loss.weights
    first, roots = int(columns.p in members), np.sqrt(weights)
    # The rotation blurs the ties that separation can rest on.
    if has_recession_direction(problem, np.flatnonzero(problem.allowed)):
        raise NoEstimateError(problem.loss.divergence)
    X = np.asfortranarray(basis[:, first:] / roots[:, None])
    options = {"intercept": bool(first), "centred": False, "standardize": False}
    rotated = DenseColumns(X, np.arange(columns.n), weights, **options)
    allowed = np.append(np.ones(rotated.p, dtype=bool), bool(first)).repeat(outputs)
    solution = _solve(replace(problem, columns=rotated, allowed=allowed), control)
    theta = _whole(solution, len(allowed)).reshape(-1, outputs)
    theta = np.vstack([theta[-1] * triangle[0, 0], theta[:-1]]) if first else theta[:-1]
    order = np.argsort(members)
    places = (members[order, None] * outputs + np.arange(outputs)).ravel()
    table = np.asarray(np.linalg.solve(triangle, theta), dtype=float)
    return _mapped_back(solution, problem, places, table[order])


def _solve(problem: Problem, control: Control) -> PathSolution:
    nothing = np.zeros(len(problem.allowed))
    penalty = ColumnPenalty(Lasso(), nothing, nothing, bounds=problem.penalty.bounds)
    free = replace(problem, penalty=penalty, rescaled=False)
    # cvxpy cannot tell that there is no finite estimate, so this runs in any case.
    solution = _maximum_likelihood(free, control)
    return (
        cvxpy_path(free, solution.lams, control, no_progress)
        if control.solver == "cvxpy"
        else solution
    )


def _maximum_likelihood(
    problem: Problem, control: Control, guess: Vector | None = None, shrinkage: float = 1.0
) -> PathSolution:
    """Solve, and go on in `recentred` columns if rounding may have ended the steps."""
    solution = PathSolver(problem, control, guess).null_path()
    loss, outputs = problem.loss, problem.loss.outputs
    if loss.quadratic or not len(solution.columns):
        return solution
    working = WorkingSet(problem.columns, outputs)
    working.add(solution.columns)
    eta = problem.offset + working.times(solution.betas[0])
    members = np.flatnonzero(problem.allowed.reshape(-1, outputs).any(axis=1))
    if (new := recentred(problem.columns, members, loss, eta, problem.offset)) is None:
        return solution
    if (shrinkage := shrinkage * new.shrinkage) < _LEAST_SHRINKAGE:
        return replace(solution, converged=np.zeros(1, dtype=bool))

    old, places = ((one[:, None] * outputs + np.arange(outputs)) for one in (members, new.members))
    size = (new.columns.p + 1) * outputs
    allowed, start = np.zeros(size, dtype=bool), np.zeros(size)
    allowed[places] = problem.allowed[old]
    start[places] = np.linalg.solve(new.to_old, _whole(solution, len(problem.allowed))[old])
    limits, bounds = problem.penalty.limits[:, old], np.outer([-np.inf, np.inf], np.ones(size))
    bounds[:, places] = limits / new.to_old.diagonal()[:, None]
    penalty = ColumnPenalty(Lasso(), np.zeros(size), np.zeros(size), bounds=bounds)
    inner = replace(problem, columns=new.columns, penalty=penalty, allowed=allowed)
    solution = _maximum_likelihood(inner, control, np.clip(start, *bounds), shrinkage)
    beta = np.clip(new.to_old @ _whole(solution, size)[places], *limits)
    return _mapped_back(solution, problem, old.ravel(), beta)


def _mapped_back(
    solution: PathSolution, problem: Problem, places: Indices, table: Matrix
) -> PathSolution:
    """Return a solution with the coefficients of the problem's own columns, which round anew."""
    beta, converged = table.ravel(), solution.converged
    if problem.loss.has_edges:
        working = WorkingSet(problem.columns, problem.loss.outputs)
        working.add(places)
        share = Edges(problem, working).share_inside(beta)
        size = 1 + np.abs(beta) @ problem.norms[places] / problem.loss.unit
        beta, converged = share * beta, converged & (1 - share < 1e-10 * size)
    return replace(solution, columns=places, betas=beta[None], converged=converged)


def _whole(solution: PathSolution, size: int) -> Vector:
    beta = np.zeros(size)
    beta[solution.columns] = solution.betas[0]
    return beta


def _require_independent_within_blocks(
    problem: Problem, members: Indices, names: Sequence[Hashable]
) -> None:
    """Name the columns that differ from a combination of others only between strata or times."""
    columns, weights, blocks = problem.columns, problem.loss.weights, problem.loss.row_blocks()
    if blocks is None or not columns.can_fill(len(members)):
        return
    values = columns.uncentred(members)
    centre_within(values, weights, blocks)
    spreads = np.sqrt(values**2 @ weights)
    # A column that is constant within the blocks gets zero, as any constant one does.
    if (varies := spreads > 0).any():
        rows = values[varies] * np.sqrt(weights) / spreads[varies, None]
        triangle = np.asarray(np.linalg.qr(rows.T, mode="r"))
        _require_independent(triangle, members[varies], columns, names, 1e-11)


def _require_independent(
    triangle: Matrix, members: Indices, columns: Columns, names: Sequence[Hashable], least: float
) -> None:
    """Name each column that depends on the independent ones before it, if any does."""
    found: list[tuple[Hashable, list[Hashable]]] = []
    dropped = []
    while True:
        # A column far from zero has fewer digits in which to differ from the others.
        digits = EPS * np.maximum.accumulate(np.abs(columns.centre / columns.spread)[members])
        dependent = np.flatnonzero(np.abs(triangle.diagonal()) < least + 100 * digits)
        if not len(dependent):
            break
        from scipy.linalg import qr_delete, solve_triangular

        k = int(dependent[0])
        weights = solve_triangular(triangle[:k, :k], triangle[:k, k])
        others = [names[j] for j in members[:k][np.abs(weights) > 1e-6] if j < columns.p]
        found.append((names[members[k]], others))
        dropped.append(int(members[k]))
        # Its rounding errors would otherwise pass for a direction that later columns lie in.
        triangle = qr_delete(np.eye(len(triangle)), triangle, k, which="col")[1][:-1]
        members = np.delete(members, k)
    if found:
        parts = [
            f"column {shown(name)} is a linear combination of {listing(others)}"
            for name, others in found[:_MOST_EXPLAINED]
        ]
        if rest := [name for name, _ in found[_MOST_EXPLAINED:]]:
            parts.append(f"{listing(rest, len(rest))} also depend on earlier columns")
        error = AliasedError("; ".join(parts))
        error.columns = dropped
        raise error


def with_pseudo_observations(loss: Loss, count: int) -> Loss:
    """Shrink the response towards its mean, so that no `count` columns separate it.

    That adds one pseudo-observation for each coefficient (Clogg et al. 1991).
    """
    share = count / loss.observations
    return replace(loss, y=(loss.y + share * (loss.weights @ loss.y)) / (1 + share))
