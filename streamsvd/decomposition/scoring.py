"""Scores, residuals and Hotelling's T² of rows that have already been validated and weighted."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from streamsvd.decomposition.constant_columns import ConstantColumns
from streamsvd.decomposition.moments import degrees_of_freedom
from streamsvd.decomposition.preprocessing import Preprocessor
from streamsvd.linalg.rows import Rows, squared_lengths

if TYPE_CHECKING:
    from streamsvd.decomposition.model import Model

MAX_COLUMNS_NAMED = 10


class Scorer:
    """Applies a model to float rows to which its term weighting has already been applied.

    `Model.transform` and the `transform` command both validate and weight their rows first, and
    then call this.
    """

    def __init__(self, model: "Model") -> None:
        self.preprocessor = preprocessor_of(model)
        self._values, self._vectors = model.values, model.vectors
        self._weight, self._columns = model.weight, model.columns
        self._has_words = "word_rules" in model.notes or model.weighting.scheme != "counts"

    def scores(self, weighted: Rows) -> np.ndarray:
        """Centre and scale the rows, and project them onto the components."""
        return self._projector(weighted)

    def residuals(
        self, weighted: Rows, scores: np.ndarray, unknown: Rows | None = None
    ) -> np.ndarray:
        """Return each row's distance from the span of the components that have variance.

        `scores` are the rows' scores, and `unknown` has their weighted counts of the words that
        are not in the model's vocabulary.
        """
        rank = np.count_nonzero(self._values)  # T² omits the other components, so they count here.
        distances = self.preprocessor.distances(weighted, scores[:, :rank], self._vectors[:rank])
        for outside in (self._constant_columns.changes(weighted), unknown):
            if outside is not None:
                lengths = np.sqrt(squared_lengths(outside))
                distances = np.hypot(distances, lengths / self._constant_columns.unit)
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
        return self._constant_columns.moved(weighted)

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
        mean, scale = self.preprocessor.mean, self.preprocessor.scale
        return ConstantColumns(mean, scale, self._weight, self._has_words)

    @cached_property
    def _projector(self) -> Callable[[Rows], np.ndarray]:
        return self.preprocessor.projector(self._vectors)


def preprocessor_of(model: "Model") -> Preprocessor:
    """Return the term weighting, mean and scale that a model applies before it projects rows."""
    return Preprocessor(model.mean, model.scale, model.weighting)


def describe_columns(names: Sequence[str] | None, indices: Sequence[int]) -> str:
    """Return a phrase such as "columns 'a', 'b'". A column with no name gets its 1-based number."""
    listed = [repr(names[j] if names and names[j] else j + 1) for j in indices[:MAX_COLUMNS_NAMED]]
    phrase = f"{'columns' if len(indices) > 1 else 'column'} {', '.join(listed)}"
    if len(indices) > len(listed):
        phrase += f" and {len(indices) - len(listed):,} more"
    return phrase
