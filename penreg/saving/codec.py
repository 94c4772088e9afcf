"""Values as JSON, with their arrays set aside. Only the types named here are ever built.

Anything but null, a boolean, a finite number, text or a list is an object ``{"type": ..., ...}``.
"""

import dataclasses
import datetime
import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from penreg.design.coding import Block, Coding
from penreg.design.factors import Factor
from penreg.design.from_arrays import ArrayEncoder
from penreg.design.from_formula import FormulaEncoder
from penreg.design.grouping_factors import GroupingFactor
from penreg.design.imputation import Imputation
from penreg.design.random_terms import RandomCoding
from penreg.design.sparse import is_sparse
from penreg.design.variables import Variable
from penreg.penalties import BUILT_IN, BY_NAME
from penreg.saving.migrations import FORMER_TAGS

Record = TypeVar("Record", bound=type)
# The tags and the fields of records are part of the format, and never change. Class names may.
RECORDS: dict[str, Any] = {
    "array_encoder": ArrayEncoder,
    "formula_encoder": FormulaEncoder,
    "random_coding": RandomCoding,
    "coding": Coding,
    "coding_block": Block,
    "variable": Variable,
    "factor": Factor,
    "imputation": Imputation,
    "grouping_factor": GroupingFactor,
    **{f"penalty_{name}": BY_NAME[name] for name in BUILT_IN},
}
# Each kind of single value that is stored as text: its type, how to write it and how to read it.
_TEXTS: dict[str, tuple[type, Callable[[Any], str], Callable[[str], Any]]] = {
    "float": (float, repr, float),
    "decimal": (Decimal, str, Decimal),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "date": (datetime.date, datetime.date.isoformat, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.isoformat, datetime.time.fromisoformat),
}


def record(tag: str) -> Callable[[Record], Record]:
    """Let a dataclass or a named tuple be saved, under a tag."""

    def add(kind: Record) -> Record:
        RECORDS[tag] = kind
        return kind

    return add


class Writer:
    """Encodes values, and collects their `arrays`."""

    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []

    def encode(self, value: Any) -> Any:
        """Return what JSON can hold."""
        if (
            isinstance(value, np.generic)
            and value.dtype.kind in "biufU"
            and value.dtype != np.longdouble
        ):
            value = value.item()
        if value is None or isinstance(value, bool | int | str):
            return value
        if isinstance(value, float) and math.isfinite(value):
            return value
        if isinstance(value, list):
            return [self.encode(one) for one in value]
        kind, *parts = self._parts(value)
        return {"type": kind, "parts": [self.encode(part) for part in parts]}

    def _parts(self, value: Any) -> tuple[Any, ...]:
        if name := next((tag for tag, kind in RECORDS.items() if kind is type(value)), None):
            names = getattr(value, "_fields", None) or [
                one.name for one in dataclasses.fields(value)
            ]
            return "record", name, {field: getattr(value, field) for field in names}
        if isinstance(value, dict):
            return "dict", list(value), list(value.values())
        if isinstance(value, tuple | frozenset):
            return "tuple" if isinstance(value, tuple) else "frozenset", list(value)
        if isinstance(value, np.ndarray | np.longdouble):
            return self._array_parts(np.asarray(value))
        if is_sparse(value):
            rows = value.tocsr()
            return "sparse", rows.data, rows.indices, rows.indptr, rows.shape
        return _pandas_parts(value) or _text_parts(value)

    def _array_parts(self, array: np.ndarray) -> tuple[Any, ...]:
        if array.dtype == np.longdouble and array.dtype != np.float64:
            # Its bytes differ from machine to machine. Two doubles hold it on any.
            high = array.astype(np.float64)
            return "long", high, np.asarray(array - high, dtype=np.float64)
        if array.dtype.kind not in "biufMm":
            return "objects", array.ravel().tolist(), array.shape
        self.arrays.append(array)
        return "array", len(self.arrays) - 1


def _pandas_parts(value: Any) -> tuple[Any, ...]:
    if isinstance(value, pd.DataFrame):
        kinds = set(value.dtypes)
        if len(kinds) == 1 and isinstance(kind := kinds.pop(), np.dtype) and kind.kind in "biuf":
            return "matrix", value.to_numpy(), value.index, value.columns
        return "frame", [_values(one) for _, one in value.items()], value.index, value.columns
    if isinstance(value, pd.Series):
        return "series", _values(value), value.index, value.name
    if isinstance(value, pd.MultiIndex):
        return "levels", [value.get_level_values(k) for k in range(value.nlevels)]
    if isinstance(value, pd.RangeIndex):
        return "range", value.start, value.stop, value.step, value.name
    if isinstance(value, pd.Index):
        zone = getattr(value, "tz", None)
        if zone is not None:
            return "zoned", value.tz_convert(None), str(zone)
        return "index", value.to_numpy(), str(value.dtype), value.name
    if value is pd.NaT or value is pd.NA:
        return ("missing",)
    if isinstance(value, datetime.datetime | datetime.timedelta | np.datetime64 | np.timedelta64):
        return "first", pd.Index([value])
    if isinstance(value, pd.Period):
        return "period", value.ordinal, value.freqstr
    if isinstance(value, pd.Interval):
        return "interval", value.left, value.right, value.closed
    return ()


def _values(column: pd.Series) -> pd.Index:
    return pd.Index(column.array, dtype=column.dtype, tupleize_cols=False)


def _text_parts(value: Any) -> tuple[str, str]:
    for kind, (python_type, write, _) in _TEXTS.items():
        if isinstance(value, python_type):
            return kind, write(value)
    raise TypeError(
        f"A {type(value).__name__} cannot be saved. Use numbers, text or dates for names and "
        "levels, or pickle the results."
    )


def _index(values: np.ndarray, dtype: str, name: Any) -> pd.Index:
    # Text is left to the pandas that reads it, whose default type for it differs between versions.
    plain = dtype == "object" or values.dtype != object
    if plain:
        return pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False)
    return pd.Index(values.tolist(), name=name, tupleize_cols=False)


def _objects(values: list[Any], shape: tuple[int, ...]) -> np.ndarray:
    return np.fromiter(values, dtype=object, count=len(values)).reshape(shape)


def _sparse(values: Any, columns: Any, pointers: Any, shape: tuple[int, int]) -> Any:
    from scipy import sparse

    matrix = sparse.csr_array((values, columns, pointers), shape=shape)
    matrix.check_format(full_check=True)
    return matrix


def _series(values: pd.Index, index: pd.Index, name: Any) -> pd.Series:
    return pd.Series(values.array, index, dtype=values.dtype, name=name)


def _frame(columns: list[pd.Index], index: pd.Index, names: pd.Index) -> pd.DataFrame:
    plain = {k: _series(values, pd.RangeIndex(len(index)), k) for k, values in enumerate(columns)}
    return pd.DataFrame(plain, pd.RangeIndex(len(index))).set_axis(index).set_axis(names, axis=1)


_BUILDERS: dict[str, Callable[..., Any]] = {
    **{kind: read for kind, (_, _, read) in _TEXTS.items()},
    "record": lambda name, fields: RECORDS[FORMER_TAGS.get(name) or name](**fields),
    "dict": lambda keys, values: dict(zip(keys, values, strict=True)),
    "tuple": tuple,
    "frozenset": frozenset,
    "long": lambda high, low: high.astype(np.longdouble) + low,
    "objects": _objects,
    "sparse": _sparse,
    "matrix": pd.DataFrame,
    "frame": _frame,
    "series": _series,
    "levels": pd.MultiIndex.from_arrays,
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "zoned": lambda times, zone: times.tz_localize("UTC").tz_convert(zone),
    "index": _index,
    "missing": lambda: np.nan,
    "first": lambda index: index[0],
    "period": lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    "interval": pd.Interval,
}


def decode(value: Any, arrays: list[np.ndarray]) -> Any:
    """Return the value that `Writer.encode` was given."""
    if isinstance(value, list):
        return [decode(one, arrays) for one in value]
    if not isinstance(value, dict):
        return value
    parts = decode(value["parts"], arrays)
    return arrays[parts[0]] if value["type"] == "array" else _BUILDERS[value["type"]](*parts)
