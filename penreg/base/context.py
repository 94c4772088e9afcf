"""What the results and the path of one call to `fit` share."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Matrix
from penreg.design.design import INTERCEPT, Design
from penreg.design.levels import level_codes
from penreg.errors import NotAvailableError, WarnOnce, warn
from penreg.estimation.estimator import Estimator
from penreg.inference.options import read_groups
from penreg.losses import Loss
from penreg.solvers.problem import Control
from penreg.tuning.folds import Fold, make_folds, require_whole_groups
from penreg.tuning.options import FitOptions
from penreg.tuning.units import Units, matched_sets


@dataclass(frozen=True, eq=False)
class FitContext:
    """The model, the options of `fit`, and the rows that are fitted.

    Attributes
    ----------
    warn_of_weights : Whatever depends on a guess at the meaning of the weights calls this.
    nobs, dropped : The numbers of rows that are fitted, and that have a missing value.
    index, rows : The labels of the rows, and the places among them of those that are fitted.
    """

    model: Any
    options: FitOptions
    warn_of_weights: WarnOnce
    nobs: int
    dropped: int
    index: pd.Index
    rows: Indices

    @property
    def control(self) -> Control:
        """The solver's options."""
        return self.options.control


@dataclass(frozen=True, eq=False)
class RegressionContext(FitContext):
    """The context of a regression. `whole_loss` covers the rows of no weight too.

    `aliased` has the columns that an unpenalized fit dropped.
    """

    has_rows: ClassVar[bool] = True

    design: Design
    regression: Estimator
    whole_loss: Loss
    aliased: tuple[int, ...] = field(default=(), kw_only=True)

    def changed(self, **options: Any) -> Self:
        """Return the context with other fields in its regression."""
        return replace(self, regression=replace(self.regression, **options))

    def new_folds(self, cv: Any) -> list[Fold]:
        """Return folds, whether or not the fit's own rule had any."""
        return replace(self, options=replace(self.options, lam="cv")).folds(cv)

    @property
    def intercept(self) -> bool:
        """Whether the coefficients begin with an intercept."""
        return self.regression.intercept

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
        design, rows = self.design, self.regression.rows
        if design.cv_groups is not None:
            return pd.factorize(design.cv_groups[rows])[0]
        if design.groups is not None:
            return level_codes(design.groups, design.group_levels)[rows]
        return None

    def units(self, groups: Indices | None = None) -> Units:
        """Return what folds, halves and resamples divide, unless it is to be these `groups`."""
        loss = self.regression.loss
        groups = self._groups if groups is None else groups
        cells = bool(np.any(loss.trials > 1)) and self.design.rows_per_cell == 1
        return Units(loss, matched_sets(loss) if groups is None else groups, cells)

    def clusters(self, groups: Any) -> Units:
        """Return the `units` that a user's ``groups=`` gives."""
        return self.units(read_groups(groups, self.design, self.regression.rows))

    def folds(self, cv: Any) -> list[Fold]:
        """Return the folds of the rows that are fitted, or none if the rule needs none."""
        if not self.options.cross_validates:
            return []
        estimator, units = self.regression, self.units()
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
        folds = make_folds(cv, units, estimator.X, estimator.rows, self.options.seed)
        if self._groups is not None:
            require_whole_groups(folds, self._groups)
        return folds

    @cached_property
    def labels(self) -> pd.Index:
        """The names of the coefficients, the intercept first."""
        return pd.Index([INTERCEPT] * self.intercept + self.design.names, tupleize_cols=False)

    @property
    def flat_labels(self) -> pd.Index:
        """The names of all the coefficients, output after output."""
        outputs = self.regression.loss.output_names
        return pd.MultiIndex.from_product([outputs, self.labels]) if outputs else self.labels


def labelled(loss: Loss, values: Matrix, index: pd.Index) -> Any:
    """Return a series, or a frame with a column for each output, from a row for each."""
    if names := loss.output_names:
        return pd.DataFrame(values.T, index=index, columns=list(names), copy=True)
    return pd.Series(values.ravel(), index=index, copy=True)
