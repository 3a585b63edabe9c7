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


def _lanes(context: Any, builder: Any, array: Any, value: Any, first: Any) -> Any:
    """The address of 64 items, from a flat position of a contiguous array."""
    address = builder.gep(context.make_array(array)(context, builder, value).data, [first])
    return builder.bitcast(address, ir.VectorType(context.get_value_type(array.dtype), 64).as_pointer())


@intrinsic
def add_where(context: Any, target: Any, start: Any, source: Any, first: Any, mask: Any) -> Any:
    """`target[start + i] += source[first + i]` for each set bit i. Both need room for all 64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _lanes(context, builder, target, *arguments[:2])
        before = builder.load(address, align=4)
        after = builder.fadd(before, builder.load(_lanes(context, builder, source, *arguments[2:4]), align=4))
        is_set = builder.bitcast(arguments[4], ir.VectorType(ir.IntType(1), 64))
        builder.store(builder.select(is_set, after, before), address, align=4)
        return context.get_dummy_value()

    return types.void(target, types.intp, source, types.intp, types.uint64), generate


@intrinsic
def within(context: Any, array: Any, first: Any, low: Any, end: Any) -> Any:
    """A bit for each of 64 whole numbers from a flat position, set where low <= number < end."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        numbers = builder.load(_lanes(context, builder, array, *arguments[:2]), align=4)

        def repeated(number: Any) -> Any:
            one = builder.insert_element(ir.Constant(numbers.type, None), number, cgutils.int32_t(0))
            return builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(cgutils.int32_t, 64), None))

        low, width = repeated(arguments[2]), repeated(builder.sub(arguments[3], arguments[2]))
        return builder.bitcast(builder.icmp_unsigned("<", builder.sub(numbers, low), width), ir.IntType(64))

    return types.uint64(array, types.intp, array.dtype, array.dtype), generate
