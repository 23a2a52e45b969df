"""The Gram matrix BᵀB of dense or sparse rows of any width, in short tasks on every thread."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import DTypeLike

from streamsvd.linalg.gram import WIDEST, gram_of
from streamsvd.linalg.lapack import add_gram
from streamsvd.linalg.products import even_spans
from streamsvd.linalg.rows import Rows, csr_of
from streamsvd.linalg.tall import even_slices
from streamsvd.runtime.jit import in_place, or_plain
from streamsvd.runtime.threads import in_threads, own_threads, thread_count, until_abandoned

# BLAS forms a Gram matrix at full speed from tiles of this many rows, and this many values.
TILE_ROWS, TILE_VALUES = 1024, 1 << 16
# Fewer multiplications than this are not worth handing to a thread.
SHARED_PRODUCTS = 1 << 26
# Up to this many are fastest in one call, which is still short enough for Ctrl-C to wait for.
ONE_CALL_PRODUCTS = 1 << 33
# Threads sum matrices of their own while those take this much more. Past that they share one.
PRIVATE_BYTES = 17e6
# The sides of the blocks that a thread takes, and of those that are transposed within the cache.
SHARED_WIDTH, MIRRORED_WIDTH = 640, 256
# Sums of more tiles than this would drift in float32.
FLOAT32_TILES = 32
# A sparse row with values in more than this share of the columns is faster to multiply dense,
# unless it is short.
DENSE_SHARE, SHORT_ROW = 0.2, 100
# The kernel takes about this many non-zeros at a call.
RUN_VALUES = 1 << 16

Tile = Callable[[], np.ndarray]  # makes some consecutive rows of B, when they are needed


@own_threads()
def gram_matrix(rows: Rows) -> np.ndarray:
    """Return rowsᵀ·rows in float64."""
    n, width = rows.shape
    if not isinstance(rows, np.ndarray):
        return sparse_gram([rows], width)
    is_alone = thread_count() == 1 or n * width * width <= SHARED_PRODUCTS
    if is_alone and rows.dtype == np.float64 and n * width * width <= ONE_CALL_PRODUCTS:
        return np.asarray(rows.T @ rows)
    tiles = [partial(np.asarray, rows[span], np.float64) for span in tile_spans(n, width)]
    return dense_gram(tiles, width, np.float64)


def tile_spans(n: int, width: int) -> list[slice]:
    """Cut n rows into equal tiles, as many for each thread."""
    threads = thread_count() if n * width * (width + 100) > SHARED_PRODUCTS else 1
    rows = max(TILE_ROWS, TILE_VALUES // max(width, 1))
    count = threads * max(1, round(n / rows / threads))
    return even_slices(n, count)


def dense_gram(tiles: Sequence[Tile], width: int, dtype: DTypeLike) -> np.ndarray:
    """Return Σ tileᵀ·tile, for tiles of this type."""
    count = min(thread_count(), len(tiles))
    if count > _private_copies(width, dtype):
        upper = _sum_by_blocks(tiles, width, dtype)
    else:
        shares = [tiles[start::count] for start in range(count)]
        upper, *others = in_threads(partial(_sum_alone, width=width, dtype=dtype), shares)
        for other in others:
            upper += other

    for across, down in _upper_blocks(width, MIRRORED_WIDTH):
        above = upper[across, down]
        if across == down:
            np.copyto(above, above.T, where=np.tri(len(above), dtype=bool))
        else:
            upper[down, across] = above.T
    return upper


def _sum_alone(tiles: Sequence[Tile], width: int, dtype: DTypeLike) -> np.ndarray:
    """Return the upper triangle of the sum. It is float64 if float32 would drift."""
    if dtype == np.float32 and len(tiles) > FLOAT32_TILES:
        total = np.zeros((width, width))
        for first in range(0, len(tiles), FLOAT32_TILES):
            total += _sum_alone(tiles[first : first + FLOAT32_TILES], width, dtype)
        return total
    upper = np.zeros((width, width), dtype)
    for make in until_abandoned(tiles):
        tile = make()
        if width <= WIDEST and dtype == np.float64:
            upper += gram_of(np.ascontiguousarray(tile))
        else:
            add_gram(upper, tile)
    return upper


def _sum_by_blocks(tiles: Sequence[Tile], width: int, dtype: DTypeLike) -> np.ndarray:
    """Return the upper triangle of the sum, in one matrix whose blocks the threads share."""
    upper = np.zeros((width, width), dtype if len(tiles) <= FLOAT32_TILES else np.float64)

    def add_block(tile: np.ndarray, pair: tuple[slice, slice]) -> None:
        across, down = pair
        upper[pair] += tile[:, across].T @ tile[:, down]

    for make in tiles:
        in_threads(partial(add_block, make()), _upper_blocks(width, SHARED_WIDTH))
    return upper


def sparse_gram(blocks: Sequence[Rows], width: int) -> np.ndarray:
    """Return Σ blockᵀ·block in float64, for CSR blocks with floating-point values."""
    longest = max(int(DENSE_SHARE * width), SHORT_ROW)
    runs = [
        (rows.indptr[start : stop + 1], rows.indices, rows.data)
        for rows in blocks
        for start, stop in even_spans(rows, math.ceil(rows.nnz / RUN_VALUES))
    ]
    count = max(1, min(_private_copies(width, np.float64), len(runs)))

    def half_of(share: int) -> np.ndarray:
        half = np.zeros((width, width))
        for run in until_abandoned(runs[share::count]):
            _add_short_rows(*run, longest, half)
        return half

    gram, *others = in_threads(half_of, range(count))
    for other in others:
        gram += other
    for across, down in _upper_blocks(width, MIRRORED_WIDTH):
        block = gram[across, down] + gram[down, across].T
        gram[across, down], gram[down, across] = block, block.T

    tiles: list[Tile] = []
    for rows in blocks:
        long_rows = np.flatnonzero(np.diff(rows.indptr) > longest)
        for first in range(0, len(long_rows), TILE_ROWS):
            tiles.append(partial(_densified, rows, long_rows[first : first + TILE_ROWS]))
    if tiles:
        gram += dense_gram(tiles, width, np.float64)
    return gram


def _private_copies(width: int, dtype: DTypeLike) -> int:
    """Return how many threads can each have a matrix of their own."""
    return min(thread_count(), 1 + int(PRIVATE_BYTES / (np.dtype(dtype).itemsize * width**2 or 1)))


def _densified(rows: Rows, some: np.ndarray) -> np.ndarray:
    return np.asarray(rows[some].astype(np.float64, copy=False).toarray())


def _upper_blocks(width: int, side: int) -> list[tuple[slice, slice]]:
    """Return the rows and columns of each block on or above the diagonal."""
    spans = even_slices(width, max(1, math.ceil(width / side)))
    return list(combinations_with_replacement(spans, 2))


def _add_short_rows_plainly(
    starts: np.ndarray, columns: np.ndarray, values: np.ndarray, longest: int, half: np.ndarray
) -> None:
    entries = slice(starts[0], starts[-1])
    rows = csr_of(
        values[entries].astype(np.float64), columns[entries], starts - starts[0], len(half)
    )
    rows = rows[np.flatnonzero(np.diff(starts) <= longest)]
    half += (rows.T @ rows).toarray() / 2


@or_plain(_add_short_rows_plainly, lambda starts, *rest: 3e5 + 200.0 * (starts[-1] - starts[0]))
@in_place
def _add_short_rows(
    starts: np.ndarray, columns: np.ndarray, values: np.ndarray, longest: int, half: np.ndarray
) -> None:
    """Add the products within each short row to a matrix H, such that H + Hᵀ is the Gram matrix."""
    for i in range(len(starts) - 1):
        start, stop = np.uint64(starts[i]), np.uint64(starts[i + 1])
        if stop - start > longest:
            continue
        for entry in range(start, stop):
            column, value = np.uint32(columns[entry]), np.float64(values[entry])
            half[column, column] += value * value / 2
            for later in range(entry + np.uint64(1), stop):
                half[column, np.uint32(columns[later])] += value * values[later]
