"""The cross-validation behind a fit, as users see it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Vector
from penreg.base.context import FitContext
from penreg.estimation.fitted_path import FittedPath
from penreg.report.plots import tuning
from penreg.report.plots.axes import Axes
from penreg.saving.codec import record
from penreg.tuning.folds import fold_labels
from penreg.tuning.select import Selection


@record("cross_validation")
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

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the held-out score with one standard error, and mark the two choices.

        It draws on the matplotlib axes `ax`, or on a new figure, and returns the axes.
        """
        marks = {"lam_min": self.lam_min, "lam_1se": self.lam_1se}
        return tuning.curve(ax, self.table, self.measure, marks)


@record("grid_validation")
@dataclass(frozen=True, eq=False, repr=False)
class GridValidation:
    """The cross-validation behind a stepwise fit or a nonlocal prior.

    Attributes
    ----------
    table : pandas.DataFrame
        Indexed by the values tried, the strictest first: the held-out score's ``mean`` and
        standard error ``se``, and the mean number of ``nonzero`` coefficients in the folds.
    best : float or tuple
        The values with the best score; of equals, the strictest.
    within_1se : float or tuple
        Of those within one standard error of the best, the values that select least.
    folds : pandas.Series
        The fold that held each row out. Pass it as ``cv=`` to use the same folds again.
    measure : str
        The name of the score.
    n_folds : int
        The number of folds.
    """

    table: pd.DataFrame
    best: Any
    within_1se: Any
    folds: pd.Series
    measure: str
    n_folds: int

    def __repr__(self) -> str:
        return f"<GridValidation: {self.n_folds} folds, {self.measure}, best={self.best}>"

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the held-out score with one standard error, and mark the two choices.

        It draws on the matplotlib axes `ax`, or on a new figure, and returns the axes.
        """
        marks = {"best": self.best, "within 1 SE": self.within_1se}
        return tuning.curve(ax, self.table, self.measure, marks)


def by_lam(fits: FittedPath, values: Vector) -> pd.Series:
    """Label the values of a path's first fits, and keep those that a rule may choose."""
    eligible = np.flatnonzero(fits.eligible[: len(values)])
    return pd.Series(values[eligible], pd.Index(fits.lams[eligible], name="lam"))


def cross_validation_of(selection: Selection, context: FitContext) -> CrossValidation:
    """Label the curves of a selection."""
    fits, (mean, se) = selection.fits, selection.curves[selection.which]
    columns = {"mean": mean, "se": se, "nonzero": fits.nonzero[: len(mean)]}
    blends = {
        path.blend: by_lam(path, curve.mean)
        for path, curve in zip(selection.paths, selection.curves, strict=True)
        if path is fits or not selection.estimator.nested_paths
    }
    lams = max(blends.values(), key=len).index
    longest = fits if selection.estimator.nested_paths else max(selection.paths, key=len)
    return CrossValidation(
        table=pd.DataFrame({name: by_lam(fits, values) for name, values in columns.items()}),
        lam_min=float(longest.lams[selection.best]),
        lam_1se=float(longest.lams[selection.within_1se]),
        folds=fold_labels(selection.folds, context.index, context.rows),
        measure=selection.estimator.measure.name,
        n_folds=len(selection.folds),
        by_blend=pd.DataFrame(blends, lams).rename_axis(columns="blend"),
    )
