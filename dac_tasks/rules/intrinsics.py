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
def add_where(context: Any, target: Any, first: Any, amount: Any, mask: Any) -> Any:
    """`target[first + i] += amount` for each set bit i. It needs room for all 64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _lanes(context, builder, target, *arguments[:2])
        before = builder.load(address, align=4)
        after = builder.fadd(before, _repeated(builder, arguments[2]))
        is_set = builder.bitcast(arguments[3], ir.VectorType(ir.IntType(1), 64))
        builder.store(builder.select(is_set, after, before), address, align=4)
        return context.get_dummy_value()

    return types.void(target, types.intp, target.dtype, types.uint64), generate


@intrinsic
def sum_where(context: Any, source: Any, first: Any, mask: Any) -> Any:
    """Of `source[first + i]` for each set bit i, in single precision. It needs room for all 64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        items = builder.load(_lanes(context, builder, source, *arguments[:2]), align=4)
        is_set = builder.bitcast(arguments[2], ir.VectorType(ir.IntType(1), 64))
        items = builder.select(is_set, items, ir.Constant(items.type, None))
        while (half := items.type.count // 2) > 0:
            kind = ir.VectorType(cgutils.int32_t, half)
            places = (ir.Constant(kind, list(range(start, start + half))) for start in (0, half))
            items = builder.fadd(*(builder.shuffle_vector(items, items, own) for own in places))
        return builder.extract_element(items, cgutils.int32_t(0))

    return source.dtype(source, types.intp, types.uint64), generate


def _repeated(builder: Any, number: Any) -> Any:
    kind = ir.VectorType(number.type, 64)
    one = builder.insert_element(ir.Constant(kind, None), number, cgutils.int32_t(0))
    return builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(cgutils.int32_t, 64), None))


@intrinsic
def within(context: Any, array: Any, first: Any, low: Any, end: Any) -> Any:
    """A bit for each of 64 whole numbers from a flat position, set where low <= number < end."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        numbers = builder.load(_lanes(context, builder, array, *arguments[:2]), align=4)
        low = _repeated(builder, arguments[2])
        width = _repeated(builder, builder.sub(arguments[3], arguments[2]))
        return builder.bitcast(builder.icmp_unsigned("<", builder.sub(numbers, low), width), ir.IntType(64))

    return types.uint64(array, types.intp, array.dtype, array.dtype), generate
