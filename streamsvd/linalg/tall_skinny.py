"""Products of tall, skinny matrices, computed on several threads by slices of their rows."""

from collections.abc import Callable
from itertools import pairwise
from typing import TypeVar

import numpy as np
from numpy.typing import DTypeLike

from streamsvd.runtime.threads import thread_map

# The usual number of values in a slice. A matrix with no more than this is not split.
SLICE_VALUES = 1 << 18
# A matrix with long rows is cut into fewer slices, so that each has about this many rows or more.
MIN_SLICE_ROWS = 512
CACHE_LINE_BYTES = 64

SliceResult = TypeVar("SliceResult")


def aligned_zeros(height: int, width: int, dtype: DTypeLike) -> np.ndarray:
    """Return a C-contiguous array of zeros that starts on a cache line.

    Fewer of its rows then straddle two cache lines, which saves a kernel a memory fetch for each.
    """
    buffer = np.zeros(height * width + CACHE_LINE_BYTES, dtype)
    padding_bytes = -buffer.ctypes.data % CACHE_LINE_BYTES
    start = padding_bytes // buffer.itemsize
    return buffer[start : start + height * width].reshape(height, width)


def is_aligned(array: np.ndarray) -> bool:
    """Return whether an array is C-contiguous and starts on a cache line."""
    return array.flags.c_contiguous and array.ctypes.data % CACHE_LINE_BYTES == 0


def tall_inner_product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return `left.T @ right`. The products of the slices are summed in order, in float64."""
    products = map_row_slices(lambda rows: left[rows].T @ right[rows], left, 8 * SLICE_VALUES)
    return sum(products[1:], products[0].astype(np.float64))


def tall_matmul(tall: np.ndarray, small: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """Return `tall @ small`, computed in the dtype of `tall`. `out` may be `tall` itself."""
    product = np.empty((len(tall), small.shape[1]), tall.dtype) if out is None else out
    small = np.ascontiguousarray(small, tall.dtype)
    map_row_slices(lambda rows: np.matmul(tall[rows], small, out=product[rows]), tall)
    return product


def add_tall_matmul(target: np.ndarray, tall: np.ndarray, small: np.ndarray) -> None:
    """Add `tall @ small` to `target` in place. `small` is first cast to the dtype of `target`."""
    small = np.ascontiguousarray(small, target.dtype)

    def add(rows: slice) -> None:
        target[rows] += tall[rows] @ small

    # The wider of the two matrices sets the slices. The temporary product is only as wide as
    # `target`, so the slices of a wider `tall` can be larger than usual.
    if tall.size > target.size:
        map_row_slices(add, tall, SLICE_VALUES * min(8, tall.size // target.size))
    elif small.size:
        map_row_slices(add, target)


def add_rank_one_product(
    target: np.ndarray, vector: np.ndarray, sign: float, block: np.ndarray
) -> None:
    """Add `sign * np.outer(vector, vector) @ block` to `target`, without forming the outer product.

    `block` may be `target` itself.
    """
    if vector.any():
        column = vector.astype(block.dtype)[:, None]
        add_tall_matmul(target, column, sign * tall_inner_product(column, block))


def even_slices(length: int, count: int) -> list[slice]:
    """Split `range(length)` into `count` slices of nearly equal length."""
    boundaries = [length * i // count for i in range(count + 1)]
    return [slice(start, stop) for start, stop in pairwise(boundaries)]


def map_row_slices(
    function: Callable[[slice], SliceResult], tall: np.ndarray, slice_values: int = SLICE_VALUES
) -> list[SliceResult]:
    """Call `function` on threads for slices of the rows of `tall`, and return the results in order.

    A slice covers about `slice_values` values. The slices depend only on the shape of `tall`, so
    the number of threads does not change a result.
    """
    if tall.size <= SLICE_VALUES:
        return [function(slice(None))]
    n = len(tall)
    slice_count = max(1, min(tall.size // slice_values, n // MIN_SLICE_ROWS))
    slice_count += slice_count % 2  # An even number divides equally between two threads.
    step = -(-n // slice_count)  # This division rounds up.
    return thread_map(function, [slice(start, start + step) for start in range(0, n, step)])
