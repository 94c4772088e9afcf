"""What the results and the path of one call to `fit` share."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Matrix, Vector
from penreg.design.design import INTERCEPT, Design
from penreg.estimation.estimator import Estimator
from penreg.estimation.fits import Fits
from penreg.estimation.relaxed import Relaxation
from penreg.solvers.problem import Control


@dataclass(frozen=True, eq=False)
class Setting:
    """The model, its data as fitted, and the solver's options. `y` covers all the design's rows."""

    model: Any
    design: Design
    estimator: Estimator
    control: Control
    y: Vector
    blend: float = 1.0

    @cached_property
    def labels(self) -> pd.Index:
        """The names of the coefficients, the intercept first."""
        return pd.Index(
            [INTERCEPT] * self.estimator.intercept + self.design.names, tupleize_cols=False
        )

    def coefficients(self, fits: Fits, positions: slice) -> Matrix:
        """Return all the coefficients, zeros included, by place on a path, output and column."""
        first, slopes = int(self.estimator.intercept), fits.slopes[positions]
        values = np.zeros((*slopes.shape[:2], first + len(self.design.names)))
        values[..., :first] = fits.intercepts[positions, :, None]
        values[..., first + fits.columns] = slopes
        return values

    def labelled(self, values: Matrix, index: pd.Index) -> Any:
        """Return a series, or a frame with a column for each output, from a row for each."""
        if names := self.estimator.loss.output_names:
            return pd.DataFrame(values.T, index=index, columns=list(names), copy=True)
        return pd.Series(values.ravel(), index=index, copy=True)

    def relaxed(self, fits: Fits) -> Fits:
        """Return the fits, blended with their refits if this is a relaxed fit."""
        if self.blend == 1:
            return fits
        return Relaxation(fits, self.design.names, self.control).blended(self.blend)
