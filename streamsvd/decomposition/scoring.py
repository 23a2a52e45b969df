"""Scores, residuals and Hotelling's T² of rows that have already been validated and weighted."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from streamsvd.decomposition.constant_columns import ConstantColumns
from streamsvd.decomposition.moments import degrees_of_freedom
from streamsvd.decomposition.preprocessing import Preprocessor
from streamsvd.linalg.rows import Rows, squared_row_norms

if TYPE_CHECKING:
    from streamsvd.decomposition.model import Model

# A message lists at most this many columns, and counts the rest.
MAX_COLUMNS_NAMED = 10


class Scorer:
    """A model, prepared for scoring float rows that already have its term weighting.

    `Model.transform` and the `transform` command both validate and weight their rows first, and
    then use this class.
    """

    def __init__(self, model: "Model") -> None:
        self.preprocessor = preprocessor_of(model)
        self._values = model.values
        self._vectors = model.vectors
        self._weight = model.weight
        self._columns = model.columns
        self._has_words = "word_rules" in model.notes or model.weighting.scheme != "counts"

    def scores(self, weighted: Rows) -> np.ndarray:
        """Centre and scale the rows, and project them onto the components."""
        return self._projector(weighted)

    def scores_of_raw_rows(self, rows: Rows, first_row: int) -> np.ndarray:
        """Validate and weight a caller's rows, and return their scores."""
        return self.scores(self.preprocessor.validate_and_weight(rows, first_row))

    def residuals_of_raw_rows(
        self, unknown_counts: Rows | None, rows: Rows, first_row: int
    ) -> tuple[np.ndarray, list[int]]:
        """Validate and weight a caller's rows, and return their residuals and `changed_columns`.

        `unknown_counts` covers the whole input. The caller must check that it has enough rows.
        """
        weighted = self.preprocessor.validate_and_weight(rows, first_row)
        weighted_unknown = None
        stop = first_row + rows.shape[0]
        if unknown_counts is not None and stop <= unknown_counts.shape[0]:
            # Weight again, since tf-idf normalises both parts together.
            weighted, weighted_unknown = self.preprocessor.weighting.with_unknown(
                rows, unknown_counts[first_row:stop], self._weight, "The block"
            )
        distances = self.residuals(weighted, self.scores(weighted), weighted_unknown)
        return distances, self.changed_columns(weighted)

    def residuals(
        self, weighted: Rows, scores: np.ndarray, unknown: Rows | None = None
    ) -> np.ndarray:
        """Return each row's distance from the span of the components that have variance.

        `scores` are the rows' scores, and `unknown` has their weighted counts of out-of-vocabulary
        words.
        """
        # T² omits the components with no variance, so any part of a row along them is residual.
        rank = np.count_nonzero(self._values)
        distances = self.preprocessor.distances(weighted, scores[:, :rank], self._vectors[:rank])
        # Changes in constant columns, and unknown words, are orthogonal to all the components.
        for orthogonal_part in (self._constant_columns.differences(weighted), unknown):
            if orthogonal_part is not None:
                norms = np.sqrt(squared_row_norms(orthogonal_part))
                distances = np.hypot(distances, norms / self._constant_columns.fallback_scale)
        return distances

    def t_squared(self, scores: np.ndarray) -> np.ndarray:
        """Return Hotelling's T² of each row of scores, over the components that have variance."""
        has_variance = self._values > 0
        ratios = scores[:, has_variance] / self._values[has_variance]
        return np.asarray(np.square(ratios).sum(axis=1) * degrees_of_freedom(self._weight))

    def changed_columns(self, weighted: Rows) -> list[int]:
        """Return the indices of the columns that were constant in the fit, and differ here.

        A word that no fitted row had counts as an unknown word, and is not listed.
        """
        return self._constant_columns.changed_indices(weighted)

    def changed_columns_warning(self, indices: Sequence[int]) -> str:
        """Return the text of the warning about columns that `changed_columns` has found."""
        return (
            f"{describe_columns(self._columns, indices)} had one value when the model was scaled, "
            "and now another. The residual counts the change in the column's own units, and the "
            "scores and T² leave it out. To scale it, fit the model again on rows in which it "
            "varies."
        )

    @cached_property
    def _constant_columns(self) -> ConstantColumns:
        preprocessor = self.preprocessor
        return ConstantColumns(preprocessor.mean, preprocessor.scale, self._weight, self._has_words)

    @cached_property
    def _projector(self) -> Callable[[Rows], np.ndarray]:
        return self.preprocessor.projector(self._vectors)


def preprocessor_of(model: "Model") -> Preprocessor:
    """Return the term weighting, mean and scale that a model applies before it projects rows."""
    return Preprocessor(model.mean, model.scale, model.weighting)


def describe_columns(names: Sequence[str] | None, indices: Sequence[int]) -> str:
    """Return a phrase such as "columns 'a', 'b'". A column with no name gets its 1-based number."""
    listed = []
    for index in indices[:MAX_COLUMNS_NAMED]:
        label = names[index] if names and names[index] else index + 1
        listed.append(repr(label))
    noun = "columns" if len(indices) > 1 else "column"
    phrase = f"{noun} {', '.join(listed)}"
    if len(indices) > len(listed):
        phrase += f" and {len(indices) - len(listed):,} more"
    return phrase
