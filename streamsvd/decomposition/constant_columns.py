"""The columns that were constant when a scaled model was fitted, and how new rows differ there."""

import numpy as np

from streamsvd.decomposition.moments import ROUNDING
from streamsvd.linalg.rows import Rows, as_float, shifted, values_of


class ConstantColumns:
    """A scale makes these columns zero, so a residual has to count their changes apart."""

    def __init__(
        self, mean: np.ndarray | None, scale: np.ndarray | None, weight: float, are_words: bool
    ) -> None:
        self._places = np.flatnonzero([] if scale is None else np.isinf(scale))
        self._mean = None if mean is None else mean[self._places]
        self._weight = weight
        self._are_words = are_words
        # This stands in for the scale of a column that never varied: 1, or the rarest word's.
        self.unit = 1.0
        if are_words and scale is not None and np.isfinite(scale).any():
            self.unit = float(scale.min())

    def changes(self, rows: Rows) -> Rows | None:
        """Return the constant columns less their means, with zero for what is only rounding."""
        if self._mean is None or not len(self._places):
            return None
        changes = shifted(as_float(rows[:, self._places]), self._mean)
        noise = ROUNDING * np.sqrt(max(self._weight, 1.0)) * np.abs(self._mean)
        values = values_of(changes)
        values[np.abs(values) <= (noise if values is changes else noise[changes.indices])] = 0
        return changes

    def moved(self, rows: Rows) -> list[int]:
        """Return the places of those that have changed. An unseen word is not listed."""
        if self._are_words or (changes := self.changes(rows)) is None:
            return []
        return list(self._places[np.unique(changes.nonzero()[1])].tolist())
