"""What the options of `fit` and `fit_path` stand for, checked."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from penreg.base.context import RegressionContext
from penreg.checks import check_choice, check_count, check_flag, check_number
from penreg.errors import warn
from penreg.estimation.estimator import Estimator
from penreg.estimation.fits import Fits
from penreg.estimation.grid import Grid
from penreg.progress import Progress
from penreg.solvers.algorithms import ALGORITHMS, Algorithm
from penreg.solvers.problem import Control
from penreg.tuning.choice import warn_of_doubts

GRID_OPTIONS = ["lams", "n_lams", "lam_min_ratio"]
SOLVER_OPTIONS = ["solver", "tol", "max_iter", "progress"]
PATH_OPTIONS = [*GRID_OPTIONS, "max_selected", *SOLVER_OPTIONS]


def read_control(
    solver: str,
    tol: float,
    max_iter: int,
    progress: bool | None,
    solvers: Collection[str] = ("auto", "cvxpy"),
) -> Control:
    """Return the solver's options."""
    check_choice("solver", solver, solvers)
    if progress is not None:
        check_flag("progress", progress)
    return Control(check_number("tol", tol, 0), check_count("max_iter", max_iter, 1), solver=solver)


def read_algorithm(
    solver: Any, tol: float, max_iter: int, progress: bool | None, solvers: Collection[str]
) -> Control:
    """Return the options of a model whose `solvers` include algorithms, by name or as objects."""
    name = solver.name if isinstance(solver, Algorithm) else solver
    control = read_control(name, tol, max_iter, progress, solvers)
    if name not in ALGORITHMS:
        return control
    return replace(
        control, algorithm=solver if isinstance(solver, Algorithm) else ALGORITHMS[name]()
    )


def _check_algorithm(estimator: Estimator, name: str) -> None:
    loss, problem = estimator.loss, estimator.base
    penalty, lacks = problem.penalty, None
    if penalty.groups is not None:
        lacks = "takes no grouped penalty"
    elif name == "mist":
        if problem.rescaled:
            raise ValueError(
                "solver='mist' minimizes an objective, and ncvreg's convention has none for this "
                "family. Give the model convention='plain', or use solver='auto'."
            )
    elif not penalty.kind.convex or penalty.l2.any() or penalty.bounds is not None:
        lacks = "is for the lasso and the adaptive lasso, without bounds"
    elif name == "lpgp" and (loss.outputs > 1 or not loss.quadratic):
        lacks = "is for one Gaussian response; 'glp' has the other families"
    elif loss.outputs > 1 or loss.coupled:
        lacks = "is not for Cox models or several outputs"
    if lacks:
        raise ValueError(f"solver={name!r} {lacks}. Use solver='auto'.")


def check_solver(estimator: Estimator, control: Control, grid: Grid) -> None:
    """Refuse what the solver cannot do."""
    if control.algorithm is not None:
        _check_algorithm(estimator, control.solver)
    if control.solver != "cvxpy":
        return
    if not estimator.problem.convex:
        raise ValueError(
            "solver='cvxpy' needs a convex objective, which this penalty or convention lacks. Use "
            "solver='auto', and res.cross_check() to test the solution in cvxpy."
        )
    if grid.max_selected is not None:
        raise ValueError("max_selected needs solver='auto'.")


def read_blends(relax: Any, cross_validated: bool) -> list[float]:
    """Return the blends to try, in increasing order."""
    if isinstance(relax, bool | np.bool_):
        relax = np.linspace(0, 1, 5) if relax else 1
    blends = sorted(
        {check_number("relax", one, 0, 1, ends="[]") for one in np.ravel(relax).tolist()}
    )
    if len(blends) != 1 and not (blends and cross_validated):
        raise ValueError("Only cross-validation chooses among blends. Give one, such as relax=0.5.")
    return blends


def read_counts(option: str, given: Any, most: int) -> list[int] | None:
    """Return a number, or several to choose among, in increasing order."""
    if given is None:
        return None
    several = isinstance(given, Iterable) and not isinstance(given, str)
    counts = sorted({check_count(option, one, 1, most) for one in (given if several else [given])})
    if not counts:
        raise ValueError(f"{option} is empty. Give a number, or a range such as range(1, 5).")
    return counts


def whole_path(context: RegressionContext, progress: bool | None) -> Fits:
    """Solve along the context's grid, and warn of what was not solved."""
    grid, control = context.options.grid, context.control
    with Progress(grid.count, progress, "penreg") as bar:
        fits = context.estimator.fit(grid, control, bar.tick)
    warn_of_doubts(fits, None, control)
    if grid.lams is not None and len(fits) < len(grid.lams) and grid.max_selected is None:
        warn(
            f"The path has {len(fits)} of the {len(grid.lams)} lams ({fits.solution.stop_reason})."
        )
    return fits
