"""Decide how many rows of a dense array to read at a time, so that reads follow its chunks.

HDF5 and Zarr store an array as a grid of *chunks*, and decompress a whole chunk to read any part of
it. A *band* is one row of that grid. Reading whole bands decompresses each chunk once in a pass.
"""

import logging
import math
from collections.abc import Sequence

import numpy as np

log = logging.getLogger(__name__)

# The approximate number of values in a block read from a dense binary file: 4 MiB of float64.
READ_BLOCK_VALUES = 1 << 19
# From this width, a block has this many rows instead, as long as that is not too many values.
MIN_WIDE_COLUMNS = 1024
WIDE_BLOCK_ROWS = 640
MAX_BLOCK_VALUES = 1 << 22
# Small bands are read together up to this size, since each read has a fixed cost.
TARGET_READ_BYTES = 1 << 24
# A band of several chunks that is larger than this is read in pieces, to bound the memory.
MAX_READ_BYTES = 1 << 29


def rows_per_block(width: int) -> int:
    """Return the number of dense rows in a block, which is small enough for the CPU's cache.

    Wide rows get a larger block, since a product with few rows is up to three times slower.
    """
    if width >= MIN_WIDE_COLUMNS:
        return max(1, min(WIDE_BLOCK_ROWS, MAX_BLOCK_VALUES // width))
    return max(1, READ_BLOCK_VALUES // width)


def rows_per_read(
    shape: tuple[int, int],
    dtype: np.dtype[np.generic],
    chunk_shape: Sequence[int] | None,
    name: str,
) -> int:
    """Return the number of rows to read at a time: a block, or whole bands if there are chunks.

    If a band is too large to hold, warn that each chunk will be read several times. `name` is what
    the warning calls the array.
    """
    n, d = shape
    if chunk_shape is None:
        return rows_per_block(d)
    chunk_rows, chunk_columns = chunk_shape
    row_bytes = d * dtype.itemsize
    band_rows = max(1, min(chunk_rows, n))
    band_bytes = band_rows * row_bytes
    if band_bytes <= MAX_READ_BYTES or chunk_columns >= d:
        return band_rows * max(1, TARGET_READ_BYTES // band_bytes)

    pieces = math.ceil(band_bytes / MAX_READ_BYTES)
    log.warning(
        "Warning: %s has chunks of %s rows and %s columns, so a pass must read each about %d "
        "times. It is faster to read once it is saved with chunks of at most %s rows.",
        name,
        f"{chunk_rows:,}",
        f"{chunk_columns:,}",
        pieces,
        f"{max(1, TARGET_READ_BYTES // row_bytes):,}",
    )
    return math.ceil(band_rows / pieces)


def can_prefetch(read_bytes: float) -> bool:
    """Return whether a read is small enough to be made while the one before it is still in use."""
    return read_bytes <= 2 * TARGET_READ_BYTES
