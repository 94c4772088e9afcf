"""The scaled lasso, whose `lam` is proportional to the residual SD and needs no tuning."""

from dataclasses import replace

import numpy as np

from penreg.arrays import Mask, Vector
from penreg.estimation.grid import with_steps
from penreg.inference.coefficients import beta_at, eta_of
from penreg.penalties import Lasso
from penreg.solvers.column_penalty import ColumnPenalty
from penreg.solvers.path import PathSolver
from penreg.solvers.problem import Control, Problem

# The search ends when lam falls by less than this fraction, or is this near to zero.
_CONVERGED, _NOISELESS = 0.02, 1e-7


def noise_threshold(n_false: float, count: int) -> float:
    """Return the z that about `n_false` of `count` standard normal scores exceed in size."""
    from scipy.special import ndtri

    return float(-ndtri(min(n_false / max(count, 1), 0.1) / 2))


def scaled_lasso(problem: Problem, free: Mask, threshold: float, most: int) -> Vector:
    """Return the fit at which `lam` is `threshold` standard deviations of a column's score.

    The allowed columns that are not `free` share one penalty on the unit-variance scale. The
    search stops early rather than select more than `most` of them.
    """
    levels = np.where(free, 0.0, problem.columns.norms)
    problem = replace(problem, penalty=ColumnPenalty(Lasso(), levels, 0 * levels), rescaled=False)
    solver, loss = PathSolver(problem, Control()), problem.loss
    beta, lam = beta_at(problem, solver.null_path(), 0), solver.largest_lam()
    least, most = _NOISELESS * lam, most + int((free & problem.allowed)[:-1].sum())
    while lam > least:
        residual = loss.residual(eta_of(problem, beta))
        wanted = max(threshold * float(np.sqrt((residual**2 / loss.copies).sum())), least)
        if wanted > (1 - _CONVERGED) * lam:
            break
        steps = with_steps(np.array([wanted]), lam, None)
        path = solver.run(steps, stop_when_saturated=True, max_selected=most)
        if len(path.lams):
            beta, lam = beta_at(problem, path, -1), wanted
        if path.stop_reason:
            break
    return beta
