"""The Gram matrix BᵀB of dense or sparse rows of any width, in short tasks on every thread."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import combinations_with_replacement, pairwise

import numpy as np
from numpy.typing import DTypeLike

from streamsvd.jit import in_place, or_plain
from streamsvd.linalg.gram import WIDEST, gram_of
from streamsvd.linalg.lapack import add_gram
from streamsvd.linalg.rows import Rows
from streamsvd.threads import in_threads, own_threads, thread_count, until_abandoned

# BLAS forms a Gram matrix at full speed from tiles of this many rows, and this many values.
TILE_ROWS, TILE_VALUES = 1024, 1 << 16
# Fewer multiplications than this are not worth handing to a thread.
SHARED_PRODUCTS = 1 << 26
# Threads sum matrices of their own while those take this much more. Past that they share one.
PRIVATE_BYTES = 36e6
# The sides of the blocks that a thread takes, and of those that are transposed within the cache.
SHARED_WIDTH, MIRRORED_WIDTH = 640, 256
# Sums of more tiles than this would drift in float32.
FLOAT32_TILES = 32
# A sparse row with values in more than this share of the columns is faster to multiply dense.
DENSE_SHARE = 0.2

Tile = Callable[[], np.ndarray]  # makes some consecutive rows of B, when they are needed


@own_threads()
def gram_matrix(rows: Rows) -> np.ndarray:
    """Return rowsᵀ·rows in float64."""
    n, width = rows.shape
    if not isinstance(rows, np.ndarray):
        return sparse_gram([rows], width)
    tiles = [partial(np.asarray, rows[span], np.float64) for span in tile_spans(n, width)]
    return dense_gram(tiles, width, np.float64)


def tile_spans(n: int, width: int) -> list[slice]:
    """Cut n rows into equal tiles, as many for each thread."""
    threads = thread_count() if n * width * (width + 100) > SHARED_PRODUCTS else 1
    rows = max(TILE_ROWS, TILE_VALUES // max(width, 1))
    count = threads * max(1, round(n / rows / threads))
    return [slice(*span) for span in pairwise(n * place // count for place in range(count + 1))]


def dense_gram(tiles: Sequence[Tile], width: int, dtype: DTypeLike) -> np.ndarray:
    """Return Σ tileᵀ·tile, for tiles of this type."""
    count = min(thread_count(), len(tiles))
    if (count - 1) * width * width * np.dtype(dtype).itemsize > PRIVATE_BYTES:
        lower = _sum_by_blocks(tiles, width, dtype)
    else:
        shares = [tiles[start::count] for start in range(count)]
        lower, *others = in_threads(partial(_sum_alone, width=width, dtype=dtype), shares)
        for other in others:
            lower += other

    for across, down in _upper_blocks(width, MIRRORED_WIDTH):
        below = lower[down, across]
        if across == down:
            np.copyto(below, below.T, where=~np.tri(len(below), dtype=bool))
        else:
            lower[across, down] = below.T
    return lower


def _sum_alone(tiles: Sequence[Tile], width: int, dtype: DTypeLike) -> np.ndarray:
    """Return the lower triangle of the sum. It is float64 if float32 would drift."""
    if dtype == np.float32 and len(tiles) > FLOAT32_TILES:
        total = np.zeros((width, width))
        for first in range(0, len(tiles), FLOAT32_TILES):
            total += _sum_alone(tiles[first : first + FLOAT32_TILES], width, dtype)
        return total
    lower = np.zeros((width, width), dtype)
    for make in until_abandoned(tiles):
        tile = make()
        if width <= WIDEST and dtype == np.float64:
            lower += gram_of(np.ascontiguousarray(tile))
        else:
            add_gram(lower, tile)
    return lower


def _sum_by_blocks(tiles: Sequence[Tile], width: int, dtype: DTypeLike) -> np.ndarray:
    """Return the same, with one matrix whose blocks are shared among the threads."""
    lower = np.zeros((width, width), dtype if len(tiles) <= 4 * FLOAT32_TILES else np.float64)

    def add_block(tile: np.ndarray, pair: tuple[slice, slice]) -> None:
        across, down = pair
        lower[down, across] += tile[:, down].T @ tile[:, across]

    for make in tiles:
        in_threads(partial(add_block, make()), _upper_blocks(width, SHARED_WIDTH))
    return lower


def sparse_gram(blocks: Iterable[Rows], width: int) -> np.ndarray:
    """Return Σ blockᵀ·block in float64, for CSR blocks with floating-point values."""
    gram, longest, shares = np.zeros((width, width)), int(DENSE_SHARE * width), thread_count()
    tiles: list[Tile] = []
    for rows in blocks:
        parts = (rows.indptr, rows.indices, rows.data)
        in_threads(partial(_add_short_rows, *parts, longest, gram, shares), range(shares))
        long_rows = np.flatnonzero(np.diff(rows.indptr) > longest)
        for first in range(0, len(long_rows), TILE_ROWS):
            tiles.append(partial(_densified, rows, long_rows[first : first + TILE_ROWS]))

    for across, down in _upper_blocks(width, MIRRORED_WIDTH):
        block = gram[across, down] + gram[down, across].T
        gram[across, down], gram[down, across] = block, block.T
    if tiles:
        gram += dense_gram(tiles, width, np.float64)
    return gram


def _densified(rows: Rows, some: np.ndarray) -> np.ndarray:
    return np.asarray(rows[some].astype(np.float64, copy=False).toarray())


def _upper_blocks(width: int, side: int) -> list[tuple[slice, slice]]:
    """Return the rows and columns of each block on or above the diagonal."""
    count = max(1, -(-width // side))
    cuts = [width * place // count for place in range(count + 1)]
    return list(combinations_with_replacement([slice(*span) for span in pairwise(cuts)], 2))


def _add_short_rows_plainly(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    longest: int,
    half: np.ndarray,
    shares: int,
    share: int,
) -> None:
    from scipy.sparse import csr_array

    rows = csr_array((values.astype(np.float64), columns, starts), (len(starts) - 1, len(half)))
    rows = rows[np.flatnonzero(np.diff(starts) <= longest)]
    half[share::shares] += (rows[:, share::shares].T @ rows).toarray() / 2


@or_plain(_add_short_rows_plainly, lambda starts, *rest: 3e5 + 200.0 * starts[-1])
@in_place
def _add_short_rows(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    longest: int,
    half: np.ndarray,
    shares: int,
    share: int,
) -> None:
    """Add the products within each short row to a matrix H, such that H + Hᵀ is the Gram matrix.

    A thread writes only the rows of H that are its share, so that all can use one matrix.
    """
    for i in range(len(starts) - 1):
        start, stop = np.uint64(starts[i]), np.uint64(starts[i + 1])
        if stop - start > longest:
            continue
        for entry in range(start, stop):
            column, value = np.uint32(columns[entry]), np.float64(values[entry])
            if column % np.uint32(shares) == share:
                target = half[column]
                target[column] += value * value / 2
                for later in range(entry + np.uint64(1), stop):
                    target[np.uint32(columns[later])] += value * values[later]
