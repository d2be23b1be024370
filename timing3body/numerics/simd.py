"""Eight doubles as one value inside a kernel, with + − × and mixing with scalars.

The compiler does not vectorise loops as short as ours by itself. LLVM maps this type onto
whatever vector registers the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from timing3body.numerics import Array
from timing3body.numerics.jit import FINITE_ARITHMETIC

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


def padded(count: int) -> int:
    return -(-count // WIDTH) * WIDTH


def aligned_zeros(count: int) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    spare = np.zeros(count + WIDTH)
    start = -spare.ctypes.data // 8 % WIDTH
    return spare[start : start + count]


class _LanesType(types.Type):  # type: ignore[misc]
    pass


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


LANES = _LanesType("Lanes")
register_model(_LanesType)(_LanesModel)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())


def _as_vector(builder: Any, operand: Any) -> Any:
    if operand.type == _VECTOR:
        return operand
    first = builder.insert_element(_VECTOR(ir.Undefined), operand, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _load(typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return LANES(array, types.intp), generate


def _store(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=8)

    return types.void(array, types.intp, LANES), generate


def _splat(typing: Any, scalar: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _as_vector(builder, args[0])

    return LANES(types.float64), generate


def _stack_array(typing: Any, count: Any) -> Any:
    array_type = types.Array(types.float64, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        memory = cgutils.alloca_once(builder, ir.ArrayType(ir.DoubleType(), count.literal_value))
        memory.align = 8 * WIDTH
        array, item = (
            context.make_array(array_type)(context, builder),
            context.get_constant(types.intp, 8),
        )
        data = builder.bitcast(memory, ir.DoubleType().as_pointer())
        shape = [context.get_constant(types.intp, count.literal_value)]
        context.populate_array(
            array, data=data, shape=shape, strides=[item], itemsize=item, meminfo=None
        )
        return array._getvalue()

    return array_type(count), generate


# An unset array of a constant length. Nothing can alias it, so the compiler keeps it in registers.
stack_array: Callable[[int], Array] = intrinsic(prefer_literal=True)(_stack_array)

# The index counts doubles from the start of a C-contiguous array of any shape; it is unchecked.
load: Callable[[Array, int], Any] = intrinsic(_load)
store: Callable[[Array, int, Any], None] = intrinsic(_store)
splat: Callable[[float], Any] = intrinsic(_splat)


def _define(symbol: Any, instruction: str) -> None:
    operands = [(LANES, LANES), (LANES, types.float64), (types.float64, LANES)]

    def result_type(left: Any, right: Any) -> Any:
        return LANES if (left, right) in operands else None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vectors = [_as_vector(builder, operand) for operand in args]
        return getattr(builder, instruction)(*vectors, flags=FINITE_ARITHMETIC)

    type_callable(symbol)(lambda context: result_type)
    for pair in operands:
        lower_builtin(symbol, *pair)(generate)


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.isub, "fsub")
_define(operator.mul, "fmul")
