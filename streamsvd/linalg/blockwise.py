"""Conversion of rows to float64 one block at a time, so that a large array is not copied whole."""

from collections.abc import Callable, Iterator

import numpy as np

from streamsvd.linalg.products import balanced_row_spans
from streamsvd.linalg.rows import Rows, SameRows, as_float64, slice_rows

FloatType = type[np.float32] | type[np.float64]

# Values in a dense block: few enough to stay in the CPU cache.
DENSE_BLOCK_VALUES = 1 << 19
# Non-zeros in a sparse block: enough for a product to use several threads.
SPARSE_BLOCK_VALUES = 1 << 23
# Transforming a block reads all of a model's components. A block has at least this many values per
# column, so that this fixed cost is small compared with the rest.
MIN_BLOCK_VALUES_PER_COLUMN = 32


def result_dtype(rows: Rows) -> FloatType:
    """Return the type of the results for these rows: float32 for float32, and otherwise float64."""
    return np.float32 if rows.dtype == np.float32 else np.float64


def float64_blocks(rows: SameRows, width: int) -> Iterator[tuple[slice, SameRows]]:
    """Yield each block's slice of the rows, and those rows in float64.

    `width` sets the size of the blocks. It is the number of columns of the rows, or of the result
    that the caller computes from them if that is wider.
    """
    if isinstance(rows, np.ndarray):
        total_values, block_values = len(rows) * width, DENSE_BLOCK_VALUES
    else:
        total_values, block_values = rows.nnz, SPARSE_BLOCK_VALUES
    block_values = max(block_values, MIN_BLOCK_VALUES_PER_COLUMN * width)
    block_count = max(1, total_values // block_values)
    for start, stop in balanced_row_spans(rows, block_count):
        yield slice(start, stop), as_float64(slice_rows(rows, start, stop))


def map_blocks(
    function: Callable[[SameRows, int], np.ndarray],
    rows: SameRows,
    result_width: int,
    dtype: FloatType,
    first_row: int = 0,
) -> np.ndarray:
    """Apply `function` to each float64 block of the rows, and return the results in one array.

    `function` also takes the number of the block's first row, counting from `first_row`. It returns
    `result_width` numbers for each row, which are stored as `dtype`.
    """
    result = np.empty((rows.shape[0], result_width), dtype)
    for span, block in float64_blocks(rows, max(result_width, rows.shape[1])):
        result[span] = function(block, first_row + span.start)
    return result
