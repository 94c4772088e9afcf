"""A column that puts the rows in order of time."""

import pandas as pd

from penreg.design.rows import finite_numbers
from penreg.design.values import holds_dates
from penreg.errors import shown


def read_times(what: str, column: pd.Series) -> pd.Index:
    """Return numbers, dates, durations or periods as an index that can be sorted and compared."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    if not isinstance(column.dtype, pd.PeriodDtype) and column.dtype.kind not in "Mm":
        known = column.dropna().astype(object)
        if not (len(known) and column.dtype.kind == "O" and holds_dates(known)):
            numbers = finite_numbers(what, column)
            exact = column.dtype.kind in "iu" and column.notna().all()
            return pd.Index(column.to_numpy("int64") if exact else numbers)
        if isinstance(known.iloc[0], str):
            raise ValueError(
                f"{what} holds dates as text, such as {shown(known.iloc[0])}, whose order of day "
                "and month is a guess. Convert it with pd.to_datetime(..., format=...)."
            )
    times = pd.Index(column.astype(object).where(column.notna(), pd.NaT).to_list())
    return pd.DatetimeIndex(times) if times.dtype == object else times
