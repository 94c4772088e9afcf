"""The same problem, solved again in cvxpy."""

from dataclasses import dataclass, replace

import numpy as np

from penreg.estimation.fits import Fits
from penreg.inference.coefficients import beta_at, eta_of
from penreg.losses import NegativeBinomial
from penreg.solvers.alternatives.cvxpy_solver import ConvexProblem
from penreg.solvers.matrix.working_set import WorkingSet


@dataclass(frozen=True)
class CrossCheck:
    """How a fit compares with cvxpy's solution of the same problem.

    Attributes
    ----------
    objective, cvxpy_objective : float
        The objective at each solution.
    objective_gap : float
        The first less the second. It is not above rounding error if the fit is optimal.
    coefficient_gap : float
        The largest difference in a standardized coefficient. It can be large where the solution is
        not unique, as with identical columns.
    tangent : bool
        True if the problem is not convex, and the weighted lasso that is tangent to it at the fit
        was solved instead. Agreement then shows that the fit is stationary.
        A negative binomial's θ is held at its estimate in any case.
    """

    objective: float
    cvxpy_objective: float
    objective_gap: float
    coefficient_gap: float
    tangent: bool


def cross_check(fits: Fits, position: int) -> CrossCheck:
    """Solve the problem at one place on a path in cvxpy, and compare."""
    problem, path = fits.problem, fits.solution.at(np.array([position]))
    lam, ours = float(path.lams[0]), beta_at(problem, path, 0)
    if isinstance(problem.loss, NegativeBinomial):
        problem = replace(problem, loss=problem.loss.fixed_at(eta_of(problem, ours)))
    convex = ConvexProblem(problem)
    ours, rescale = ours[convex.members], np.ones(len(convex.members))
    if problem.rescaled:
        working = WorkingSet(problem.columns, problem.loss.outputs)
        working.add(convex.members)
        rescale = working.squares(problem.loss.own_curvature(problem.offset + working.times(ours)))
    level, ridge = convex.penalty.slopes(ours, lam, rescale), lam * convex.penalty.l2 * rescale
    theirs, _ = convex.solve(level, ridge, convex.bounds(lam, 1e-7))
    tangent = convex.penalty.tangent(level, ridge)
    own, other = (
        convex.loss_and_score(beta)[0] + tangent.value(beta, 1.0) for beta in (ours, theirs)
    )
    both = replace(path.followed_by(path), columns=convex.members, betas=np.array([ours, theirs]))
    pair = replace(fits, solution=both)
    gap = np.abs(np.diff(pair.slopes, axis=0) * problem.columns.spread[pair.columns]).max(
        initial=0.0
    )
    return CrossCheck(own, other, own - other, float(gap), not problem.convex and lam > 0)
