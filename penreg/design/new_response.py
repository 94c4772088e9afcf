"""The response and the weights of new rows."""

from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Vector
from penreg.design.design import Design
from penreg.design.levels import level_codes
from penreg.design.response import Response, read_response
from penreg.design.rows import aligned, checked_weights, side_column
from penreg.design.table import Table, as_frame, is_frame
from penreg.design.values import plain
from penreg.errors import listing


def new_response(
    design: Design, data: Any, endog: Any, index: pd.Index, classes: tuple[Any, ...]
) -> tuple[Indices, Response]:
    """Return the rows that have a response, and that response. `classes` are coded 0, 1, ..."""
    fitted = design.response
    if endog is None:
        frame = design.encoder.response_columns(data)
    else:
        frame = aligned(endog, index, "The response", labelled=hasattr(data, "iloc"))
    if frame.shape[1] != fitted.width:
        raise ValueError(f"The response must have {fitted.width} column(s), as it had in the fit.")
    rows = np.flatnonzero(frame.notna().all(axis=1).to_numpy())
    if not len(rows):
        raise ValueError(f"The response {fitted.name!r} is missing in every new row.")
    columns = [(part, frame.iloc[rows, k]) for k, part in enumerate(fitted.parts)]
    if not classes or fitted.width > 1:
        return rows, read_response(fitted.name, columns)
    codes = level_codes(values := plain(columns[0][1]), classes).astype(float)
    if unknown := values[codes < 0].unique().tolist():
        raise ValueError(
            f"The response {fitted.name!r} has {listing(unknown)}, but the fit saw only "
            f"{listing(classes)}. Recode it."
        )
    return rows, Response(fitted.name, codes, index[rows], fitted.parts)


def new_weights(design: Design, data: Any, given: Any, index: pd.Index) -> Vector:
    """Return what stands for the model's ``weights=`` on new rows, with NaN where missing."""
    option = design.encoder.weights_option
    if given is None and option is None:
        return np.ones(len(index))
    table = Table(as_frame(data)) if is_frame(data) else None
    if given is None and (option is True or table is None):
        raise ValueError(
            "The model's weights are precisions or trials, so new rows need theirs too: weights=."
        )
    if given is None and table is not None and option not in table:
        raise ValueError(
            f"The data has no column {option!r}, which held the model's weights. Add it, or pass "
            "weights= a value for each row."
        )
    given = option if given is None else given
    return checked_weights(
        *side_column("weights", given, table, index, labelled=hasattr(data, "iloc"))
    )
