"""Machine operations that Numba does not offer, written in LLVM IR. Only kernels can call them.

Each private function here is the definition of a Numba intrinsic. It receives the types of the
arguments, and returns the signature and a function that generates the code.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

if TYPE_CHECKING:
    from numba.core.base import BaseContext
    from numba.core.types import Array, Integer
    from numba.core.typing import Signature

_Definition = tuple["Signature", Callable[..., object]]


def _prefetch(_context: object, array: "Array", offset: "Integer") -> _Definition:
    """Prefetch the memory at `offset` bytes into an array. An offset out of bounds is harmless."""

    def generate(
        context: "BaseContext", builder: ir.IRBuilder, _: object, arguments: Sequence[ir.Value]
    ) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.gep(builder.bitcast(data, cgutils.voidptr_t), [arguments[1]])
        for_reading = cgutils.int32_t(0)
        highest_locality = cgutils.int32_t(3)
        data_cache = cgutils.int32_t(1)
        function_type = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], function_type)
        builder.call(function, [address, for_reading, highest_locality, data_cache])

    return numba.void(array, numba.int64), generate


def _reversed_bits(_context: object, byte: "Integer") -> _Definition:
    """Return a byte with its bits in reverse order."""

    def generate(
        _context: object, builder: ir.IRBuilder, _: object, arguments: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.bitreverse(arguments[0])

    return byte(byte), generate


def _fill_eight(_context: object, array: "Array", index: "Integer", byte: "Integer") -> _Definition:
    """Set `array[index : index + 8] = byte` with one 64-bit store, and no bounds check."""

    def generate(
        context: "BaseContext", builder: ir.IRBuilder, _: object, arguments: Sequence[ir.Value]
    ) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        word = ir.IntType(64)
        eight_copies = builder.mul(builder.zext(arguments[2], word), word(0x0101010101010101))
        address = builder.bitcast(builder.gep(data, [arguments[1]]), word.as_pointer())
        builder.store(eight_copies, address, align=1)

    return numba.void(array, numba.int64, numba.uint8), generate


def _move_to_front(_context: object, array: "Array", index: "Integer") -> _Definition:
    """Move `array[index]` to the front of an array of at least 32 bytes, and return it.

    The first 32 bytes shift as one SIMD vector, so the usual short move needs no loop.
    """

    def generate(
        context: "BaseContext", builder: ir.IRBuilder, _: object, arguments: Sequence[ir.Value]
    ) -> ir.Value:
        data = context.make_array(array)(context, builder, arguments[0]).data
        position = arguments[1]
        integer = position.type
        byte_vector = ir.VectorType(cgutils.int8_t, 32)
        shuffle_mask = ir.VectorType(cgutils.int32_t, 32)
        byte = builder.load(builder.gep(data, [position]))

        # Beyond the vector: array[32 : position + 1] = array[31 : position].
        with cgutils.if_unlikely(builder, builder.icmp_signed(">=", position, integer(32))):
            target = builder.gep(data, [integer(32)])
            source = builder.gep(data, [integer(31)])
            count = builder.sub(position, integer(31))
            cgutils.raw_memmove(builder, target, source, count, integer(1))

        # Within the vector: shift every lane up by one, and keep the result up to `position`.
        address = builder.bitcast(data, byte_vector.as_pointer())
        front = builder.load(address, align=1)
        short_position = builder.trunc(position, cgutils.int8_t)
        byte_in_lane_0 = builder.insert_element(byte_vector(None), byte, integer(0))
        limit = builder.insert_element(byte_vector(None), short_position, integer(0))
        shifted = builder.shuffle_vector(front, byte_in_lane_0, shuffle_mask([32, *range(31)]))
        limit = builder.shuffle_vector(limit, limit, shuffle_mask(None))  # Broadcast lane 0.
        is_moved = builder.icmp_unsigned("<=", byte_vector(list(range(32))), limit)
        builder.store(builder.select(is_moved, shifted, front), address, align=1)
        return byte

    return numba.uint8(array, numba.int64), generate


prefetch: Callable[..., None] = intrinsic(_prefetch)
reversed_bits: Callable[..., int] = intrinsic(_reversed_bits)
fill_eight: Callable[..., None] = intrinsic(_fill_eight)
move_to_front: Callable[..., int] = intrinsic(_move_to_front)
