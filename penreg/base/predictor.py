"""Linear predictors on the training rows or on new ones, for any model."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Matrix
from penreg.checks import check_choice
from penreg.design.design import Design
from penreg.errors import NotAvailableError


def linear_predictor(
    design: Design, linear: Callable[[Any], Matrix], data: Any, offset: Any, unseen: str
) -> tuple[pd.Index, Matrix]:
    """Return the rows' index, and ``linear(matrix)`` plus the offset; NaN in incomplete rows."""
    check_choice("unseen", unseen, ["raise", "nan", "average"])
    if data is None:
        if not len(design.index):
            raise NotAvailableError(
                "These results have no rows to predict. Pass some: predict(data)."
            )
        if offset is not None:
            raise ValueError(
                "offset= is for new rows. Pass them as well: predict(data, offset=...)."
            )
        return design.index, linear(design.matrix) + design.offset
    new = design.encoder.encode(data, offset, unseen)
    if new.offset.shape[:-1] != design.offset.shape[:-1]:
        raise ValueError("The offset must have the columns that it had in the fit.")
    complete = linear(new.matrix) + new.offset
    eta = np.full((*complete.shape[:-1], len(new.index)), np.nan)
    eta[..., new.rows] = complete
    return new.index, eta
