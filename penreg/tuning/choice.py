"""Choosing one fit from an estimator's path, and saying what deserves doubt."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Mask, Vector
from penreg.errors import ConvergenceWarning, listing, warn
from penreg.estimation.criteria import criterion
from penreg.estimation.fits import Fits
from penreg.solvers.problem import Control
from penreg.tuning.cross_validation import CrossValidation, one_standard_error_index, summarize
from penreg.tuning.folds import Fold, times_held_out
from penreg.tuning.measures import DEVIANCE, Measure
from penreg.tuning.scores import FoldScore, pool


@dataclass(frozen=True, eq=False)
class Selection:
    """A place on a path, and how it was chosen.

    Attributes
    ----------
    rule : The name of the rule, or None if `lam` was given.
    cut_short : Why the best fit might lie beyond those that were compared, if it might.
    unconverged_in_folds : The values of `lam` at which some fold did not converge.
    sigma : The error's standard deviation, as the rule "mdl" took it.
    """

    position: int
    rule: str | None = None
    cv: CrossValidation | None = None
    criterion: pd.Series | None = None
    notes: list[str] = field(default_factory=list)
    cut_short: str | None = None
    unconverged_in_folds: Vector = field(default_factory=lambda: np.zeros(0))
    sigma: float | None = None


def choose_by_criterion(rule: str, fits: Fits, ebic_gamma: float) -> Selection:
    """Choose the fit with the smallest information criterion."""
    values, note = criterion(rule, fits.candidates(), ebic_gamma)
    return choose_least(rule, values, fits.lams, fits.solution.stop_reason, [note] if note else [])


def choose_least(
    rule: str, values: Vector, lams: Vector, stop_reason: str | None, notes: list[str]
) -> Selection:
    """Choose by a criterion that a model has worked out."""
    best, cut_short = int(values.argmin()), None
    if best == len(lams) - 1:
        cut_short = stop_reason
    elif np.isinf(values[best + 1]):
        cut_short = "larger fits are too near saturation to compare"
    series = pd.Series(values, index=pd.Index(lams, name="lam"), name=rule)
    return Selection(best, rule, criterion=series, notes=notes, cut_short=cut_short)


def choose_by_scores(
    rule: str,
    scores: list[FoldScore],
    folds: list[Fold],
    lams: Vector,
    nonzero: Indices,
    stop_reason: str | None,
    index: pd.Index,
    rows: Indices,
    *,
    measure: Measure = DEVIANCE,
    over_folds: bool = True,
) -> Selection:
    """Choose by held-out errors that a model has worked out. The folds divide `rows`."""
    mean, se = pool(scores, over_folds, times_held_out(folds))
    choices = int(mean.argmin()), one_standard_error_index(mean, se)
    cv = summarize(
        (mean, se),
        {1.0: mean},
        folds,
        measure,
        lams=lams,
        choices=choices,
        nonzero=nonzero,
        index=index,
        rows=rows,
    )
    cut_short = None
    if choices[0] == len(mean) - 1:
        cut_short = stop_reason if len(mean) == len(lams) else "a fold's path ends there"
    return Selection(choices[rule == "cv1se"], rule, cv, cut_short=cut_short)


def warn_of_doubts(fits: Fits, choice: Selection | None, control: Control) -> None:
    """Apply `warn_of_choice` to an estimator's fits."""
    advice = ""
    if control.solver != "auto" and fits.loss.has_edges:
        advice = " If a fitted mean is on the edge of the possible ones, use solver='auto'."
    elif fits.lams[0] == 0:
        advice = " If that fails, look for a value that dwarfs the rest of its column."
    elif fits.problem.rescaled:
        advice = " If that fails, use convention='plain', which does not rescale the penalty."
    warn_of_choice(fits.lams, fits.solution.converged, choice, control, advice)


def warn_of_choice(
    lams: Vector, converged: Mask, choice: Selection | None, control: Control, advice: str = ""
) -> None:
    """Warn, once each, of fits that did not converge and of a choice at a path's forced end."""
    on_path = lams[~converged]
    in_folds = np.zeros(0) if choice is None else choice.unconverged_in_folds
    if (len(on_path) or len(in_folds)) and not control.stops_early:
        places = [f"at lam = {_rounded(on_path)}"] if len(on_path) else []
        if len(in_folds):
            places.append(f"at lam = {_rounded(in_folds)} in cross-validation folds")
        chosen = ""
        if choice is not None:
            among = "did not converge" if lams[choice.position] in on_path else "converged"
            chosen = f" The fit at the chosen lam, {lams[choice.position]:.4g}, {among}."
        warn(
            f"The solver did not reach tol={control.tol:g} {', and '.join(places)}.{chosen} Raise "
            f"max_iter (now {control.max_iter}), loosen tol, or stop the path sooner with "
            f"lam_min_ratio.{advice}",
            ConvergenceWarning,
        )
    if choice is not None and choice.cut_short and not choice.cut_short.startswith("capped"):
        warn(
            f"The best lam is the last that could be compared ({choice.cut_short}), so the choice "
            "is unreliable. Look at res.path, or use another rule or a penalty that shrinks more."
        )


def _rounded(lams: Vector) -> str:
    return listing([float(f"{lam:.4g}") for lam in sorted(lams, reverse=True)], 4)
