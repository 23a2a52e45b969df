"""Documents, counted over a fixed list of words as they arrive."""

import logging
import threading
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from streamsvd.linalg.rows import csr_of
from streamsvd.linalg.summary import Block
from streamsvd.matrices.common.labels import titled
from streamsvd.matrices.common.lines import MOST_THREADS
from streamsvd.matrices.common.metadata import SourceMetadata
from streamsvd.matrices.common.source import ReadOptions, Selection, Source
from streamsvd.runtime.errors import InputError
from streamsvd.runtime.jit.warming import warm
from streamsvd.runtime.workers import thread_workers
from streamsvd.text.corpus import warming
from streamsvd.text.corpus.shards import counts_of, translate
from streamsvd.text.corpus.vocabulary import as_tokens
from streamsvd.text.counting import Counts, Texts, WordCounter
from streamsvd.text.documents import DocumentFile, batches
from streamsvd.text.records import Batch, Document
from streamsvd.text.words import WordRules
from streamsvd.text.wordtable import WordTable, word_lines

log = logging.getLogger(__name__)

# The share of words outside the dictionary is judged on this many at a time. It is too much if it
# is over twice the usual share, and this much more.
JUDGED_WORDS = 200_000
MARGIN = 0.1
# This stands in for the usual share, where a model or a corpus has not recorded it.
USUAL_SHARE = 0.15


class _Counted(NamedTuple):
    block: Block  # numbered from 0
    words: int  # inside the dictionary or not
    fault: InputError | None  # that ended the batch early


class DocumentSource(Source):
    sparse = True
    portable = False

    def __init__(
        self,
        path: Path,
        files: Sequence[DocumentFile],
        options: ReadOptions,
        words: list[str],
        metadata: SourceMetadata,
    ) -> None:
        """`metadata` is that of the corpus or the model that the words are from."""
        super().__init__(path, options)
        self.piped = files[0].size is None
        self.width, self.column_names = len(words), words
        word_rules = metadata.word_rules or {}
        self.metadata = replace(metadata, word_rules=word_rules, first_index=None)
        self._files = files
        if self.piped:
            files[0].carry_on(
                options.earlier.form, options.earlier.header, options.earlier.delimiter
            )
        self._rules = WordRules(**word_rules)
        usual = USUAL_SHARE if metadata.outside_share is None else metadata.outside_share
        self._coverage = _Coverage(self.name, usual, options.unknown_words)

        warm([warming.words], load=True)
        self._dictionary, self._lock = WordTable(), threading.Lock()
        tokens = words if word_rules else as_tokens(words, self._rules)
        self._dictionary.numbers(word_lines(tokens))
        if self._dictionary.size < len(words):
            raise InputError("The dictionary has a word twice. Give a model with distinct words.")
        self._ignored = WordTable()
        self._ignored.numbers(word_lines(metadata.ignored_words or ()))

        self._fields = (
            tuple(dict.fromkeys(["id", *options.keep])) if options.titles else options.keep
        )
        for file in files:
            file.keep = self._fields
        self._choose_labels()
        self.selection = Selection(files[0].names, (), files[0].delimiter, None, files[0].form)

    def remarks(self) -> list[str]:
        return [f"Words outside the dictionary: {self._coverage.share:.1%} of those in {self.name}"]

    def _choose_labels(self) -> None:
        """By the first documents: whether they have the fields to keep, and ids that are text."""
        rest = batches(self._files, live=True)
        first = next((batch for batch in rest if not _is_pause(batch)), None)
        pause = Batch("", "parsed", "")
        self._pipe = chain([first or pause, pause], rest) if self.piped else None

        documents = _documents_of(first or pause)[0]
        for name in self.options.keep if documents else ():
            if all(each.kept[self._fields.index(name)] is None for each in documents):
                raise InputError(f"{self.name} has no field {name!r} to keep. Check the name.")
        with_ids = ["id"] * (self.options.titles and any(each.text_id for each in documents))
        self._kept = list(dict.fromkeys([*with_ids, *self.options.keep]))
        self._set_labels(True, self._kept)

    def _read(self) -> Iterator[Block]:
        self._coverage.reset()
        first = 0
        tasks = self._pipe or batches(self._files, live=True)
        with thread_workers(MOST_THREADS) as workers:
            for block, words, fault in workers.map(self._count, tasks, _is_pause):
                if fault and block.unfinished:
                    self._coverage.warn_once(f"its last line is left for the next run. {fault}")
                    return
                if fault and not self.piped:
                    raise fault
                self._coverage.add(words, int(block.rows.data.sum()))
                yield block._replace(numbers=block.numbers + first)
                first += len(block.numbers)
                if fault:
                    raise fault
        self._coverage.judge()

    def _count(self, batch: Batch) -> _Counted:
        documents, fault = _documents_of(batch)
        counter = WordCounter(self._rules)
        lengths, numbers, counts = counter.count(Texts.of([each.text for each in documents]))
        spellings = counter.vocabulary()
        with self._lock:  # A look-up writes in the table's spare room.
            columns = self._dictionary.numbers(spellings, add=False)

        everyone = np.ones(len(documents), bool)
        unknown = None
        if self.options.unknown_words:
            with self._lock:
                is_unknown = (columns < 0) & (self._ignored.numbers(spellings, add=False) < 0)
            unknown = counts_of(is_unknown, spellings, everyone, Counts(lengths, numbers, counts))
        lengths, indices, known = translate(everyone, lengths, numbers, counts, columns)
        starts = np.append(0, np.cumsum(lengths)).astype(np.int32)
        rows = csr_of(known, indices, starts, self.width)
        rows.sum_duplicates()  # Spellings that normalise alike share a column.

        # JSON shows by itself whether it is whole. A line of text does not.
        is_cut = batch.unfinished and self.options.growing and batch.name == self._files[-1].name
        is_cut &= fault is not None or batch.form != "json"
        block = Block(np.arange(len(documents)), rows, unfinished=is_cut, unknown=unknown)
        block = block._replace(text=documents[0].text if documents and self.piped else b"")
        return _Counted(block._replace(labels=self._labels(documents)), int(counts.sum()), fault)

    def _labels(self, documents: list[Document]) -> Any:
        columns = []
        if self._gives_titles:
            columns = titled([it.title for it in documents], [it.id for it in documents])
            if "id" not in self._kept and any(it.text_id for it in documents):
                self._coverage.warn_once("some later ids are text. Add --keep id to have them.")
        for place in map(self._fields.index, self._kept):
            columns.append(pa.array([it.kept[place] for it in documents], pa.string()))
        return self._label_table(columns)


class _Coverage:
    """How many of the words are outside the dictionary: of all so far, and of the latest."""

    def __init__(self, name: str, usual: float, has_residuals: bool) -> None:
        self._name = name
        self._usual = usual
        self._effect = "count only in the residuals" if has_residuals else "are not counted"
        self._warned: set[str] = set()
        self.reset()

    def reset(self) -> None:
        self._all = np.zeros(2, np.int64)
        self._latest = np.zeros(2, np.int64)

    @property
    def share(self) -> float:
        return float(self._all[1] / max(self._all[0], 1))

    def add(self, words: int, known: int) -> None:
        self._all += (words, words - known)
        self._latest += (words, words - known)
        if self._latest[0] >= JUDGED_WORDS:
            self.judge()

    def judge(self) -> None:
        words, outside = self._latest
        is_telling = words >= min(JUDGED_WORDS, self._all[0])
        if is_telling and outside > min(2 * self._usual + MARGIN, (1 + self._usual) / 2) * words:
            self.warn_once(
                f"many of its words are outside the dictionary, and {self._effect}: "
                f"{outside / words:.0%}, against {self._usual:.0%} where it was made. Make it "
                "again from a larger sample of this text."
            )
        self._latest[:] = 0

    def warn_once(self, message: str) -> None:
        if (topic := message.partition(":")[0]) not in self._warned:
            self._warned.add(topic)
            log.warning("Warning: %s: %s", self._name, message)


def _documents_of(batch: Batch) -> tuple[list[Document], InputError | None]:
    """Up to the first fault."""
    documents: list[Document] = []
    try:
        documents.extend(batch.documents())
    except InputError as fault:
        return documents, fault
    return documents, None


def _is_pause(batch: Batch) -> bool:
    return not (batch.content or batch.parsed or batch.fault)
