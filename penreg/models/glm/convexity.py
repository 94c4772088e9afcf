"""Where a nonconvex path is still locally convex."""

import numpy as np

from penreg.arrays import Mask
from penreg.estimation.degrees_of_freedom import PathCurvature
from penreg.solvers.path_solution import PathSolution
from penreg.solvers.problem import Problem


def locally_convex(problem: Problem, path: PathSolution) -> Mask:
    """Mark the values of `lam` before the first at which the objective may be nonconvex.

    The test is on the columns that are active at that `lam` or the next, at the next one's fit,
    with the penalty's greatest concavity on each. It is the one that ncvreg reports.
    """
    marks, kind = np.ones(len(path.lams), dtype=bool), problem.penalty.kind
    if kind.convex:
        return marks
    curved = PathCurvature(problem, path)
    penalty, fits = curved.penalty, list(curved.betas(np.arange(len(marks))))
    for i, ((_, beta), (lam, following)) in enumerate(
        zip(fits, [*fits[1:], fits[-1]], strict=True)
    ):
        active = (beta != 0) | (following != 0) | curved.is_intercept
        diagonal = lam * penalty.l2 - kind.concavity(lam * penalty.l1)
        if problem.rescaled:
            # The rescaling knows only each row's own curvature, and ncvreg's test no more.
            curvature = problem.loss.own_curvature(curved.eta(following))
            hessian = curved.working_set(active).hessian(curvature, None)
            diagonal = diagonal[active] * hessian.diagonal()
        else:
            hessian, diagonal = curved.hessian(following, active), diagonal[active]
        if (
            np.linalg.eigvalsh(hessian + np.diag(diagonal)).min(initial=0.0)
            < -1e-10 * hessian.trace()
        ):
            marks[i:] = False
            break
    return marks
