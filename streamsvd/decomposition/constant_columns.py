"""Detect new values in the columns that were constant when a scaled model was fitted."""

import numpy as np

from streamsvd.decomposition.moments import RELATIVE_ROUNDING
from streamsvd.linalg.rows import Rows, as_float64, subtract_origin


class ConstantColumns:
    """The columns whose scale is infinite, because they were constant in the fitted rows.

    Scaling makes these columns zero, so a residual has to count any change in them separately.
    `weight` is the total weight of the fitted rows, and `has_words` says whether the columns are
    word counts.
    """

    def __init__(
        self, mean: np.ndarray | None, scale: np.ndarray | None, weight: float, has_words: bool
    ) -> None:
        self._indices = np.flatnonzero([] if scale is None else np.isinf(scale))
        self._mean = None if mean is None else mean[self._indices]
        self._weight = weight
        self._has_words = has_words
        # The scale of a column that never varied: 1, or for word counts the smallest fitted scale.
        self.fallback_scale = 1.0
        if has_words and scale is not None and np.isfinite(scale).any():
            self.fallback_scale = float(scale.min())

    def differences(self, rows: Rows) -> Rows | None:
        """Return the rows' constant columns minus their means, or None if no column is constant.

        A difference that could be rounding error is set to zero.
        """
        if self._mean is None or not len(self._indices):
            return None
        differences = subtract_origin(as_float64(rows[:, self._indices]), self._mean)
        noise = RELATIVE_ROUNDING * np.sqrt(max(self._weight, 1.0)) * np.abs(self._mean)
        if isinstance(differences, np.ndarray):
            differences[np.abs(differences) <= noise] = 0
        else:
            differences.data[np.abs(differences.data) <= noise[differences.indices]] = 0
        return differences

    def changed_indices(self, rows: Rows) -> list[int]:
        """Return the indices of the constant columns in which these rows have another value.

        For word counts the list is empty, since a word that was never seen before is normal.
        """
        if self._has_words:
            return []
        differences = self.differences(rows)
        if differences is None:
            return []
        return list(self._indices[np.unique(differences.nonzero()[1])].tolist())
