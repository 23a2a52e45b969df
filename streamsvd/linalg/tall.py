"""Products of tall, thin matrices, with their rows shared among threads."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from streamsvd.runtime.threads import in_threads

SLICE_VALUES = 1 << 18
LEAST_ROWS = 512
LINE_BYTES = 64


def aligned_zeros(height: int, width: int, dtype: Any) -> np.ndarray:
    """It starts on a cache line, which spares a kernel a memory fetch for many of its rows."""
    memory = np.zeros(height * width + LINE_BYTES, dtype)
    start = -memory.ctypes.data % LINE_BYTES // memory.itemsize
    return memory[start : start + height * width].reshape(height, width)


def is_aligned(array: np.ndarray) -> bool:
    """Return whether an array is laid out as those of `aligned_zeros` are."""
    return array.flags.c_contiguous and array.ctypes.data % LINE_BYTES == 0


def inner(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """leftᵀ·right. The slices are summed in float64, and in order."""
    parts = by_slices(lambda rows: left[rows].T @ right[rows], left, 8 * SLICE_VALUES)
    return sum(parts[1:], parts[0].astype(np.float64))


def times(tall: np.ndarray, small: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """tall·small, in the type of `tall`, which may be `out` itself."""
    product = np.empty((len(tall), small.shape[1]), tall.dtype) if out is None else out
    small = np.ascontiguousarray(small, tall.dtype)
    by_slices(lambda rows: np.matmul(tall[rows], small, out=product[rows]), tall)
    return product


def add_times(target: np.ndarray, tall: np.ndarray, small: np.ndarray) -> None:
    """target += tall·small."""
    small = np.ascontiguousarray(small, target.dtype)

    def add(rows: slice) -> None:
        target[rows] += tall[rows] @ small

    if tall.size > target.size:
        by_slices(add, tall, SLICE_VALUES * min(8, tall.size // target.size))
    elif small.size:
        by_slices(add, target)


def add_outer(image: np.ndarray, row: np.ndarray, sign: float, block: np.ndarray) -> None:
    """image += sign·rowᵀrow·block."""
    if row.any():
        column = row.astype(block.dtype)[:, None]
        add_times(image, column, sign * inner(column, block))


def even_slices(length: int, count: int) -> list[slice]:
    """Cut a range into `count` slices of nearly equal length."""
    return [slice(*span) for span in pairwise(length * i // count for i in range(count + 1))]


def by_slices(
    work: Callable[[slice], Any], tall: np.ndarray, values: int = SLICE_VALUES
) -> list[Any]:
    """The slices depend on the shape alone, so the number of threads does not change a result."""
    if tall.size <= SLICE_VALUES:
        return [work(slice(None))]
    count = max(1, min(tall.size // values, len(tall) // LEAST_ROWS))
    step = -(-len(tall) // (count + count % 2))
    return in_threads(work, [slice(start, start + step) for start in range(0, len(tall), step)])
