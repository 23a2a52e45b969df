"""Turn the rows of any input into a model's scores, block by block."""

import logging
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamsvd.decomposition.model import Model
from streamsvd.decomposition.scoring import Scorer
from streamsvd.linalg.rows import Rows, as_float
from streamsvd.linalg.summary import Block
from streamsvd.matrices.common.source import Source
from streamsvd.runtime.formatting import percent
from streamsvd.runtime.workers import Progress

log = logging.getLogger(__name__)

RESIDUALS = ("residual", "t_squared")


class Scores(NamedTuple):
    source: Source
    numbers: np.ndarray
    labels: Any  # as in `Block`
    values: np.ndarray  # a column for each of `value_names`
    skipped: int


def value_names(model: Model, residuals: bool) -> list[str]:
    return [*(f"score_{j + 1}" for j in range(len(model.values))), *RESIDUALS * residuals]


def score(
    model: Model, sources: Sequence[Source], progress: Progress, residuals: bool = False
) -> Iterator[Scores]:
    """The sources have the model's columns."""
    counts = [source.count for source in sources]
    total = None if None in counts else sum(filter(None, counts))
    scorer, done = Scorer(model), 0
    for source in sources:
        distances = _Residuals(model, scorer, source) if residuals else None
        for block in source.blocks():
            rows = model.weighting.apply(as_float(block.rows), source.name)
            values = scorer.scores(rows)
            if distances:
                outlying = (distances.of(block, rows, values), scorer.t_squared(values))
                values = np.column_stack([values, *outlying])
            yield Scores(source, block.numbers, block.labels, values, block.skipped)
            done += len(block.numbers) + block.skipped
            progress(done, total, "rows")


class _Residuals:
    """The residuals of one source's rows. It warns once of each thing that they understate."""

    def __init__(self, model: Model, scorer: Scorer, source: Source) -> None:
        self._model, self._scorer, self._name = model, scorer, source.name
        self._moved: set[int] = set()
        self._looks_for_empty = source.sparse and source.metadata.has_words
        if source.lost_share:
            log.warning(
                "Warning: the corpus %s has no counts of %s of its text's words, so the residuals "
                "leave them out. Give the text instead, to count every word.",
                source.name,
                percent(source.lost_share),
            )

    def of(self, block: Block, weighted: Rows, scores: np.ndarray) -> np.ndarray:
        """Return the residuals of a block, given its weighted rows and their scores."""
        model, scorer, unknown = self._model, self._scorer, None
        if block.unknown is not None and block.unknown.nnz:
            # Tf-idf gives the whole document length 1, so its known words shrink.
            parts = as_float(block.rows), as_float(block.unknown)
            weighted, unknown = model.weighting.with_unknown(*parts, model.weight, self._name)
            scores = scorer.scores(weighted)
        if moved := [it for it in scorer.changed_columns(weighted) if it not in self._moved]:
            self._moved.update(moved)
            log.warning("Warning: %s: %s", self._name, scorer.changed_columns_warning(moved))
        if self._looks_for_empty:
            self._warn_of_empty(block)
        return scorer.residuals(weighted, scores, unknown)

    def _warn_of_empty(self, block: Block) -> None:
        parts = [it for it in (block.rows, block.unknown) if it is not None]
        is_empty = sum(np.diff(part.indptr) for part in parts) == 0
        if np.any(is_empty):
            self._looks_for_empty = False
            log.warning(
                "Warning: %s, row %d (from 0) has no words to count. Such a row is zero, so its "
                "residual does not mark it as unusual.",
                self._name,
                block.numbers[np.argmax(is_empty)],
            )
