"""The cross-validation behind a fit, as users see it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from penreg.base.context import FitContext
from penreg.errors import NotAvailableError
from penreg.estimation.fitted_path import FittedPath
from penreg.report.plots import tuning
from penreg.report.plots.axes import Axes
from penreg.saving.codec import record
from penreg.tuning.folds import fold_labels
from penreg.tuning.scores import Curve
from penreg.tuning.select import Selection


@dataclass(frozen=True, eq=False, repr=False)
class _Validation:
    """`_predictions` makes the out-of-fold predictions; in a file, it is they or None."""

    _predictions: Any = field(default=None, kw_only=True)

    @property
    def predictions(self) -> Any:
        """What `predict` gives for each row in the fit that held it out, at the chosen values.

        A Cox model's hazards are relative to the mean row. A row that several folds hold out gets
        their mean linear predictor. The choice saw these rows, so they flatter it a little.
        """
        if self._predictions is None:
            raise NotAvailableError("The results were saved without rows. Save with rows=True.")
        return self._predictions() if callable(self._predictions) else self._predictions.copy()


@record("cross_validation")
@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation(_Validation):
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
    _curves: pd.DataFrame | None = None

    def __repr__(self) -> str:
        return (
            f"<CrossValidation: {self.n_folds} folds, {self.measure}, "
            f"lam_min={self.lam_min:.4g}, lam_1se={self.lam_1se:.4g}>"
        )

    def to_frame(self) -> pd.DataFrame:
        """Return every curve in long form.

        Returns
        -------
        pandas.DataFrame
            ``lam``, ``mean``, ``se`` and ``nonzero``, after a column for each thing that was tuned
            with `lam`: a parameter of the penalty, ``blend`` or ``n_components``.
        """
        return self.table.reset_index() if self._curves is None else self._curves.copy()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the held-out score with one standard error, and mark the two choices.

        If a parameter of the penalty was tuned, each of its values has a curve. It draws on the
        matplotlib axes `ax`, or on a new figure, and returns the axes.
        """
        marks, curves = {"lam_min": self.lam_min, "lam_1se": self.lam_1se}, self.to_frame()
        tuned = set(curves.columns) - {"lam", "mean", "se", "nonzero", "blend", "n_components"}
        return tuning.curve(ax, self.table, self.measure, marks, curves if tuned else None)


@record("grid_validation")
@dataclass(frozen=True, eq=False, repr=False)
class GridValidation(_Validation):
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

    def to_frame(self) -> pd.DataFrame:
        """Return `table` in long form, with the values that were tried as columns."""
        return self.table.reset_index()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the held-out score with one standard error, and mark the two choices.

        It draws on the matplotlib axes `ax`, or on a new figure, and returns the axes.
        """
        marks = {"best": self.best, "within 1 SE": self.within_1se}
        return tuning.curve(ax, self.table, self.measure, marks)


def by_lam(fits: FittedPath, values: Any) -> pd.Series:
    """Label the values of a path's first fits, and keep those that a rule may choose."""
    eligible = np.flatnonzero(fits.eligible[: len(values)])
    return pd.Series(values[eligible], pd.Index(fits.lams[eligible], name="lam"))


def _table(fits: FittedPath, curve: Curve) -> pd.DataFrame:
    columns = curve._asdict() | {"nonzero": fits.nonzero[: len(curve.mean)]}
    return pd.DataFrame({name: by_lam(fits, values) for name, values in columns.items()})


def curves_of(selection: Selection) -> pd.DataFrame:
    """Return the curves of all a selection's paths, in long form."""
    frames = []
    for fits, curve in zip(selection.paths, selection.curves, strict=True):
        frames.append(frame := _table(fits, curve).reset_index())
        if len(selection.paths) > 1:
            frame.insert(0, *fits.label)
    return pd.concat([one for one in frames if len(one)], ignore_index=True)


def cross_validation_of(selection: Selection, context: FitContext) -> CrossValidation:
    """Label the curves of a selection."""
    fits, curves = selection.fits, selection.all_curves
    if curves is None and len(selection.paths) > 1:
        curves = curves_of(selection)
    blends = {
        path.blend: by_lam(path, curve.mean)
        for path, curve in zip(selection.paths, selection.curves, strict=True)
        if path is fits or not selection.estimator.nested_paths
    }
    lams = max(blends.values(), key=len).index
    longest = fits if selection.estimator.nested_paths else max(selection.paths, key=len)
    return CrossValidation(
        table=_table(fits, selection.curves[selection.which]),
        _curves=curves,
        lam_min=float(longest.lams[selection.best]),
        lam_1se=float(longest.lams[selection.within_1se]),
        folds=fold_labels(selection.folds, context.index, context.rows),
        measure=selection.estimator.measure.name,
        n_folds=len(selection.folds),
        by_blend=pd.DataFrame(blends, lams).rename_axis(columns="blend"),
    )
