"""Products of tall, thin matrices, with their rows shared among threads."""

from collections.abc import Callable
from typing import Any

import numpy as np

from streamsvd.threads import in_threads

SLICE_VALUES = 1 << 18
LINE_BYTES = 64


def aligned_zeros(height: int, width: int, dtype: Any) -> np.ndarray:
    """It starts on a cache line, which spares a kernel a memory fetch for many of its rows."""
    memory = np.zeros(height * width + LINE_BYTES, dtype)
    start = -memory.ctypes.data % LINE_BYTES // memory.itemsize
    return memory[start : start + height * width].reshape(height, width)


def inner(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """leftᵀ·right. The slices are summed in float64, and in order."""
    parts = _by_slices(lambda rows: left[rows].T @ right[rows], left, 8 * SLICE_VALUES)
    return np.asarray(np.sum(parts, axis=0, dtype=np.float64))


def column_products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The diagonal of leftᵀ·right."""
    parts = _by_slices(lambda rows: np.einsum("ij,ij->j", left[rows], right[rows]), left, 1 << 16)
    return np.asarray(np.sum(parts, axis=0, dtype=np.float64))


def times(tall: np.ndarray, small: np.ndarray) -> np.ndarray:
    """tall·small, in the type of `tall`."""
    product, small = np.empty((len(tall), small.shape[1]), tall.dtype), small.astype(tall.dtype)
    _by_slices(lambda rows: np.matmul(tall[rows], small, out=product[rows]), tall, SLICE_VALUES)
    return product


def add_times(target: np.ndarray, tall: np.ndarray, small: np.ndarray) -> None:
    """target += tall·small."""
    small = small.astype(target.dtype)

    def add(rows: slice) -> np.ndarray:
        return np.add(target[rows], tall[rows] @ small, out=target[rows])

    _by_slices(add, target, SLICE_VALUES)


def _by_slices(
    work: Callable[[slice], np.ndarray], tall: np.ndarray, values: int
) -> list[np.ndarray]:
    count = max(1, min(tall.size // values, len(tall) // 256))
    step = -(-len(tall) // (count + count % 2 if tall.size > SLICE_VALUES else 1))
    return in_threads(work, [slice(start, start + step) for start in range(0, len(tall), step)])
