"""Eight doubles as one value, for loops that the compiler would not keep in vector registers.

LLVM gives it whatever vector instructions the processor has.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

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


@intrinsic
def plus(typing: Any, total: Any, multiple: Any, lanes: Any) -> Any:
    """Return ``total + multiple·lanes``."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        number = context.cast(builder, values[1], signature.args[1], types.float64)
        one = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
        every = builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), LANES)(None))
        fused = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(_VECTOR, [_VECTOR] * 3), f"llvm.fmuladd.v{LANES}f64"
        )
        return builder.call(fused, [every, values[2], values[0]])

    return _LANES(total, multiple, lanes), emit
