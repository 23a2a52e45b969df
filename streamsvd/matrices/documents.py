"""Read documents as rows of word counts over a fixed vocabulary, without building a corpus.

The text is tokenized again on every pass, so it may come from a pipe.
"""

import logging
import threading
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from streamsvd.linalg.rows import value_array, wrap_csr
from streamsvd.linalg.summary import Block
from streamsvd.matrices.common.labels import title_columns
from streamsvd.matrices.common.lines import MAX_PARSER_THREADS
from streamsvd.matrices.common.metadata import SourceMetadata
from streamsvd.matrices.common.read_options import ReadOptions, Selection
from streamsvd.matrices.common.source import Source
from streamsvd.runtime.bad_records import FormatChanged, first_fatal
from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.locations import Location
from streamsvd.runtime.jit.warming import precompile
from streamsvd.runtime.workers import thread_workers
from streamsvd.text.corpus import warming
from streamsvd.text.corpus.shards import map_to_columns, select_word_counts
from streamsvd.text.corpus.vocabulary import normalise_column_names
from streamsvd.text.counting import PackedTexts, WordCounter, WordCounts
from streamsvd.text.documents import DocumentFile, read_batches
from streamsvd.text.records import Document, DocumentBatch, separate_records
from streamsvd.text.words import WordRules
from streamsvd.text.wordtable import WordTable, to_word_lines

log = logging.getLogger(__name__)

# The out-of-vocabulary (OOV) rate is checked after each window of at least this many words.
OOV_WINDOW_WORDS = 200_000
# An OOV rate is too high if it exceeds twice the expected rate by more than this.
OOV_MARGIN = 0.1
# The expected OOV rate, if the model or the corpus did not record its own.
DEFAULT_OOV_RATE = 0.15


class _CountedBatch(NamedTuple):
    """The word counts of one batch of documents."""

    block: Block  # with its rows numbered from 0
    total_words: int  # all word occurrences, in the vocabulary or not


class DocumentSource(Source):
    """A document-term matrix that is computed from text as it is read.

    `files` are the document files of the input at `path`, and `words` is the vocabulary, in column
    order. `metadata` belongs to the corpus or the model that the vocabulary came from, and supplies
    the tokenization rules, the stop words and the expected out-of-vocabulary rate.
    """

    sparse = True
    portable = False

    def __init__(
        self,
        path: Location,
        files: Sequence[DocumentFile],
        options: ReadOptions,
        words: list[str],
        metadata: SourceMetadata,
    ) -> None:
        super().__init__(path, options)
        self.piped = files[0].size is None
        self.width = len(words)
        self.column_names = words
        word_rules = metadata.word_rules or {}
        self.metadata = replace(metadata, word_rules=word_rules, first_index=None)
        self._files = files
        if self.piped:  # A pipe that continues an earlier run may start without a header.
            earlier = options.earlier
            files[0].continue_from(earlier.form, earlier.header, earlier.delimiter)
        self._rules = WordRules(**word_rules)
        oov_rate = DEFAULT_OOV_RATE if metadata.outside_share is None else metadata.outside_share
        self._monitor = _VocabularyMonitor(self.name, oov_rate, options.unknown_words)

        precompile([warming.warm_word_counting], load=True)
        self._table_lock = threading.Lock()
        self._vocabulary = WordTable()
        # Column names with no word rules came from another program, and may need normalising.
        tokens = words if word_rules else normalise_column_names(words, self._rules)
        self._vocabulary.to_ids(to_word_lines(tokens))  # This adds the words to the table.
        if self._vocabulary.size < len(words):
            raise InputError("The dictionary has a word twice. Give a model with distinct words.")
        self._stop_words = WordTable()
        self._stop_words.to_ids(to_word_lines(metadata.ignored_words or ()))

        # These are the fields that the parser stores in `Document.kept_fields`.
        self._fields = options.keep
        if options.titles:
            self._fields = tuple(dict.fromkeys(["id", *options.keep]))
        for file in files:
            file.keep = self._fields
        self._choose_labels()
        self.selection = Selection(
            header=files[0].column_names, delimiter=files[0].delimiter, form=files[0].form
        )

    def remarks(self) -> list[str]:
        rate = self._monitor.oov_rate
        return [f"Words outside the dictionary: {rate:.1%} of those in {self.name}"]

    def _choose_labels(self) -> None:
        """Set the label columns by examining the first batch of documents.

        Raise if no document in it has a field that is to be kept. If titles are wanted and some ids
        are not integers, `id` is kept too. A pipe's first batch is saved for `_read`.
        """
        remaining = read_batches(self._files, live=True)
        idle = DocumentBatch("", "parsed", "")
        first = next((batch for batch in remaining if not _is_idle(batch)), idle)
        # The idle batch flushes the first batch's rows, which would otherwise wait for more input.
        self._piped_batches = chain([first, idle], remaining) if self.piped else None

        documents = separate_records(first.records(), self.options.skip_bad_rows).documents
        for name in self.options.keep:
            index = self._fields.index(name)
            if documents and all(document.kept_fields[index] is None for document in documents):
                raise InputError(f"{self.name} has no field {name!r} to keep. Check the name.")
        id_column = ["id"] if self.options.titles and _has_text_ids(documents) else []
        self._kept = list(dict.fromkeys([*id_column, *self.options.keep]))
        self._set_labels(has_titles=True, kept=self._kept)

    def _read(self) -> Iterator[Block]:
        self._monitor.reset()
        first_row = 0
        tasks = self._piped_batches or read_batches(self._files, live=True)
        with thread_workers(MAX_PARSER_THREADS) as workers:
            for block, total_words in workers.map(self._count_words, tasks, _is_idle):
                if block.is_unfinished and block.bad_records:
                    cause = block.bad_records[0].error
                    self._monitor.warn_once(f"its last line is left for the next run. {cause}")
                    return
                error = None
                if fatal := first_fatal(block.bad_records, self.options.skip_bad_rows):
                    block, error = block.before_row(fatal.row), fatal.error
                # A pipe cannot be read again, so its valid rows are yielded before the error.
                if error and not (self.piped or isinstance(error, FormatChanged)):
                    raise error
                self._monitor.add(total_words, int(value_array(block.rows).sum()))
                yield block.shifted(first_row)
                first_row += len(block.numbers_used)
                if error:
                    raise error
        self._monitor.check_window()

    def _count_words(self, batch: DocumentBatch) -> _CountedBatch:
        """Parse and tokenize a batch, and count its words. Several threads run this at once."""
        documents, row_numbers, bad_records = separate_records(
            batch.records(), self.options.skip_bad_rows
        )
        counter = WordCounter(self._rules)
        texts = PackedTexts.from_list([document.text for document in documents])
        # `word_ids` index the batch's own `spellings`, and `columns` maps those to the vocabulary.
        lengths, word_ids, counts = counter.count(texts)
        spellings = counter.vocabulary()
        with self._table_lock:  # Even a look-up writes to the table's scratch space.
            columns = self._vocabulary.to_ids(spellings, add=False)

        all_rows = np.ones(len(documents), bool)
        unknown = None
        if self.options.unknown_words:
            with self._table_lock:
                is_unknown = (columns < 0) & (self._stop_words.to_ids(spellings, add=False) < 0)
            word_counts = WordCounts(lengths, word_ids, counts)
            unknown = select_word_counts(is_unknown, spellings, all_rows, word_counts)
        lengths, indices, known_counts = map_to_columns(
            all_rows, lengths, word_ids, counts, columns
        )
        indptr = np.append(0, np.cumsum(lengths)).astype(np.int32)
        rows = wrap_csr(known_counts, indices, indptr, self.width)
        rows.sum_duplicates()  # Spellings that normalise to the same word share a column.

        block = Block(
            np.array(row_numbers, np.int64),
            rows,
            skipped_count=len(bad_records),
            stop_row=len(documents) + len(bad_records),
            bad_records=bad_records,
            is_unfinished=self._may_be_incomplete(batch, bool(bad_records)),
            labels=self._labels(documents),
            raw_text=documents[0].text if documents and self.piped else b"",
            unknown_counts=unknown,
        )
        return _CountedBatch(block, int(counts.sum()))

    def _may_be_incomplete(self, batch: DocumentBatch, is_bad: bool) -> bool:
        """Return whether a batch is a growing input's last record, and may be partly written."""
        if not (
            batch.unfinished
            and self.options.waits_for_last_line
            and batch.name == self._files[-1].name
        ):
            return False
        # A JSON record that parses is complete. A line of text gives no such evidence.
        return is_bad or batch.form != "json"

    def _labels(self, documents: list[Document]) -> "pa.Table | None":
        columns = []
        if self._emits_titles:
            titles = [document.title for document in documents]
            columns = title_columns(titles, [document.id for document in documents])
            if "id" not in self._kept and _has_text_ids(documents):
                self._monitor.warn_once("some later ids are text. Add --keep id to have them.")
        for name in self._kept:
            index = self._fields.index(name)
            columns.append(
                pa.array([document.kept_fields[index] for document in documents], pa.string())
            )
        return self._label_table(columns)


class _VocabularyMonitor:
    """A tally of out-of-vocabulary (OOV) words, which warns if the vocabulary fits the text badly.

    It counts over the whole pass, and over the current window of words. `expected_rate` is the OOV
    rate of the text that the vocabulary was made from. `has_residuals` says whether OOV words add
    to the rows' residuals, which changes only the wording of the warning.
    """

    def __init__(self, name: str, expected_rate: float, has_residuals: bool) -> None:
        self._name = name
        self._expected_rate = expected_rate
        self._consequence = "count only in the residuals" if has_residuals else "are not counted"
        self._warned_topics: set[str] = set()
        self.reset()

    def reset(self) -> None:
        """Clear the counts for a new pass. Warnings that were already given are not repeated."""
        self._total_words = self._total_oov = 0
        self._window_words = self._window_oov = 0

    @property
    def oov_rate(self) -> float:
        """The fraction of this pass's word occurrences that were out of vocabulary."""
        return self._total_oov / max(self._total_words, 1)

    def add(self, words: int, known: int) -> None:
        """Count `words` more word occurrences, of which `known` were in the vocabulary."""
        self._total_words += words
        self._total_oov += words - known
        self._window_words += words
        self._window_oov += words - known
        if self._window_words >= OOV_WINDOW_WORDS:
            self.check_window()

    def check_window(self) -> None:
        """Warn if the current window's OOV rate is too high, and start a new window.

        A short window is checked only if it is the whole input.
        """
        words, oov = self._window_words, self._window_oov
        is_large_enough = words >= min(OOV_WINDOW_WORDS, self._total_words)
        # The threshold is capped halfway from the expected rate to 1, so that it stays below 1.
        max_rate = min(2 * self._expected_rate + OOV_MARGIN, (1 + self._expected_rate) / 2)
        if is_large_enough and oov > max_rate * words:
            self.warn_once(
                f"many of its words are outside the dictionary, and {self._consequence}: "
                f"{oov / words:.0%}, against {self._expected_rate:.0%} in the text it was built "
                "from. Build it again from a larger sample of this text."
            )
        self._window_words = self._window_oov = 0

    def warn_once(self, message: str) -> None:
        """Log a warning, unless one with the same text before its first colon has been logged."""
        topic = message.partition(":")[0]
        if topic not in self._warned_topics:
            self._warned_topics.add(topic)
            log.warning("Warning: %s: %s", self._name, message)


def _has_text_ids(documents: list[Document]) -> bool:
    """Return whether any document has an id that is not an integer."""
    return any(document.text_id for document in documents)


def _is_idle(batch: DocumentBatch) -> bool:
    """Return whether a batch is the empty one that signals an idle pipe."""
    return not (batch.content or batch.parsed)
