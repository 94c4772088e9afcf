"""What the options of `fit` and `fit_path` stand for, checked."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

from penreg.checks import check_choice, check_count, check_flag, check_number, check_seed
from penreg.estimation.estimator import Estimator
from penreg.estimation.grid import Grid
from penreg.losses.robust import RobustLoss
from penreg.parallel import check_jobs
from penreg.solvers.algorithms import ALGORITHMS, Algorithm
from penreg.solvers.problem import Control
from penreg.tuning.options import FitOptions


def read_options(
    given: Mapping[str, Any], lam: float | str, solvers: Collection[str]
) -> FitOptions:
    """Check the shared options. Those that a model does not offer get neutral values."""
    solver, progress = given.get("solver", "auto"), given["progress"]
    name = check_choice("solver", solver.name if isinstance(solver, Algorithm) else solver, solvers)
    control = Control(
        check_number("tol", given.get("tol", Control.tol), 0),
        check_count("max_iter", given.get("max_iter", Control.max_iter), 1),
        solver=name,
    )
    if name in ALGORITHMS:
        algorithm = solver if isinstance(solver, Algorithm) else ALGORITHMS[name]()
        control = replace(control, algorithm=algorithm)
    spacing = given.get("lams"), given.get("n_lams", 1), given.get("lam_min_ratio")
    return FitOptions(
        control,
        Grid.checked(*spacing, given.get("max_selected")),
        lam,
        given.get("measure", "deviance"),
        check_number("ebic_gamma", given.get("ebic_gamma", 1.0), 0, ends="[)"),
        check_seed(given.get("seed", 0)),
        check_jobs(given.get("n_jobs")),
        None if progress is None else check_flag("progress", progress),
    )


def _check_algorithm(estimator: Estimator, name: str) -> None:
    loss, problem = estimator.loss, estimator.base
    penalty, lacks = problem.penalty, None
    if penalty.groups is not None or estimator.hierarchy is not None:
        lacks = "takes no grouped penalty"
    elif loss.nuisance_df or isinstance(loss, RobustLoss):
        lacks = f"is not for the {loss.name} family"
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


def check_solver(estimator: Estimator, options: FitOptions) -> None:
    """Refuse what the solver cannot do."""
    control = options.control
    if control.algorithm is not None:
        _check_algorithm(estimator, control.solver)
    if control.solver != "cvxpy":
        return
    if not estimator.problem.convex:
        raise ValueError(
            "solver='cvxpy' needs a convex objective, which this penalty or convention lacks. Use "
            "solver='auto', and res.cross_check() to test the solution in cvxpy."
        )
    if options.grid.max_selected is not None:
        raise ValueError("max_selected needs solver='auto'.")


def read_counts(option: str, given: Any, most: int) -> list[int] | None:
    """Return a number, or several to choose among, in increasing order."""
    if given is None:
        return None
    several = isinstance(given, Iterable) and not isinstance(given, str)
    counts = sorted({check_count(option, one, 1, most) for one in (given if several else [given])})
    if not counts:
        raise ValueError(f"{option} is empty. Give a number, or a range such as range(1, 5).")
    return counts
