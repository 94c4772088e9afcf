"""The cross-validation curve and its two choices of `lam`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Vector
from penreg.errors import warn
from penreg.tuning.folds import Fold, fold_labels, times_held_out
from penreg.tuning.measures import Measure
from penreg.tuning.scores import FoldScore, pool

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """The cross-validation behind a tuned fit.

    Attributes
    ----------
    table : pandas.DataFrame
        Indexed by ``lam``: the held-out score's ``mean`` and standard error ``se``, and the number
        of ``nonzero`` coefficients in the fit to all the rows.
    lam_min : float
        The `lam` with the best score.
    lam_1se : float
        The largest `lam` whose score is within one standard error of the best.
    folds : pandas.Series
        The fold that held each row out. Pass it as ``cv=`` to use the same folds again. It is
        missing where the folds divide the counts of a row.
    measure : str
        The name of the score.
    n_folds : int
        The number of folds.
    by_blend : pandas.DataFrame
        The mean score by `lam`, with a column for each blend of a relaxed fit. `table` is for the
        blend that was chosen.
    """

    table: pd.DataFrame
    lam_min: float
    lam_1se: float
    folds: pd.Series
    measure: str
    n_folds: int
    by_blend: pd.DataFrame

    def __repr__(self) -> str:
        return (
            f"<CrossValidation: {self.n_folds} folds, {self.measure}, "
            f"lam_min={self.lam_min:.4g}, lam_1se={self.lam_1se:.4g}>"
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the held-out score with one standard error, and mark the two choices.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from penreg.report.plots import tuning

        marks = {"lam_min": self.lam_min, "lam_1se": self.lam_1se}
        return tuning.curve(ax, self.table, self.measure, marks)


def one_standard_error_index(mean: Vector, se: Vector) -> int:
    """Return the strongest penalty whose error is within one SE of the best."""
    best = mean.argmin()
    return int(np.flatnonzero(mean <= mean[best] + np.nan_to_num(se[best]))[0])


Curve = tuple[Vector, Vector]


def curve(
    scores: list[FoldScore | None],
    folds: list[Fold],
    measure: Measure,
    over_folds: bool,
    *,
    quiet: bool,
) -> Curve:
    """Return the mean score and its standard error, from the folds that could be scored."""
    scored = [score for score in scores if score is not None]
    if len(scored) < len(scores):
        lack = "hold one class only" if measure.name == "auc" else "have no pair to compare"
        problem = f"{len(scores) - len(scored)} of the {len(scores)} folds {lack}"
        if len(scored) < 2:
            raise ValueError(f"{problem}, so they have no {measure.title}. Use measure='deviance'.")
        if not quiet:
            warn(f"{problem}, and are left out of the {measure.title}. Use fewer folds.")
    mean, se = pool(scored, over_folds, times_held_out(folds))
    if (lost := np.isinf(mean).sum()) and not quiet:
        problem = (
            f"At {lost} of the {len(mean)} lams, a held-out row gets an impossible or infinite mean"
        )
        advice = "Use the log link, or choose lam by 'aic' or 'bic'."
        if lost == len(mean):
            raise ValueError(f"{problem}. {advice}")
        warn(f"{problem}, so those cannot be chosen. {advice}")
    return mean, se


def best_blends(curves: list[Curve], measure: Measure) -> tuple[tuple[int, int], tuple[int, int]]:
    """Return the curve and the place of the best score, and of the one-standard-error choice.

    The curves come in order of increasing blend. The larger `lam` is preferred, and then the
    larger blend, which shrinks more.
    """
    errors, ses = np.full((2, max(len(mean) for mean, _ in curves), len(curves)), np.inf)
    for k, (mean, se) in enumerate(reversed(curves)):
        errors[: len(mean), k], ses[: len(mean), k] = -mean if measure.maximize else mean, se
    errors, ses = errors.ravel(), ses.ravel()
    best, within = (
        divmod(int(k), len(curves))
        for k in (errors.argmin(), one_standard_error_index(errors, ses))
    )
    return (len(curves) - 1 - best[1], best[0]), (len(curves) - 1 - within[1], within[0])


def summarize(
    chosen: Curve,
    means: dict[float, Vector],
    folds: list[Fold],
    measure: Measure,
    *,
    lams: Vector,
    choices: tuple[int, int],
    nonzero: Indices,
    index: pd.Index,
    rows: Indices,
) -> CrossValidation:
    """Return what users see. The folds divide `rows`, which are places in `index`."""
    mean, se = chosen
    by_blend = pd.DataFrame({blend: pd.Series(one) for blend, one in means.items()})
    by_blend.columns.name = "blend"
    by_lam = pd.Index(lams[: len(mean)], name="lam")
    return CrossValidation(
        table=pd.DataFrame({"mean": mean, "se": se, "nonzero": nonzero[: len(mean)]}, index=by_lam),
        lam_min=float(lams[choices[0]]),
        lam_1se=float(lams[choices[1]]),
        folds=fold_labels(folds, index, rows),
        measure=measure.name,
        n_folds=len(folds),
        by_blend=by_blend.set_axis(pd.Index(lams[: len(by_blend)], name="lam")),
    )
