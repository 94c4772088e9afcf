"""Where MIST starts at each `lam`."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from penreg.arrays import Vector
from penreg.errors import NoEstimateError
from penreg.estimation.unpenalized import solve_unpenalized
from penreg.solvers.algorithms import MIST
from penreg.solvers.alternatives.stepping import Start
from penreg.solvers.path import PathSolver
from penreg.solvers.path_solution import PathSolution
from penreg.solvers.problem import Control, Problem


def start_of(problem: Problem, names: Sequence[Hashable], control: Control) -> Start | None:
    """Return the start as a function of `lam`, or None if it is the solution before."""
    if not isinstance(control.algorithm, MIST) or control.algorithm.start == "path":
        return None

    def whole(solution: PathSolution) -> Vector:
        beta = np.zeros(len(problem.allowed))
        beta[solution.columns] = solution.betas[0]
        return beta

    kind, penalty = control.algorithm.start, problem.penalty
    if kind == "zero":
        null = whole(PathSolver(problem, Control()).null_path())
        return lambda lam: null
    try:
        mle = whole(solve_unpenalized(problem, names, Control()))
    except NoEstimateError as error:
        raise NoEstimateError(
            f"start={kind!r} needs the unpenalized fit, which does not exist: {error}. Use "
            "start='path' or 'zero'."
        ) from None

    def one_step(lam: float) -> Vector:
        tangent = replace(
            problem, penalty=penalty.tangent(penalty.slopes(mle, lam) / lam, penalty.l2)
        )
        return whole(PathSolver(tangent, Control()).run(np.array([lam]), stop_when_saturated=False))

    return one_step if kind == "one_step" else lambda lam: mle
