"""The checks of a Cox model's assumption of proportional hazards."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from penreg.base.refitted import Refitted
from penreg.errors import listing, shown, warn
from penreg.inference.proportional_hazards import Schoenfeld, transformed_times
from penreg.losses import Cox
from penreg.report.plots import diagnostics
from penreg.report.plots.axes import Axes


class CoxDiagnostics(Refitted):
    """The part of a Cox model's results that needs the event times."""

    @property
    def _cox(self) -> Cox:
        assert isinstance(self._loss, Cox)
        return self._loss

    @property
    def schoenfeld_residuals(self) -> pd.DataFrame:
        """Each selected column at each event, less its mean in the risk set; NaN if censored."""
        whole, chosen = self._context.regression, np.flatnonzero(self._slopes[0])
        found = Schoenfeld(self._cox, self._fitted_eta, whole.columns.take(chosen))
        table = np.full((len(whole.rows), len(chosen)), np.nan)
        table[self._cox.sets.events] = found.residuals.T * whole.columns.scale[chosen]
        names = [self._design.names[j] for j in chosen]
        return pd.DataFrame(table, index=self._design.index[whole.rows], columns=names)

    @cached_property
    def _schoenfeld(self) -> Schoenfeld:
        columns, _, eta = self._refitted
        return Schoenfeld(self._cox, eta, self._context.regression.columns.take(columns))

    def test_proportional_hazards(
        self, transform: Any = "km", *, terms: bool = True
    ) -> pd.DataFrame:
        """Test that the effects of the selected columns do not change with time, as cox.zph does.

        This is Grambsch and Therneau's (1994) score test, in the unpenalized fit on those columns.

        Parameters
        ----------
        transform : {"km", "rank", "identity", "log"} or function, default "km"
            The scale of time along which a linear change is looked for. "km" is one minus the
            Kaplan-Meier curve, which a few late times cannot dominate.
        terms : bool, default True
            Test a term's selected columns together, or else each alone.

        Returns
        -------
        pandas.DataFrame
            The χ² ``statistic``, its ``df`` and ``pvalue``, for each term and then ``GLOBAL``.
        """
        times = transformed_times(self._cox, transform)
        self._context.warn_of_weights()
        if not self._cox.repeats and not 0.5 <= (mean := float(self._cox.prior.mean())) <= 2:
            warn(
                f"The test takes weights for counts, as cox.zph does. Their mean is {mean:.3g}. "
                "Divide sampling weights by their mean."
            )
        return self._schoenfeld.tests(times, self._tested(terms))

    def plot_schoenfeld(
        self, column: Hashable | None = None, ax: Axes | None = None, *, transform: Any = "km"
    ) -> Axes:
        """Draw a column's scaled Schoenfeld residuals, whose mean is its coefficient at each time.

        Under proportional hazards, their means follow the level line of the unpenalized estimate.

        Parameters
        ----------
        column : str, optional
            A selected column; by default the one with the strongest evidence of a change.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        transform
            As in `test_proportional_hazards`. The axis is labelled with the times themselves.

        Returns
        -------
        matplotlib.axes.Axes
        """
        times, (columns, beta, _) = transformed_times(self._cox, transform), self._refitted
        found = self._schoenfeld
        names, sets = [self._design.names[j] for j in columns], self._cox.sets
        if column is None:
            each = found.tests(times, {str(k): np.array([k]) for k in range(len(names))})
            column = names[int(each["statistic"].fillna(0).to_numpy().argmax())]
        if column not in names:
            raise ValueError(f"{shown(column)} is not a selected column. Use {listing(names)}.")
        k = names.index(column)
        scale = self._context.regression.columns.scale[columns[k]]
        events = pd.DataFrame(
            {
                "time": sets.times[sets.event_times],
                "place": times[sets.event_times],
                "value": (beta[k] + found.scaled()[k]) / scale,
                "weight": self._cox.mass[sets.events],
                "copies": self._cox.copies[sets.events],
            }
        )
        return diagnostics.schoenfeld(ax, events, beta[k] / scale, column)
