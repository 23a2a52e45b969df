"""Project rows onto a model's components block by block, with optional outlier measures."""

import logging
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from streamsvd.decomposition.model import Model
from streamsvd.decomposition.scoring import Scorer
from streamsvd.linalg.rows import Rows, as_float64
from streamsvd.linalg.summary import Block
from streamsvd.matrices import is_corpus
from streamsvd.matrices.common.source import Source
from streamsvd.pipeline.passes import total_row_count
from streamsvd.runtime.bad_records import BlockTally
from streamsvd.runtime.formatting import format_percent
from streamsvd.runtime.workers import Progress
from streamsvd.text.corpus.store import load_corpus

if TYPE_CHECKING:
    import pyarrow as pa

log = logging.getLogger(__name__)

# The columns that `--residuals` adds: the distance from the subspace, and Hotelling's T².
RESIDUAL_COLUMNS = ("residual", "t_squared")
# The column that follows those for documents: each one's out-of-vocabulary rate.
UNKNOWN_SHARE_COLUMN = "unknown_share"


class ScoreBlock(NamedTuple):
    """The scores of one block of rows."""

    source: Source
    numbers: np.ndarray  # the rows' numbers in the source, from 0
    labels: "pa.Table | None"  # the rows' labels; None if the source has no `label_names`
    values: np.ndarray  # of shape (rows, columns), with the columns of `score_column_names`
    tally: BlockTally  # of the block's rows, with those that were left out


def score_column_names(model: Model, residuals: bool, sources: Sequence[Source] = ()) -> list[str]:
    """Return the names of the columns of `ScoreBlock.values`."""
    names = [f"score_{index + 1}" for index in range(len(model.values))]
    if residuals:
        names += RESIDUAL_COLUMNS
    if has_unknown_share(sources, residuals):
        names.append(UNKNOWN_SHARE_COLUMN)
    return names


def has_unknown_share(sources: Sequence[Source], residuals: bool) -> bool:
    """Return whether the scores end with `UNKNOWN_SHARE_COLUMN`, as those of documents do."""
    # A dump is read through a temporary corpus.
    return residuals and any(_is_raw_text(source) or is_corpus(source.path) for source in sources)


def score_blocks(
    model: Model, sources: Sequence[Source], progress: Progress, residuals: bool = False
) -> Iterator[ScoreBlock]:
    """Yield the scores of each block. The sources must be aligned to the model's columns."""
    total = total_row_count(sources)
    scorer = Scorer(model)
    adds_unknown_share = has_unknown_share(sources, residuals)
    rows_read = 0
    for source in sources:
        residual_scorer = _ResidualScorer(model, scorer, source) if residuals else None
        has_all_counts = adds_unknown_share and _check_counts_every_word(source, model)
        for block in source.blocks():
            rows = model.weighting.apply(as_float64(block.rows), source.name)
            values = scorer.scores(rows)
            if residual_scorer:
                distances = residual_scorer.residuals(block, rows, values)
                values = np.column_stack([values, distances, scorer.t_squared(values)])
            if adds_unknown_share:
                shares = _unknown_shares(block) if has_all_counts else np.full(len(values), np.nan)
                values = np.column_stack([values, shares])
            yield ScoreBlock(source, block.row_numbers, block.labels, values, block.tally())
            rows_read += len(block.row_numbers) + block.skipped_count
            progress(rows_read, total, "rows")


def _is_raw_text(source: Source) -> bool:
    """Return whether a source tokenizes documents as it reads them."""
    return bool(source.selection.form)


def _check_counts_every_word(source: Source, model: Model) -> bool:
    """Return whether a source counts all words but the model's stop words, and warn if not."""
    if _is_raw_text(source):
        return True
    if is_corpus(source.path):
        from streamsvd.matrices.corpus import counts_every_word

        if counts_every_word(load_corpus(source.path), model.notes.get("ignored_words", ())):
            return True
    log.warning(
        "Warning: %s may not count every word of its text, so its rows have no %s. Give the text "
        "instead.",
        source.name,
        UNKNOWN_SHARE_COLUMN,
    )
    return False


def _unknown_shares(block: Block) -> np.ndarray:
    """Return the fraction of each row's word occurrences that are out of vocabulary.

    The model's stop words are in neither count. A row with no other words gets NaN.
    """
    known = block.rows.sum(axis=1)
    unknown = 0 if block.unknown_counts is None else block.unknown_counts.sum(axis=1)
    with np.errstate(invalid="ignore"):
        return np.asarray(unknown / (known + unknown))


class _ResidualScorer:
    """Computes the residuals of one source's rows, and warns once of each way they may mislead."""

    def __init__(self, model: Model, scorer: Scorer, source: Source) -> None:
        self._model = model
        self._scorer = scorer
        self._source_name = source.name
        self._warned_columns: set[int] = set()
        self._checks_for_empty_rows = source.sparse and source.metadata.has_words
        if source.uncounted_word_share:
            log.warning(
                "Warning: the corpus %s has no counts of %s of its text's words, so the residuals "
                "leave them out. Give the text instead, to count every word.",
                source.name,
                format_percent(source.uncounted_word_share),
            )

    def residuals(self, block: Block, weighted: Rows, scores: np.ndarray) -> np.ndarray:
        """Return each row's distance from the subspace, given the weighted rows and their scores.

        The distance includes the block's out-of-vocabulary words.
        """
        model, scorer = self._model, self._scorer
        unknown = None
        if block.unknown_counts is not None and block.unknown_counts.size:
            # Tf-idf normalises the whole document, so unknown words shrink the known ones.
            weighted, unknown = model.weighting.with_unknown(
                as_float64(block.rows),
                as_float64(block.unknown_counts),
                model.weight,
                self._source_name,
            )
            scores = scorer.scores(weighted)
        self._warn_of_changed_columns(weighted)
        if self._checks_for_empty_rows:
            self._warn_of_empty_row(block)
        return scorer.residuals(weighted, scores, unknown)

    def _warn_of_changed_columns(self, weighted: Rows) -> None:
        """Warn of columns that were constant when a scaled model was fitted, and now are not."""
        changed = self._scorer.changed_columns(weighted)
        newly_changed = [column for column in changed if column not in self._warned_columns]
        if newly_changed:
            self._warned_columns.update(newly_changed)
            warning = self._scorer.changed_columns_warning(newly_changed)
            log.warning("Warning: %s: %s", self._source_name, warning)

    def _warn_of_empty_row(self, block: Block) -> None:
        """Warn of the first document that has no words, whether in the vocabulary or not."""
        is_empty = np.ones(len(block.row_numbers), bool)
        for counts in (block.rows, block.unknown_counts):
            if counts is not None:
                assert not isinstance(counts, np.ndarray)
                is_empty &= np.diff(counts.indptr) == 0
        if is_empty.any():
            self._checks_for_empty_rows = False
            log.warning(
                "Warning: %s, row %d (from 0) has no words to count. Such a row is zero, so its "
                "residual does not mark it as unusual.",
                self._source_name,
                block.row_numbers[np.argmax(is_empty)],
            )
