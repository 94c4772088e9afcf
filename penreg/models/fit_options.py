"""Checks of the options of `fit` and `fit_path`."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from penreg.checks import check_choice, check_count, check_flag, check_number
from penreg.estimation.estimator import Estimator
from penreg.estimation.grid import Grid
from penreg.results.setting import Setting
from penreg.solvers.problem import Control
from penreg.tuning.folds import Fold, is_labels, make_folds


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


def check_solver(estimator: Estimator, control: Control, grid: Grid) -> None:
    """Refuse what cvxpy cannot do."""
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


def read_folds(cv: Any, setting: Setting, seed: Any) -> list[Fold]:
    """Return the folds of the rows that are fitted."""
    estimator = setting.estimator
    labels = cv if setting.design.folds is None else setting.design.folds
    if is_labels(labels):
        labels = pd.Series(labels).to_numpy()[estimator.rows]
    return make_folds(labels, estimator.loss, estimator.X, estimator.rows, seed)
