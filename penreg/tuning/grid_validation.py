"""The cross-validation of options other than `lam`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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

        marks = {"best": self.best, "within 1 SE": self.within_1se}
        return tuning.curve(ax, self.table, self.measure, marks)
