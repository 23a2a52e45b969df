"""The Gram matrix AᵀA of narrow rows, by a register-tiled SIMD kernel.

For so few columns, BLAS spends more time packing its operands than multiplying them. This kernel
keeps each tile of the result in SIMD registers while it reads a chunk of rows that fits in the L1
cache.
"""

from collections.abc import Callable, Sequence

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic

from streamsvd.runtime.jit import compiled, compiled_helper, prefetch, uncompiled_if_small

# Rows of the Gram matrix in one tile. Each is accumulated as one SIMD vector.
TILE_HEIGHT = 4
# Columns of the Gram matrix in one tile, which is the number of float64 lanes in that vector.
TILE_WIDTH = 8
# Rows of the data in one chunk: few enough to stay in the L1 cache while every tile reads them.
L1_CHUNK_ROWS = 64
# Each run of this many rows is summed separately, since one long sum accumulates rounding error.
PARTIAL_SUM_ROWS = 32 * L1_CHUNK_ROWS
# The maximum number of columns for which the kernel is used. BLAS handles wider rows.
MAX_NARROW_WIDTH = 64


@uncompiled_if_small(lambda rows: rows.T @ rows, cost=lambda rows: 0.7 * rows.size)
@compiled
def narrow_gram(rows: np.ndarray) -> np.ndarray:
    """Return `rows.T @ rows` for float64 rows. Compiled code can call this function."""
    rows = np.ascontiguousarray(rows)
    n, d = rows.shape
    if not 0 < d <= MAX_NARROW_WIDTH:
        return rows.T @ rows
    values = rows.reshape(n * d)
    # A tile that overhangs the last column reads on into the following rows, and those products
    # land in a margin of `sums` that is ignored. For the last rows, that would read past the end
    # of the array, so they are copied to a padded buffer.
    body_rows = max(n - TILE_WIDTH, 0)
    padded_tail = np.zeros((n - body_rows) * d + TILE_WIDTH)
    for i in range((n - body_rows) * d):
        padded_tail[i] = values[body_rows * d + i]
    gram = np.zeros((d, d))
    for start in range(0, n, PARTIAL_SUM_ROWS):
        sums = np.zeros((d + TILE_HEIGHT, d + TILE_WIDTH))
        _add_rows(sums, values[start * d :], min(PARTIAL_SUM_ROWS, body_rows - start), d)
        if start == 0:
            _add_rows(sums, padded_tail, n - body_rows, d)
        for i in range(d):
            for j in range(i + 1):
                gram[i, j] = gram[j, i] = gram[i, j] + sums[i, j]
    return gram


@compiled_helper
def _add_rows(sums: np.ndarray, values: np.ndarray, n: int, d: int) -> None:
    """Add the Gram matrix of the first n rows in `values` to the lower triangle of `sums`.

    `values` is a flat array of rows with d columns. The next chunk of rows is prefetched while the
    current one is multiplied.
    """
    for start in range(0, n, L1_CHUNK_ROWS):
        stop = min(start + L1_CHUNK_ROWS, n)
        for top in range(0, d, TILE_HEIGHT):
            # A cache line holds 8 values, and `prefetch` takes an offset in bytes, 8 to a value.
            for offset in range(0, TILE_HEIGHT * L1_CHUNK_ROWS, 8):
                prefetch(values, 8 * (stop * d + top * L1_CHUNK_ROWS + offset))
            for left in range(0, top + 1, TILE_WIDTH):
                _add_tile(sums, values, start * d, stop * d, d, top, left)


def _generate_tile_code(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
) -> None:
    """Emit the LLVM code of `_add_tile(sums, values, start, stop, d, top, left)`.

    Numba vectorises only along a loop, so the tile's SIMD instructions are written out here. For
    each `row` in `range(start, stop, d)`, and each position (i, j) in the tile, they compute
    `sums[top + i, left + j] += values[row + top + i] * values[row + left + j]`.
    """
    sums = context.make_array(signature.args[0])(context, builder, arguments[0])
    values = context.make_array(signature.args[1])(context, builder, arguments[1])
    start, stop, d, top, left = arguments[2:]
    vector_type = ir.VectorType(ir.DoubleType(), TILE_WIDTH)
    broadcast_mask = ir.VectorType(cgutils.int32_t, TILE_WIDTH)(None)  # Each lane takes lane 0.
    allow_fma = ("contract",)  # LLVM may fuse a multiplication with an addition.

    def address(pointer: ir.Value, *offsets: ir.Value, pointee: ir.Type = vector_type) -> ir.Value:
        for offset in offsets:
            pointer = builder.gep(pointer, [offset])
        return builder.bitcast(pointer, pointee.as_pointer())

    totals = [cgutils.alloca_once_value(builder, vector_type(None)) for _ in range(TILE_HEIGHT)]
    with cgutils.for_range_slice(builder, start, stop, d) as (row, _):
        segment = builder.load(address(values.data, row, left), align=8)
        for i, total in enumerate(totals):
            source = address(values.data, row, top, d.type(i), pointee=vector_type.element)
            scalar = builder.load(source)
            in_lane_zero = builder.insert_element(vector_type(None), scalar, cgutils.int32_t(0))
            broadcast = builder.shuffle_vector(in_lane_zero, in_lane_zero, broadcast_mask)
            product = builder.fmul(broadcast, segment, flags=allow_fma)
            builder.store(builder.fadd(builder.load(total), product, flags=allow_fma), total)
    stride = builder.extract_value(sums.shape, 1)
    for i, total in enumerate(totals):
        target = address(sums.data, builder.mul(builder.add(top, d.type(i)), stride), left)
        updated = builder.fadd(builder.load(target, align=8), builder.load(total))
        builder.store(updated, target, align=8)


def _define_add_tile(
    _typing_context: object,
    sums: types.Array,
    values: types.Array,
    start: types.Integer,
    stop: types.Integer,
    d: types.Integer,
    top: types.Integer,
    left: types.Integer,
) -> tuple[Signature, Callable[..., None]]:
    """Return the signature and the code generator of `_add_tile`, as Numba's `intrinsic` needs."""
    return numba.void(sums, values, *[numba.int64] * 5), _generate_tile_code


_add_tile: Callable[..., None] = intrinsic(_define_add_tile)
