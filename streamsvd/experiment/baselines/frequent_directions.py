"""Frequent Directions (Liberty, arXiv 1206.0594), a deterministic streaming matrix sketch."""

import numpy as np

from streamsvd.experiment.baselines.weighted import WeightedRows, as_sketch
from streamsvd.linalg.small_dense import principal_axes, scale_rows
from streamsvd.runtime.jit import compiled


class FrequentDirections:
    """A sketch B, of at most m rows, of a stream A with d columns.

    For every k ≤ m it satisfies 0 ⪯ AᵀA − BᵀB ⪯ ‖A − Aₖ‖²/(m + 1 − k)·I, where Aₖ is the best
    rank-k approximation of A. Rows collect in a buffer of 2m, which is shrunk whenever it is full.
    """

    def __init__(self, d: int, m: int) -> None:
        self._m = m
        self._buffer = np.zeros((2 * m, d))
        self._filled = 0  # the number of buffer rows in use
        self.rows_stored = 0  # the peak of `_filled`

    def update(self, rows: np.ndarray) -> None:
        """Add a block of rows."""
        self._filled = _append(self._buffer, self._filled, rows)
        self.rows_stored = min(self.rows_stored + len(rows), len(self._buffer))

    def result(self) -> WeightedRows:
        """Return the sketch of the rows so far, leaving the buffer unchanged."""
        buffered = self._buffer[: self._filled]
        if self._filled <= self._m:
            return as_sketch(buffered.copy())
        return as_sketch(_shrink(buffered, self._m))


@compiled
def _append(buffer: np.ndarray, filled: int, rows: np.ndarray) -> int:
    """Copy rows into the buffer, shrinking it when it is full, and return the new `filled`."""
    for row in rows:
        if filled == len(buffer):
            shrunk = _shrink(buffer, len(buffer) // 2)
            filled = len(shrunk)
            buffer[:filled] = shrunk
        for j in range(len(row)):
            buffer[filled, j] = row[j]
        filled += 1
    return filled


@compiled
def _shrink(rows: np.ndarray, m: int) -> np.ndarray:
    """Return the top m rows of ΣVᵀ, after subtracting σ²ₘ₊₁ from each squared singular value."""
    eigenvalues, right_vectors = principal_axes(rows)
    shift = eigenvalues[m] if len(eigenvalues) > m else 0.0
    return scale_rows(right_vectors[:m], np.sqrt(eigenvalues[:m] - shift))
