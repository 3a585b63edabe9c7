"""Instructions of the processor for compiled code, which Numba does not offer."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


@intrinsic
def prefetch(context: Any, array: Any, position: Any) -> Any:
    """Starts to load the item at a flat position of a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        items = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(items, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_reading, keep_near, is_data = map(cgutils.int32_t, (0, 3, 1))
        builder.call(hint, [address, for_reading, keep_near, is_data])
        return context.get_dummy_value()

    return types.void(array, position), generate


@intrinsic
def add_line(context: Any, array: Any, line: Any, amounts: Any) -> Any:
    """Adds a tuple to a line of a contiguous array with as many columns, in one instruction."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.VectorType(context.get_value_type(array.dtype), len(amounts))
        items = builder.bitcast(
            context.make_array(array)(context, builder, arguments[0]).data, kind.as_pointer()
        )
        address, vector = builder.gep(items, [arguments[1]]), ir.Constant(kind, ir.Undefined)
        for place, amount in enumerate(cgutils.unpack_tuple(builder, arguments[2])):
            vector = builder.insert_element(vector, amount, cgutils.int32_t(place))
        builder.store(builder.fadd(builder.load(address, align=4), vector), address, align=4)
        return context.get_dummy_value()

    return types.void(array, types.intp, types.UniTuple(array.dtype, len(amounts))), generate
