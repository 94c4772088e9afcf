"""R's functions of numbers, where NumPy's or patsy's give another value."""

import math
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from penreg.design.arithmetic import Combined
from penreg.design.categorical import AsFactor
from penreg.design.limits import check_range_size
from penreg.design.text import as_text


def log(x: Any, base: float | None = None) -> Any:
    """R's ``log``, which is exact at the powers of the bases 2 and 10."""
    if base is None:
        return np.log(x)
    if np.ndim(base) == 0 and base in (2, 10):
        return np.log2(x) if base == 2 else np.log10(x)
    return np.log(x) / np.log(base)


def round_to(x: Any, digits: Any = 0, *, ndigits: Any = None) -> Any:
    """R's ``round``: to the nearer of the two candidates as doubles, or else to the even one."""
    digits = digits if ndigits is None else ndigits
    if np.ndim(digits):
        raise ValueError("digits must be one number")
    digits = math.floor(min(max(digits, -308), 308) + 0.5)
    if np.ndim(x) == 0 and digits == 0:
        return round(x) if np.isfinite(x) else x
    if np.asarray(x).dtype.kind != "f" or digits == 0:
        return np.round(x, digits)
    size, unit = np.abs(x), 10.0**digits
    count = np.floor(size * unit)
    low, high = count / unit, np.ceil(size * unit) / unit
    down = (size - low < high - size) | ((size - low == high - size) & (count % 2 == 0))
    # A double has no digits beyond the fifteenth to round.
    return np.sign(x) * np.where(size * unit < 1e15, np.where(down, low, high), size)


def _extreme(values: tuple[Any, ...], function: np.ufunc) -> Any:
    if any(np.asarray(value).dtype.kind in "OU" for value in values):
        raise ValueError("it takes numbers or dates, not text or a factor")
    return reduce(function, [np.ravel(x) if np.shape(x)[1:] == (1,) else x for x in values])


def pmin(*values: Any, na_rm: bool = False) -> Any:
    """R's ``pmin``."""
    return _extreme(values, np.fmin if na_rm else np.minimum)


def pmax(*values: Any, na_rm: bool = False) -> Any:
    """R's ``pmax``."""
    return _extreme(values, np.fmax if na_rm else np.maximum)


def combine(*values: Any) -> Combined:
    """R's ``c``, which joins vectors, and makes all of them text if any is."""
    flat = [one for value in values for one in (value if np.ndim(value) else [value])]
    flat = [one for one in flat if one is not None]
    if any(isinstance(one, str) for one in flat):
        return Combined(one if pd.isna(one) else as_text(one) for one in flat)
    return Combined(flat)


def sequence(first: Any, last: Any) -> Combined:
    """R's ``first:last``, which counts down if `last` is less."""
    if np.ndim(first) or np.ndim(last):
        raise ValueError("a range a:b takes two numbers. For a product inside a call, write a * b")
    check_range_size(abs(last - first) + 1)
    # A last value that falls short by rounding alone is reached.
    steps = np.arange(int(abs(last - first) + np.finfo(np.float32).eps) + 1)
    start = first if first % 1 else int(first)
    return Combined((start + (steps if first <= last else -steps)).tolist())


def bounded_range(*ends: int) -> range:
    """Python's ``range``, within the limit of R's."""
    values = range(*ends)
    check_range_size((values.stop - values.start) // values.step)
    return values


class Scale:
    """R's ``scale``, which divides by the root mean square with n − 1 in the denominator."""

    def memorize_chunk(self, x: Any, center: Any = True, scale: Any = True) -> None:
        """Learn what is not given."""
        x = np.asarray(x, dtype=float)
        for name, given in (("center", center), ("scale", scale)):
            if np.size(given) != math.prod(x.shape[1:]) and not isinstance(given, bool):
                raise ValueError(f"{name} must be TRUE, FALSE or a number for each column")
        self.centre = np.asarray(x.mean(axis=0) if center is True else center, dtype=float)
        spread = np.sqrt(np.sum((x - self.centre) ** 2, axis=0) / max(len(x) - 1, 1))
        self.spread = np.asarray(spread if scale is True else 1 if scale is False else scale, float)

    def memorize_finish(self) -> None:
        """End the learning, as patsy's protocol asks."""

    def transform(self, x: Any, center: Any = True, scale: Any = True) -> Any:
        """Centre and scale."""
        values = (np.asarray(x, dtype=float) - self.centre) / self.spread
        return pd.Series(values) if isinstance(x, pd.Series) else values


class DatesAsNumbers:
    """R's numbers for dates: days since 1970, or seconds if the training rows have times of day."""

    seconds = False

    def memorize_chunk(self, x: Any) -> None:
        """Choose the unit."""
        if (elapsed := _elapsed(x)) is None:
            return
        whole_days = bool((elapsed.dropna() == elapsed.dropna().dt.floor("D")).all())
        if not whole_days and pd.api.types.infer_dtype(x).startswith("timedelta"):
            raise ValueError(
                "R picks the unit of a duration that is not whole days from its size. Choose "
                "one, as in I(duration / pd.Timedelta(days=1))"
            )
        self.seconds = not whole_days or getattr(x.dtype, "tz", None) is not None

    def memorize_finish(self) -> None:
        """End the learning, as patsy's protocol asks."""

    def transform(self, x: Any) -> Any:
        """Return dates and durations as numbers, and anything else as it is."""
        elapsed = _elapsed(x)
        return x if elapsed is None else elapsed / np.timedelta64(1, "s" if self.seconds else "D")


def _elapsed(x: Any) -> pd.Series | None:
    """Return durations, or the time since 1970 of dates; None for other values."""
    if isinstance(x, AsFactor) or np.ndim(x) != 1:
        return None
    kind = pd.api.types.infer_dtype(x)
    if kind.startswith("timedelta"):
        return pd.to_timedelta(pd.Series(x))
    if kind == "period":
        raise ValueError("it has periods. Convert them to dates with .dt.to_timestamp()")
    if not kind.startswith("date"):
        return None
    return pd.to_datetime(pd.Series(x), utc=True).dt.tz_localize(None) - np.datetime64(0, "s")
