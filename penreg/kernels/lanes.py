"""A SIMD vector of eight doubles, for loops that the compiler would not vectorize well.

LLVM gives it whatever vector instructions the processor has.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from penreg.arrays import Matrix

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):
    pass


_LANES = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    array = context.make_array(kinds[0])(context, builder, values[0])
    places = [context.cast(builder, values[k], kinds[k], types.intp) for k in (1, 2)]
    cell = cgutils.get_item_pointer(context, builder, kinds[0], array, places)
    return builder.bitcast(cell, _VECTOR.as_pointer())


@intrinsic
def zeros(typing: Any) -> Any:
    """Return eight zeros."""
    return _LANES(), lambda context, builder, signature, values: _VECTOR(None)


@intrinsic
def load(typing: Any, matrix: Any, row: Any, first: Any) -> Any:
    """Return ``matrix[row, first : first + 8]``, of a row-major matrix of doubles."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature.args, values), align=8)

    return _LANES(matrix, row, first), emit


@intrinsic
def store(typing: Any, matrix: Any, row: Any, first: Any, lanes: Any) -> Any:
    """Set ``matrix[row, first : first + 8]``."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[3], _address(context, builder, signature.args, values), align=8)

    return types.void(matrix, row, first, lanes), emit


def _spread(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Broadcast a scalar to every lane; return lanes unchanged."""
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float64)
    one = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), LANES)(None))


def _lanewise(build: Callable[..., Any]) -> Any:
    """Make an operation on three values, each lanes or a number, from what builds its code."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return build(builder, *(_spread(context, builder, *pair) for pair in pairs))

    return intrinsic(lambda typing, a, b, c: (_LANES(a, b, c), emit))


def _choose(builder: Any, relation: str, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(relation, a, b), a, b)


@_lanewise
def plus(builder: Any, total: Any, multiple: Any, lanes: Any) -> Any:
    """Return ``total + multiple·lanes``."""
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
    fused = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f64")
    return builder.call(fused, [multiple, lanes, total])


@_lanewise
def ratio(builder: Any, value: Any, less: Any, below: Any) -> Any:
    """Return ``(value − less) / below``."""
    return builder.fdiv(builder.fsub(value, less), below)


@_lanewise
def clip(builder: Any, value: Any, low: Any, high: Any) -> Any:
    """Return the value, kept between the two others."""
    return _choose(builder, "<", _choose(builder, ">", value, low), high)


@_lanewise
def if_positive(builder: Any, test: Any, then: Any, otherwise: Any) -> Any:
    """Return the second value where the first is above zero, and elsewhere the third."""
    return builder.select(builder.fcmp_ordered(">", test, _VECTOR(None)), then, otherwise)


def interleaved(vectors: Matrix) -> Matrix:
    """Return up to eight vectors as the columns of a table, each row of it one cache line."""
    length = vectors.shape[1]
    store = np.zeros((length + 1) * LANES)
    first = -store.ctypes.data // 8 % LANES
    table = store[first : first + length * LANES].reshape(length, LANES)
    table[:, : len(vectors)] = vectors.T
    return table
