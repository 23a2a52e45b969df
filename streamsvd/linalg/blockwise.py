"""Convert rows to float64 one block at a time, so that a large array is never copied whole."""

from collections.abc import Callable, Iterator

import numpy as np

from streamsvd.linalg.products import even_spans
from streamsvd.linalg.rows import Rows, as_float, span_of

FloatType = type[np.float32] | type[np.float64]

# A dense block stays in the cache. A sparse one is large enough for the threaded product.
DENSE_BLOCK_VALUES, SPARSE_BLOCK_VALUES = 1 << 19, 1 << 23
# Each block reads all the components, which this many values in each column repay.
VALUES_A_COLUMN = 32


def float_type(rows: Rows) -> FloatType:
    """Return the type of the results for these rows: float32 for float32, and else float64."""
    return np.float32 if rows.dtype == np.float32 else np.float64


def float64_blocks(rows: Rows, width: int) -> Iterator[tuple[slice, Rows]]:
    """Yield each block's place and its rows in float64. `width` is the number of columns."""
    if isinstance(rows, np.ndarray):
        values, block_values = len(rows) * width, DENSE_BLOCK_VALUES
    else:
        values, block_values = rows.nnz, SPARSE_BLOCK_VALUES
    count = max(1, values // max(block_values, VALUES_A_COLUMN * width))
    for start, stop in even_spans(rows, count):
        yield slice(start, stop), as_float(span_of(rows, start, stop))


def map_blocks(
    function: Callable[[Rows], np.ndarray], rows: Rows, columns: int, dtype: FloatType
) -> np.ndarray:
    """Apply a function that gives `columns` numbers for each row of a float64 block."""
    result = np.empty((rows.shape[0], columns), dtype)
    for place, block in float64_blocks(rows, max(columns, rows.shape[1])):
        result[place] = function(block)
    return result
