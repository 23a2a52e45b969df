"""Liberty's Frequent Directions (arXiv 1206.0594): a deterministic sketch that needs no tree."""

import numpy as np

from streamsvd.experiment.baselines.weighted import WeightedRows, sketch
from streamsvd.linalg.small import principal_axes, scale_rows
from streamsvd.runtime.jit import compiled


class FrequentDirections:
    """At most m rows B with 0 ⪯ AᵀA − BᵀB ⪯ ‖A − Aₖ‖²/(m + 1 − k) for all k ≤ m."""

    def __init__(self, d: int, m: int) -> None:
        self._m = m
        self._buffer, self._filled = np.zeros((2 * m, d)), 0
        self.rows_stored = 0

    def update(self, rows: np.ndarray) -> None:
        self._filled = _append(self._buffer, self._filled, rows)
        self.rows_stored = min(self.rows_stored + len(rows), len(self._buffer))

    def result(self) -> WeightedRows:
        held = self._buffer[: self._filled]
        return sketch(held.copy() if self._filled <= self._m else _shrunk(held, self._m))


@compiled
def _append(buffer: np.ndarray, filled: int, rows: np.ndarray) -> int:
    for row in rows:
        if filled == len(buffer):
            kept = _shrunk(buffer, len(buffer) // 2)
            filled = len(kept)
            buffer[:filled] = kept
        for j in range(len(row)):
            buffer[filled, j] = row[j]
        filled += 1
    return filled


@compiled
def _shrunk(rows: np.ndarray, m: int) -> np.ndarray:
    spectrum, axes = principal_axes(rows)
    shift = spectrum[m] if len(spectrum) > m else 0.0
    return scale_rows(axes[:m], np.sqrt(spectrum[:m] - shift))
