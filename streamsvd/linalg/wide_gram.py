"""The Gram matrix BᵀB of dense or sparse rows of any width, in short tasks on every thread."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import combinations_with_replacement, pairwise

import numpy as np
from numpy.typing import DTypeLike

from streamsvd.jit import in_place, or_plain
from streamsvd.linalg.rows import Rows
from streamsvd.threads import in_threads, own_threads, thread_count, until_abandoned

# BLAS forms a Gram matrix at full speed from tiles of this many rows, and this many values.
TILE_ROWS, TILE_VALUES = 2048, 1 << 17
# Fewer multiplications than this are not worth handing to a thread.
SHARED_PRODUCTS = 1 << 25
# Up to this width, each thread sums a matrix of its own. Wider ones are shared, in square blocks.
PRIVATE_WIDTH, BLOCK_WIDTH = 1024, 512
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
    threads = thread_count() if width <= PRIVATE_WIDTH and n * width**2 > SHARED_PRODUCTS else 1
    count = threads * max(1, round(n / max(TILE_ROWS, TILE_VALUES // max(width, 1)) / threads))
    return [slice(*span) for span in pairwise(n * place // count for place in range(count + 1))]


def dense_gram(tiles: Sequence[Tile], width: int, dtype: DTypeLike) -> np.ndarray:
    """Return Σ tileᵀ·tile, for tiles of this type. It is float64 if they are many."""
    sum_type = dtype if len(tiles) <= FLOAT32_TILES else np.float64
    if width <= PRIVATE_WIDTH:

        def sum_of(share: Sequence[Tile]) -> np.ndarray:
            total = np.zeros((width, width), sum_type)
            for make in until_abandoned(share):
                tile = make()
                total += tile.T @ tile
            return total

        count = min(thread_count(), len(tiles))
        first, *others = in_threads(sum_of, [tiles[start::count] for start in range(count)])
        return sum(others, first)

    gram = np.zeros((width, width), sum_type)

    def add_block(tile: np.ndarray, pair: tuple[slice, slice]) -> None:
        gram[pair] += tile[:, pair[0]].T @ tile[:, pair[1]]

    pairs = _upper_blocks(width)
    for first in range(0, len(tiles), thread_count()):
        for tile in in_threads(lambda make: make(), tiles[first : first + thread_count()]):
            in_threads(partial(add_block, tile), pairs)
    for across, down in pairs:
        if across != down:
            gram[down, across] = gram[across, down].T
    return gram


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

    for across, down in _upper_blocks(width):
        block = gram[across, down] + gram[down, across].T
        gram[across, down], gram[down, across] = block, block.T
    if tiles:
        gram += dense_gram(tiles, width, np.float64)
    return gram


def _densified(rows: Rows, some: np.ndarray) -> np.ndarray:
    return np.asarray(rows[some].astype(np.float64, copy=False).toarray())


def _upper_blocks(width: int) -> list[tuple[slice, slice]]:
    """Return the rows and columns of each block on or above the diagonal."""
    cuts = np.linspace(0, width, -(-width // BLOCK_WIDTH) + 1).astype(int).tolist()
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
