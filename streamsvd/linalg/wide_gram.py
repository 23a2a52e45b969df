"""The Gram matrix BᵀB of dense or sparse rows B of any width, computed on several threads.

Dense rows are taken in *tiles*, runs of consecutive rows that are converted only when they are
needed. Each task is short, so that Ctrl-C does not have to wait long.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import DTypeLike

from streamsvd.linalg.gram import MAX_NARROW_WIDTH, narrow_gram
from streamsvd.linalg.lapack import add_gram
from streamsvd.linalg.products import balanced_row_spans
from streamsvd.linalg.rows import Rows, wrap_csr
from streamsvd.linalg.tall_skinny import even_slices
from streamsvd.runtime.jit import non_allocating, uncompiled_if_small
from streamsvd.runtime.threads import cancellable, kernel_thread_pool, thread_count, thread_map

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# BLAS forms a Gram matrix at full speed from tiles of this many rows.
GRAM_TILE_ROWS = 1024
# A tile of narrow rows takes more rows than that, so that it has this many values.
GRAM_TILE_VALUES = 1 << 16
# Fewer multiplications than this are not worth splitting among threads.
MIN_THREADED_MULTIPLICATIONS = 1 << 26
# Up to this many multiplications go in one BLAS call, which is fastest but cannot be interrupted.
MAX_ONE_CALL_MULTIPLICATIONS = 1 << 33
# The extra memory that may be spent on giving each thread its own Gram matrix to add to.
MAX_PRIVATE_GRAM_BYTES = 17e6
# When threads share one Gram matrix, each task computes a square block of up to this side.
THREAD_BLOCK_SIDE = 640
# A triangle is mirrored in square blocks of up to this side, which are transposed within the cache.
MIRROR_BLOCK_SIDE = 256
# A float32 sum of more tiles than this would lose accuracy.
MAX_FLOAT32_TILES = 32
# A sparse row with entries in over this fraction of the columns is faster to multiply as dense.
DENSIFY_SHARE = 0.2
# A row with up to this many entries stays sparse, however few columns there are.
ALWAYS_SPARSE_ENTRIES = 100
# The sparse kernel takes about this many non-zeros in one call.
NONZEROS_PER_CALL = 1 << 16

# A function that returns one tile of B, as a dense array.
TileLoader = Callable[[], np.ndarray]


@kernel_thread_pool()
def gram_matrix(rows: Rows) -> np.ndarray:
    """Return `rows.T @ rows` as a dense float64 array."""
    n, width = rows.shape
    if not isinstance(rows, np.ndarray):
        return sparse_gram([rows], width)
    # Float64 rows can be multiplied where they are, so only the multiplications count as work.
    # `tile_spans` also counts the work of loading tiles, and so uses threads a little sooner.
    multiplications = n * width * width
    is_serial = thread_count() == 1 or multiplications <= MIN_THREADED_MULTIPLICATIONS
    if is_serial and rows.dtype == np.float64 and multiplications <= MAX_ONE_CALL_MULTIPLICATIONS:
        return np.asarray(rows.T @ rows)
    tiles = [partial(np.asarray, rows[span], np.float64) for span in tile_spans(n, width)]
    return dense_gram(tiles, width, np.float64)


def tile_spans(n: int, width: int) -> list[slice]:
    """Split n rows into tiles of nearly equal height, with the same number for each thread."""
    # Each value takes `width` multiplications, and loading it into a tile counts as 100 more.
    work = n * width * (width + 100)
    threads = thread_count() if work > MIN_THREADED_MULTIPLICATIONS else 1
    tile_rows = max(GRAM_TILE_ROWS, GRAM_TILE_VALUES // max(width, 1))
    tile_count = threads * max(1, round(n / tile_rows / threads))
    return even_slices(n, tile_count)


def dense_gram(tiles: Sequence[TileLoader], width: int, dtype: DTypeLike) -> np.ndarray:
    """Return the sum of `tile.T @ tile` over tiles of the given width and dtype.

    The result has that dtype, except that a long sum of float32 tiles may be in float64.
    """
    threads = min(thread_count(), len(tiles))
    if threads > _max_private_grams(width, dtype):
        gram = _sum_in_shared_gram(tiles, width, dtype)
    else:
        groups = [tiles[start::threads] for start in range(threads)]
        gram, *others = thread_map(partial(_sum_in_private_gram, width=width, dtype=dtype), groups)
        for other in others:
            gram += other

    # Copy the upper triangle to the lower.
    for row_span, column_span in _upper_blocks(width, MIRROR_BLOCK_SIDE):
        block = gram[row_span, column_span]
        if row_span == column_span:
            np.copyto(block, block.T, where=np.tri(len(block), dtype=bool))
        else:
            gram[column_span, row_span] = block.T
    return gram


def _sum_in_private_gram(tiles: Sequence[TileLoader], width: int, dtype: DTypeLike) -> np.ndarray:
    """Sum the tiles' Gram matrices on this thread. Only the result's upper triangle is valid.

    Many float32 tiles are summed in groups, and the groups are added up in float64.
    """
    if dtype == np.float32 and len(tiles) > MAX_FLOAT32_TILES:
        total = np.zeros((width, width))
        for start in range(0, len(tiles), MAX_FLOAT32_TILES):
            total += _sum_in_private_gram(tiles[start : start + MAX_FLOAT32_TILES], width, dtype)
        return total
    upper = np.zeros((width, width), dtype)
    for load_tile in cancellable(tiles):
        tile = load_tile()
        if width <= MAX_NARROW_WIDTH and dtype == np.float64:
            upper += narrow_gram(np.ascontiguousarray(tile))
        else:
            add_gram(upper, tile)
    return upper


def _sum_in_shared_gram(tiles: Sequence[TileLoader], width: int, dtype: DTypeLike) -> np.ndarray:
    """Sum the tiles' Gram matrices in one array, whose blocks are divided among the threads.

    Only the result's upper triangle is valid.
    """
    upper = np.zeros((width, width), dtype if len(tiles) <= MAX_FLOAT32_TILES else np.float64)

    def add_block(tile: np.ndarray, spans: tuple[slice, slice]) -> None:
        row_span, column_span = spans
        upper[row_span, column_span] += tile[:, row_span].T @ tile[:, column_span]

    for load_tile in tiles:
        thread_map(partial(add_block, load_tile()), _upper_blocks(width, THREAD_BLOCK_SIDE))
    return upper


def sparse_gram(blocks: Sequence[Rows], width: int) -> np.ndarray:
    """Return the sum of `block.T @ block` as a dense float64 array, for CSR blocks of floats.

    Short rows go through a sparse kernel. Rows with many entries are made dense, and go to BLAS.
    """
    csr_blocks = [block for block in blocks if not isinstance(block, np.ndarray)]
    assert len(csr_blocks) == len(blocks)
    max_entries = max(int(DENSIFY_SHARE * width), ALWAYS_SPARSE_ENTRIES)
    gram = _gram_of_short_rows(csr_blocks, width, max_entries)

    tiles: list[TileLoader] = []
    for block in csr_blocks:
        long_rows = np.flatnonzero(np.diff(block.indptr) > max_entries)
        for start in range(0, len(long_rows), GRAM_TILE_ROWS):
            tiles.append(partial(_dense_tile, block, long_rows[start : start + GRAM_TILE_ROWS]))
    if tiles:
        gram += dense_gram(tiles, width, np.float64)
    return gram


def _gram_of_short_rows(blocks: Sequence["csr_array"], width: int, max_entries: int) -> np.ndarray:
    """Return the Gram matrix of the rows that have at most `max_entries` entries."""
    runs = []
    for block in blocks:
        for start, stop in balanced_row_spans(block, math.ceil(block.nnz / NONZEROS_PER_CALL)):
            runs.append((block.indptr[start : stop + 1], block.indices, block.data))
    threads = max(1, min(_max_private_grams(width, np.float64), len(runs)))

    def sum_runs(thread: int) -> np.ndarray:
        half = np.zeros((width, width))
        for indptr, indices, values in cancellable(runs[thread::threads]):
            _add_short_rows(indptr, indices, values, max_entries, half)
        return half

    gram, *others = thread_map(sum_runs, range(threads))
    for other in others:
        gram += other

    # The kernel gave a matrix H such that H + Hᵀ is the Gram matrix. Form that sum in place.
    for row_span, column_span in _upper_blocks(width, MIRROR_BLOCK_SIDE):
        summed = gram[row_span, column_span] + gram[column_span, row_span].T
        gram[row_span, column_span] = summed
        gram[column_span, row_span] = summed.T
    return gram


def _max_private_grams(width: int, dtype: DTypeLike) -> int:
    """Return how many threads can each have their own Gram matrix, within the limit on memory."""
    gram_bytes = max(np.dtype(dtype).itemsize * width**2, 1)
    return min(thread_count(), 1 + int(MAX_PRIVATE_GRAM_BYTES / gram_bytes))


def _dense_tile(rows: "csr_array", row_indices: np.ndarray) -> np.ndarray:
    return np.asarray(rows[row_indices].astype(np.float64, copy=False).toarray())


def _upper_blocks(width: int, max_side: int) -> list[tuple[slice, slice]]:
    """Cut a square matrix into blocks, and return the slices of those on or above the diagonal."""
    spans = even_slices(width, max(1, math.ceil(width / max_side)))
    return list(combinations_with_replacement(spans, 2))


def _add_short_rows_numpy(
    indptr: np.ndarray, indices: np.ndarray, values: np.ndarray, max_entries: int, half: np.ndarray
) -> None:
    entries = slice(indptr[0], indptr[-1])
    rows = wrap_csr(
        values[entries].astype(np.float64), indices[entries], indptr - indptr[0], len(half)
    )
    rows = rows[np.flatnonzero(np.diff(indptr) <= max_entries)]
    half += (rows.T @ rows).toarray() / 2


@uncompiled_if_small(
    _add_short_rows_numpy, cost=lambda indptr, *rest: 3e5 + 200.0 * (indptr[-1] - indptr[0])
)
@non_allocating
def _add_short_rows(
    indptr: np.ndarray, indices: np.ndarray, values: np.ndarray, max_entries: int, half: np.ndarray
) -> None:
    """Add CSR rows to `half`, in such a way that `half + half.T` gains their Gram matrix.

    Each pair of entries in a row is multiplied once. Rows with more than `max_entries` are skipped.
    """
    for i in range(len(indptr) - 1):
        start, stop = np.uint64(indptr[i]), np.uint64(indptr[i + 1])
        if stop - start > max_entries:
            continue
        for entry in range(start, stop):
            column, value = np.uint32(indices[entry]), np.float64(values[entry])
            half[column, column] += value * value / 2
            for later in range(entry + np.uint64(1), stop):
                half[column, np.uint32(indices[later])] += value * values[later]
