"""Checks of the options that methods of inference share."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Indices
from penreg.checks import (
    MOST_REPETITIONS,
    check_choice,
    check_count,
    check_flag,
    check_number,
    check_seed,
)
from penreg.design.design import Design
from penreg.errors import shown, warn
from penreg.estimation.estimator import Estimator
from penreg.inference.noise import COV_TYPES, Assumptions
from penreg.inference.resampling import Resampling
from penreg.losses import Cox, Loss
from penreg.losses.robust import RobustLoss
from penreg.parallel import check_jobs
from penreg.tuning.folds import make_folds
from penreg.tuning.options import FitOptions
from penreg.tuning.select import Selection, select
from penreg.tuning.units import Units

NOISE_OPTIONS = ["cov_type", "groups", "sigma", "use_t"]
RUN_OPTIONS = ["seed", "n_jobs", "progress"]
# A half of the data only selects, so a coarser search does as well.
_SPLIT_LAMS, _SPLIT_FOLDS = 30, 5


def read_groups(given: Any, design: Design, rows: Indices) -> Indices | None:
    """Return the cluster of each of the design's `rows`, numbered from zero."""
    if given is None:
        return None
    what, labels = design.side("groups", given)
    labels = labels.iloc[rows]
    codes = pd.factorize(labels)[0]
    if (codes < 0).any():
        raise ValueError(
            f"{what} is missing in row {shown(labels.index[codes.argmin()])}, which was fitted. "
            "Fill it in, or drop such rows before the fit."
        )
    if not codes.any():
        raise ValueError(f"{what} has one value only. Clusters must be at least two.")
    return codes


def read_sigma(sigma: Any, loss: Loss) -> float | None:
    """Return the user's σ, if the model can have one."""
    if sigma is not None and isinstance(loss, Cox | RobustLoss):
        what = "A Cox model" if isinstance(loss, Cox) else f"The {loss.name} family"
        raise ValueError(f"{what} has no sigma. For robust errors, use cov_type='HC0'.")
    return None if sigma is None else check_number("sigma", sigma, 0)


def read_assumptions(
    options: dict[str, Any], design: Design, rows: Indices, loss: Loss
) -> Assumptions:
    """Return what `options` say of the errors."""
    groups = read_groups(options.get("groups"), design, rows)
    sigma, use_t = read_sigma(options.get("sigma"), loss), options.get("use_t")
    cov_type = options.get("cov_type")
    if cov_type is None:
        clustered = "CR2" if loss.outputs == 1 else "cluster"
        cov_type = (
            clustered if groups is not None else "HC0" if loss.needs_sandwich else "nonrobust"
        )
    spellings = {name.lower(): name for name in COV_TYPES}
    cov_type = check_choice("cov_type", spellings.get(str(cov_type).lower(), cov_type), COV_TYPES)
    if cov_type in ("cluster", "CR2") and groups is None:
        raise ValueError(
            f"cov_type={cov_type!r} needs groups=, a column name or a label for each row."
        )
    if cov_type == "CR2" and loss.outputs > 1:
        raise ValueError("CR2 is for one linear predictor. Use cov_type='cluster'.")
    if cov_type not in ("cluster", "CR2") and groups is not None:
        raise ValueError(f"groups= gives clustered errors. Drop cov_type={cov_type!r}.")
    if sigma is not None and cov_type != "nonrobust":
        raise ValueError(f"cov_type={cov_type!r} takes the variances from the data. Drop sigma=.")
    if cov_type in ("HC1", "HC2", "HC3") and not loss.quadratic:
        warn(
            f"{cov_type} is for linear models, so this is HC0, which is also what statsmodels' GLM "
            "gives. Write cov_type='HC0'."
        )
        cov_type = "HC0"
    use_t = None if use_t is None else check_flag("use_t", use_t)
    return Assumptions(cov_type, groups, sigma, use_t)


def read_resampling(options: dict[str, Any], count: str, default: int, least: int) -> Resampling:
    """Return how to repeat; `count` names the option that says how often."""
    progress = options.get("progress")
    return Resampling(
        check_count(count, options.get(count, default), least, MOST_REPETITIONS),
        check_seed(options.get("seed", 0)),
        check_jobs(options.get("n_jobs")),
        None if progress is None else check_flag("progress", progress),
    )


def select_in_half(
    selection: Selection,
    options: FitOptions,
    half: Any,
    regression: Estimator,
    units: Units,
    rng: np.random.Generator,
) -> Selection:
    """Apply a selection's rule to a `half` of the data, which has the rows of `regression`."""
    grid = replace(options.grid, count=min(options.grid.count, _SPLIT_LAMS))
    options = replace(options.nested(), grid=grid, lam=selection.rule or selection.lam)
    folds = (
        make_folds(_SPLIT_FOLDS, units, regression.X, regression.rows, rng)
        if options.cross_validates
        else []
    )
    return select(half, options, folds, warns=False)
