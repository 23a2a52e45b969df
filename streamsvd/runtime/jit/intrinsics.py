"""Machine operations that Numba has no name for."""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic


def _prefetch(_context: Any, array: Any, offset: Any) -> Any:
    """Ask the processor for the memory at `offset` bytes into an array. Any offset is harmless."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.gep(builder.bitcast(data, cgutils.voidptr_t), [arguments[1]])
        read, keep, of_data = (cgutils.int32_t(value) for value in (0, 3, 1))
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, read, keep, of_data])

    return numba.void(array, numba.int64), generate


prefetch: Any = intrinsic(_prefetch)


def _reversed_bits(_context: Any, byte: Any) -> Any:
    return byte(byte), lambda _context, builder, _signature, given: builder.bitreverse(given[0])


def _fill_eight(_context: Any, array: Any, place: Any, byte: Any) -> Any:
    """array[place : place + 8] = byte, with no check of the bounds."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        data, word = context.make_array(array)(context, builder, arguments[0]).data, ir.IntType(64)
        eight = builder.mul(builder.zext(arguments[2], word), word(0x0101010101010101))
        address = builder.bitcast(builder.gep(data, [arguments[1]]), word.as_pointer())
        builder.store(eight, address, align=1)

    return numba.void(array, numba.int64, numba.uint8), generate


def _move_to_front(_context: Any, array: Any, place: Any) -> Any:
    """Move a byte to the front of an array of at least 32, and return it.

    The first 32 move as one vector, so that the usual short move needs no loop.
    """

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        data, far = context.make_array(array)(context, builder, arguments[0]).data, arguments[1]
        lanes, one = ir.VectorType(cgutils.int8_t, 32), far.type(1)
        byte = builder.load(builder.gep(data, [far]))
        with cgutils.if_unlikely(builder, builder.icmp_signed(">=", far, far.type(32))):
            target, source = (builder.gep(data, [far.type(start)]) for start in (32, 31))
            cgutils.raw_memmove(builder, target, source, builder.sub(far, far.type(31)), one)
        address = builder.bitcast(data, lanes.as_pointer())
        front, order = builder.load(address, align=1), ir.VectorType(cgutils.int32_t, 32)
        first, reach = (
            builder.insert_element(lanes(None), each, one.type(0))
            for each in (byte, builder.trunc(far, cgutils.int8_t))
        )
        moved = builder.shuffle_vector(front, first, order([32, *range(31)]))
        reach = builder.shuffle_vector(reach, reach, order(None))
        moving = builder.icmp_unsigned("<=", lanes(list(range(32))), reach)
        builder.store(builder.select(moving, moved, front), address, align=1)
        return byte

    return numba.uint8(array, numba.int64), generate


reversed_bits: Any = intrinsic(_reversed_bits)
fill_eight: Any = intrinsic(_fill_eight)
move_to_front: Any = intrinsic(_move_to_front)
