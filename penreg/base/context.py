"""What the results and the path of one call to `fit` share."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Matrix
from penreg.design.design import INTERCEPT, Design
from penreg.design.levels import level_codes
from penreg.errors import NotAvailableError, WarnOnce, warn
from penreg.estimation.estimator import Estimator
from penreg.estimation.fits import Fits
from penreg.estimation.relaxed import relaxed
from penreg.losses import Loss
from penreg.solvers.problem import Control
from penreg.tuning.folds import Fold, make_folds, require_whole_groups
from penreg.tuning.tuner import FitOptions
from penreg.tuning.units import Units, matched_sets


@dataclass(frozen=True, eq=False)
class RegressionContext:
    """The model, its data as fitted, and the options of `fit`.

    `whole_loss` covers all the design's rows, those of no weight too. Whatever depends on a
    guess at the meaning of the weights calls `warn_of_weights`.
    """

    has_rows: ClassVar[bool] = True

    model: Any
    design: Design
    estimator: Estimator
    options: FitOptions
    whole_loss: Loss
    warn_of_weights: WarnOnce = field(default_factory=WarnOnce)
    blend: float = 1.0

    @property
    def control(self) -> Control:
        """The solver's options."""
        return self.options.control

    @property
    def nobs(self) -> int:
        """The number of rows fitted."""
        return len(self.estimator.rows)

    @property
    def idle(self) -> int:
        """The number of complete rows that have no weight."""
        return len(self.design.index) - self.nobs

    @property
    def has_offset(self) -> bool:
        """Whether any row has an offset."""
        return bool(self.design.offset.any())

    def require_rows(self, what: str) -> None:
        """Refuse what a fit on partitions cannot do."""
        if not self.has_rows:
            raise NotAvailableError(
                f"{what} cannot run on Dask partitions. Use the default inference, or fit rows "
                "that are in memory."
            )

    @cached_property
    def _groups(self) -> Indices | None:
        """The groups that must stay whole: those of `cv_groups`, or of the random effects."""
        design, rows = self.design, self.estimator.rows
        if design.cv_groups is not None:
            return pd.factorize(design.cv_groups[rows])[0]
        if design.groups is not None:
            return level_codes(design.groups, design.group_levels)[rows]
        return None

    def units(self, groups: Indices | None = None) -> Units:
        """Return what folds, halves and resamples divide, unless it is to be these `groups`."""
        loss = self.estimator.loss
        groups = self._groups if groups is None else groups
        cells = bool(np.any(loss.trials > 1)) and self.design.rows_per_cell == 1
        return Units(loss, matched_sets(loss) if groups is None else groups, cells)

    def folds(self, cv: Any, seed: Any) -> list[Fold]:
        """Return the folds of the rows that are fitted."""
        estimator, units = self.estimator, self.units()
        if self.design.folds is not None:
            cv = self.design.folds[estimator.rows]
        if not isinstance(cv, Integral):
            # A table has a row for each cell and value of the response.
            counted = units.groups is None and len(units) >= 5 * len(estimator.rows)
            if counted and self.design.rows_per_cell <= max(2, units.loss.outputs):
                warn(
                    "These folds hold out whole cells of a frequency table, which can hide even "
                    "strong effects. Give cv= a number of folds, which divide the cells' counts."
                )
            units = Units(units.loss, self._groups)
        elif units.groups is None:
            self.warn_of_weights()
        folds = make_folds(cv, units, estimator.X, estimator.rows, seed)
        if self._groups is not None:
            require_whole_groups(folds, self._groups)
        return folds

    @cached_property
    def labels(self) -> pd.Index:
        """The names of the coefficients, the intercept first."""
        return pd.Index(
            [INTERCEPT] * self.estimator.intercept + self.design.names, tupleize_cols=False
        )

    @property
    def flat_labels(self) -> pd.Index:
        """The names of all the coefficients, output after output."""
        outputs = self.estimator.loss.output_names
        return pd.MultiIndex.from_product([outputs, self.labels]) if outputs else self.labels

    @property
    def constant_columns(self) -> list[Hashable]:
        """The names of the columns that do not vary."""
        constant = np.flatnonzero(~self.estimator.columns.usable[:-1])
        return [*(self.design.names[j] for j in constant), *self.design.empty]

    def coefficients(self, fits: Fits, positions: slice) -> Matrix:
        """Return all the coefficients, zeros included, by place on a path, output and column."""
        first, slopes = int(self.estimator.intercept), fits.slopes[positions]
        values = np.zeros((*slopes.shape[:2], first + len(self.design.names)))
        values[..., :first] = fits.intercepts[positions, :, None]
        values[..., first + fits.columns] = slopes
        return values

    def relaxed(self, fits: Fits) -> Fits:
        """Return the fits, blended with their refits if this is a relaxed fit."""
        return relaxed(fits, self.blend, self.design.names, self.control)


def labelled(loss: Loss, values: Matrix, index: pd.Index) -> Any:
    """Return a series, or a frame with a column for each output, from a row for each."""
    if names := loss.output_names:
        return pd.DataFrame(values.T, index=index, columns=list(names), copy=True)
    return pd.Series(values.ravel(), index=index, copy=True)
