"""A SIMD vector of eight doubles or sixteen floats, for loops that would not vectorize well.

LLVM gives it whatever vector instructions the processor has.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from penreg.arrays import Matrix

LANES = 8


class _LanesType(types.Type):
    def __init__(self, number: Any, element: Any) -> None:
        self.number, self.vector = number, ir.VectorType(element, 64 * LANES // number.bitwidth)
        super().__init__(f"Lanes({number})")


_DOUBLES = _LanesType(types.float64, ir.DoubleType())
_FLOATS = _LanesType(types.float32, ir.FloatType())
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))


def _lanes_of(matrix: Any) -> _LanesType:
    return _FLOATS if matrix.dtype == types.float32 else _DOUBLES


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    array = context.make_array(kinds[0])(context, builder, values[0])
    places = [context.cast(builder, values[k], kinds[k], types.intp) for k in (1, 2)]
    cell = cgutils.get_item_pointer(context, builder, kinds[0], array, places)
    return builder.bitcast(cell, _lanes_of(kinds[0]).vector.as_pointer())


def _in_python(python: Callable[..., Any]) -> Callable[[Any], Any]:
    """Let an intrinsic also run as Python, on short arrays."""

    def attach(operation: Any) -> Any:
        operation.__class__ = type("Dual", (type(operation),), {"__call__": staticmethod(python)})
        return operation

    return attach


def _cells(matrix: Matrix, row: int, first: int) -> Any:
    return matrix[row, first : first + 8 * LANES // matrix.itemsize]


@_in_python(lambda: np.zeros(LANES))
@intrinsic
def zeros(typing: Any) -> Any:
    """Return eight doubles of zero."""
    return _DOUBLES(), lambda context, builder, signature, values: _DOUBLES.vector(None)


@_in_python(lambda: np.zeros(2 * LANES, np.float32))
@intrinsic
def float_zeros(typing: Any) -> Any:
    """Return sixteen floats of zero."""
    return _FLOATS(), lambda context, builder, signature, values: _FLOATS.vector(None)


@_in_python(lambda matrix, row, first: _cells(matrix, row, first).copy())
@intrinsic
def load(typing: Any, matrix: Any, row: Any, first: Any) -> Any:
    """Return the lanes from ``matrix[row, first]`` on, of a row-major matrix."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature.args, values), align=4)

    return _lanes_of(matrix)(matrix, row, first), emit


@_in_python(lambda matrix, row, first, lanes: np.copyto(_cells(matrix, row, first), lanes))
@intrinsic
def store(typing: Any, matrix: Any, row: Any, first: Any, lanes: Any) -> Any:
    """Set the lanes from ``matrix[row, first]`` on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[3], _address(context, builder, signature.args, values), align=4)

    return types.void(matrix, row, first, lanes), emit


def _spread(context: Any, builder: Any, lanes: _LanesType, kind: Any, value: Any) -> Any:
    """Broadcast a scalar to every lane; return lanes unchanged."""
    if kind == lanes:
        return value
    number, vector = context.cast(builder, value, kind, lanes.number), lanes.vector
    one = builder.insert_element(vector(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), vector.count)(None))


def _lanewise(build: Callable[..., Any]) -> Any:
    """Make an operation on three values, each lanes or a number, from what builds its code."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs, lanes = zip(signature.args, values, strict=True), signature.return_type
        return build(builder, *(_spread(context, builder, lanes, *pair) for pair in pairs))

    def typed(typing: Any, a: Any, b: Any, c: Any) -> Any:
        return (_FLOATS if _FLOATS in (a, b, c) else _DOUBLES)(a, b, c), emit

    return intrinsic(typed)


def _choose(builder: Any, relation: str, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(relation, a, b), a, b)


@_in_python(lambda total, multiple, lanes: total + multiple * lanes)
@_lanewise
def plus(builder: Any, total: Any, multiple: Any, lanes: Any) -> Any:
    """Return ``total + multiple·lanes``."""
    vector = total.type
    name = f"llvm.fmuladd.v{vector.count}f{64 * LANES // vector.count}"
    fused = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(vector, [vector] * 3), name
    )
    return builder.call(fused, [multiple, lanes, total])


@_in_python(lambda value, less, below: np.divide(value - less, below))
@_lanewise
def ratio(builder: Any, value: Any, less: Any, below: Any) -> Any:
    """Return ``(value − less) / below``."""
    return builder.fdiv(builder.fsub(value, less), below)


@_in_python(lambda value, low, high: np.fmin(np.fmax(value, low), high))
@_lanewise
def clip(builder: Any, value: Any, low: Any, high: Any) -> Any:
    """Return the value, kept between the two others."""
    return _choose(builder, "<", _choose(builder, ">", value, low), high)


@_in_python(lambda test, then, otherwise: np.where(test > 0, then, otherwise))
@_lanewise
def if_positive(builder: Any, test: Any, then: Any, otherwise: Any) -> Any:
    """Return the second value where the first is above zero, and elsewhere the third."""
    return builder.select(builder.fcmp_ordered(">", test, test.type(None)), then, otherwise)


@_in_python(np.sum)
@intrinsic
def total_of(typing: Any, lanes: Any) -> Any:
    """Return the sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (value,), count = values, lanes.vector.count
        while count := count // 2:
            kind = ir.VectorType(ir.IntType(32), count)
            halves = (kind(list(range(first, first + count))) for first in (0, count))
            value = builder.fadd(*(builder.shuffle_vector(value, value, one) for one in halves))
        return builder.extract_element(value, ir.IntType(32)(0))

    return lanes.number(lanes), emit


@_in_python(np.sqrt)
@intrinsic
def sqrt(typing: Any, lanes: Any) -> Any:
    """Return the square roots of eight doubles."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES.vector, [_DOUBLES.vector])
        root = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64")
        return builder.call(root, values)

    return _DOUBLES(lanes), emit


def aligned_zeros(shape: tuple[int, ...], dtype: Any = np.float64) -> Any:
    """Return an array that starts on a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, np.uint8)
    first = -memory.ctypes.data % 64
    return memory[first : first + size].view(dtype).reshape(shape)


def interleaved(vectors: Matrix) -> Matrix:
    """Return up to eight vectors as the columns of a table, each row of it one cache line."""
    table = aligned_zeros((vectors.shape[1], LANES))
    table[:, : len(vectors)] = vectors.T
    return table
