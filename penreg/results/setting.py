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
from penreg.solvers.problem import Control


@dataclass(frozen=True, eq=False)
class Setting:
    """The model, its data as fitted, and the solver's options. `y` covers all the design's rows."""

    model: Any
    design: Design
    estimator: Estimator
    control: Control
    y: Vector

    @cached_property
    def labels(self) -> pd.Index:
        """The names of the coefficients, the intercept first."""
        return pd.Index(
            [INTERCEPT] * self.design.intercept + self.design.names, tupleize_cols=False
        )

    def coefficients(self, fits: Fits, positions: slice) -> Matrix:
        """Return all the coefficients, zeros included, at some places on a path."""
        first, slopes = int(self.design.intercept), fits.slopes[positions]
        values = np.zeros((len(slopes), first + len(self.design.names)))
        values[:, :first] = fits.intercepts[positions, None]
        values[:, first + fits.columns] = slopes
        return values
