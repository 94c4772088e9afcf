"""Stability selection on complementary halves (Shah and Samworth 2013)."""

import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from penreg.arrays import Indices
from penreg.errors import NoEstimateError, NotAvailableError, warn
from penreg.estimation.estimator import Estimator
from penreg.estimation.grid import Grid
from penreg.estimation.subsample import Subsample
from penreg.inference.resampling import Resampling, require_halves
from penreg.solvers.problem import Control
from penreg.tuning.units import Units


@dataclass(frozen=True, eq=False, repr=False)
class Stability:
    """How often each column is among the first to be selected in half of the rows.

    Attributes
    ----------
    frequency : pandas.Series
        The fraction of the halves that select each penalized column.
    selected : list
        The columns whose frequency reaches `threshold`, the most frequent first.
    threshold : float
        The frequency that makes a column stable.
    n_selected : int
        The most columns that a half selects.
    expected_false : float
        Meinshausen and Bühlmann's bound on the expected number of noise columns in `selected`. It
        assumes that all noise columns are equally likely to be selected.
    """

    frequency: pd.Series
    selected: list[Hashable]
    threshold: float
    n_selected: int
    expected_false: float

    def __repr__(self) -> str:
        return (
            f"<Stability: {len(self.selected):,} of {len(self.frequency):,} columns reach "
            f"{self.threshold:g}; at most {self.expected_false:.2g} expected to be noise>"
        )


def stability_selection(
    estimator: Estimator,
    control: Control,
    resampling: Resampling,
    *,
    units: Units,
    threshold: float,
    expected_false: float,
    n_selected: int | None,
) -> Stability:
    """Follow the path in each half until it has `n_selected` columns, or as the bound allows."""
    base, outputs = estimator.base, estimator.loss.outputs
    penalized = (base.allowed & ~base.free)[:-outputs:outputs]
    if estimator.penalty is None or not estimator.penalty.l1_share or not penalized.any():
        raise NotAvailableError("Stability selection needs a penalty that selects, as the lasso's.")
    require_halves(units)
    count = int(penalized.sum())
    if n_selected is None:
        n_selected = max(int(math.sqrt(expected_false * (2 * threshold - 1) * count) + 1e-9), 1)
    grid = Grid(max_selected=n_selected + int(base.free[:-outputs:outputs].sum()))

    def selection(part: Subsample) -> Indices | None:
        half = estimator.subset(part)
        try:
            fits = None if half.loss.degenerate() else half.fit(grid, control)
        except NoEstimateError:
            return None
        return None if fits is None else fits.columns[fits.slopes[-1].any(axis=0)]

    pairs = resampling.run(
        lambda rng: [selection(part) for part in units.halves(rng)], estimator.X.size
    )
    found = [columns for pair in pairs for columns in pair if columns is not None]
    if failed := 2 * len(pairs) - len(found):
        warn(f"{failed} of the {2 * len(pairs)} halves have no fit, and so select nothing.")
    counts = np.bincount(np.concatenate([*found, np.zeros(0, np.intp)]), minlength=len(penalized))
    names = pd.Index(estimator.names, tupleize_cols=False)
    frequency = pd.Series(counts / (2 * len(pairs)), index=names, name="frequency")[penalized]
    stable = frequency[frequency >= threshold].sort_values(ascending=False, kind="stable")
    bound = n_selected**2 / ((2 * threshold - 1) * count)
    return Stability(frequency, stable.index.to_list(), threshold, n_selected, bound)
