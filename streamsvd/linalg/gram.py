"""AᵀA of narrow rows, where BLAS spends more on packing its operands than on multiplying them.

Each tile of the result stays in vector registers while a chunk of rows, small enough for the
first-level cache, goes by.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from streamsvd.runtime.jit import compiled, helper, or_plain, prefetch

TILE_HEIGHT, TILE_WIDTH = 4, 8
CHUNK_ROWS = 64
SPAN_ROWS = 32 * CHUNK_ROWS  # Spans are summed apart, since one long sum gathers rounding.
WIDEST = 64  # BLAS takes wider rows.


@or_plain(lambda rows: rows.T @ rows, lambda rows: 0.7 * rows.size)
@compiled
def gram_of(rows: np.ndarray) -> np.ndarray:
    """rowsᵀ·rows, for float64 rows."""
    rows = np.ascontiguousarray(rows)
    n, d = rows.shape
    if not 0 < d <= WIDEST:
        return rows.T @ rows
    values = rows.reshape(n * d)
    # A tile at the edge reads on into the next rows, and adds that to the margin of `sums`.
    # The last rows have none after them, so a padded copy stands in.
    body = max(n - TILE_WIDTH, 0)
    last = np.zeros((n - body) * d + TILE_WIDTH)
    for i in range((n - body) * d):
        last[i] = values[body * d + i]
    gram = np.zeros((d, d))
    for start in range(0, n, SPAN_ROWS):
        sums = np.zeros((d + TILE_HEIGHT, d + TILE_WIDTH))
        _add_rows(sums, values[start * d :], min(SPAN_ROWS, body - start), d)
        if start == 0:
            _add_rows(sums, last, n - body, d)
        for i in range(d):
            for j in range(i + 1):
                gram[i, j] = gram[j, i] = gram[i, j] + sums[i, j]
    return gram


@helper
def _add_rows(sums: np.ndarray, values: np.ndarray, n: int, d: int) -> None:
    """Add to the lower triangle of `sums`, and fetch the next chunk meanwhile."""
    for start in range(0, n, CHUNK_ROWS):
        stop = min(start + CHUNK_ROWS, n)
        for top in range(0, d, TILE_HEIGHT):
            for line in range(0, TILE_HEIGHT * CHUNK_ROWS, 8):
                prefetch(values, 8 * (stop * d + top * CHUNK_ROWS + line))
            for left in range(0, top + 1, TILE_WIDTH):
                _add_tile(sums, values, start * d, stop * d, d, top, left)


def _tile_code(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """Numba vectorises only along a loop, so this writes the tile's vector code itself.

    For each `row` in range(start, stop, d), and each place (i, j) in the tile, it does
    sums[top + i, left + j] += values[row + top + i] * values[row + left + j].
    """
    sums, values = (
        context.make_array(signature.args[i])(context, builder, arguments[i]) for i in (0, 1)
    )
    start, stop, d, top, left = arguments[2:]
    lanes = ir.VectorType(ir.DoubleType(), TILE_WIDTH)
    all_first = ir.VectorType(cgutils.int32_t, TILE_WIDTH)(None)
    fused = ("contract",)

    def address(array: Any, *offsets: Any, of: Any = lanes) -> Any:
        pointer = array.data
        for offset in offsets:
            pointer = builder.gep(pointer, [offset])
        return builder.bitcast(pointer, of.as_pointer())

    totals = [cgutils.alloca_once_value(builder, lanes(None)) for _ in range(TILE_HEIGHT)]
    with cgutils.for_range_slice(builder, start, stop, d) as (row, _):
        across = builder.load(address(values, row, left), align=8)
        for i, total in enumerate(totals):
            one = builder.load(address(values, row, top, d.type(i), of=lanes.element))
            one = builder.insert_element(lanes(None), one, cgutils.int32_t(0))
            product = builder.fmul(builder.shuffle_vector(one, one, all_first), across, flags=fused)
            builder.store(builder.fadd(builder.load(total), product, flags=fused), total)
    stride = builder.extract_value(sums.shape, 1)
    for i, total in enumerate(totals):
        place = address(sums, builder.mul(builder.add(top, d.type(i)), stride), left)
        added = builder.fadd(builder.load(place, align=8), builder.load(total))
        builder.store(added, place, align=8)


def _tile_types(
    _context: Any, sums: Any, values: Any, start: Any, stop: Any, d: Any, top: Any, left: Any
) -> Any:
    return numba.void(sums, values, *[numba.int64] * 5), _tile_code


_add_tile: Any = intrinsic(_tile_types)
