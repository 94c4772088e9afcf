"""The degrees of freedom of a fit: the trace of its hat matrix on the selected columns."""

import numpy as np

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.solvers.path_solution import PathSolution
from penreg.solvers.problem import Problem


def degrees_of_freedom(problem: Problem, path: PathSolution, positions: Indices) -> Vector:
    """Return the degrees of freedom, the intercept included, at some places on a path.

    Without a ridge part that is the number of nonzero coefficients. With one, a direction of
    curvature e, in units of its ridge, counts e/(e + 1).
    """
    columns, loss = problem.columns, problem.loss
    slopes = path.columns < columns.p
    counts = np.count_nonzero(path.betas[positions][:, slopes], axis=1) + float(columns.intercept)
    if not problem.penalty.l2[path.columns].any():
        return counts
    members = np.append(path.columns[slopes], np.full(int(columns.intercept), columns.p))
    block, l2 = columns.take(members), problem.penalty.l2[members]
    whole = None
    if loss.quadratic and len(members) <= columns.n:
        whole = columns.gram(members, loss.weights)
    in_block = np.searchsorted(members, path.columns)
    last, spectrum = np.zeros(0, dtype=bool), np.zeros(0)
    for place, i in enumerate(positions):
        beta = np.zeros(len(members))
        beta[in_block] = path.betas[i]
        active = (beta != 0) | (members == columns.p)
        free = l2[active] == 0
        if path.lams[i] == 0 or free.all():
            continue
        if not (loss.quadratic and np.array_equal(active, last)):
            if whole is not None:
                spectrum = _from_gram(whole[np.ix_(active, active)], l2[active], free)
            else:
                rows = block[active] * np.sqrt(loss.curvature(problem.offset + beta @ block))
                ridge = l2[active] * ((rows**2).sum(axis=1) if problem.rescaled else 1.0)
                tall = len(rows) <= columns.n
                spectrum = (
                    _from_gram(rows @ rows.T, ridge, free)
                    if tall
                    else _from_rows(rows, ridge, free)
                )
            last, spectrum = active, np.maximum(spectrum, 0)
        counts[place] = free.sum() + (spectrum / (spectrum + path.lams[i])).sum()
    return counts


def _from_gram(gram: Matrix, ridge: Vector, free: Mask) -> Vector:
    """Return the curvatures of the penalized columns, once the free ones are projected out."""
    cross = gram[np.ix_(free, ~free)]
    rest = (
        gram[np.ix_(~free, ~free)]
        - cross.T @ np.linalg.lstsq(gram[np.ix_(free, free)], cross, rcond=None)[0]
    )
    roots = np.sqrt(ridge[~free])
    return np.linalg.eigvalsh(rest / np.outer(roots, roots))


def _from_rows(rows: Matrix, ridge: Vector, free: Mask) -> Vector:
    """Return the same from n by n products, for more columns than rows."""
    basis = np.linalg.qr(rows[free].T)[0]
    rest = rows[~free] / np.sqrt(ridge[~free])[:, None]
    rest -= rest @ basis @ basis.T
    return np.asarray(np.linalg.eigvalsh(rest.T @ rest), dtype=float)
