"""The first stage of a build: count each segment of the input into a *piece*, an `.npz` file.

A piece has its own vocabulary, so workers can make pieces independently. A build that is run again
reuses every piece whose segment is unchanged. A piece has these arrays:

    notes       the `PieceMetadata`, as JSON
    head, tail  the XML before and after the segment's complete pages, which `seams` joins up
    verdicts    the `PageStatus` of every page, including those that give no row
    page_ids    the id of each row's page
    revisions   the sort key of each row's revision, with shape (rows, 2)
    titles      each row's title, as JSON
    text_ids    each row's `Document.text_id` as JSON, or an empty list if no row has one
    words       the word for each word id, as word lines (see `wordtable`)
    totals      the total count for each word id
    lengths, numbers, counts
                the rows, as in `WordCounts`: `numbers` has the word ids
"""

import zipfile
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamsvd import __version__
from streamsvd.runtime.bad_records import BlockTally, first_fatal
from streamsvd.runtime.errors import DamagedInput
from streamsvd.runtime.files.archive import ARCHIVE_ERRORS, open_arrays, pack_json, unpack_json
from streamsvd.runtime.files.writing import atomic_write
from streamsvd.text.counting import PackedTexts, WordCounter, WordCounts
from streamsvd.text.records import Document, DocumentBatch, separate_records
from streamsvd.text.wiki.bounded import BoundedParser
from streamsvd.text.wiki.dialect import simplify_wikitext
from streamsvd.text.wiki.dump import Segment
from streamsvd.text.wiki.pages import FIRST_SKIPPED_STATUS, Page, PageReader, PageStatus
from streamsvd.text.wiki.rules import hidden_prefixes
from streamsvd.text.wiki.scanner import Scanner
from streamsvd.text.wiki.splitter import PageSplitter
from streamsvd.text.words import WordRules

# Texts are buffered until they have this many bytes, and are then counted in one call.
COUNT_BUFFER_BYTES = 1 << 19


@dataclass(frozen=True)
class Rules:
    """All the settings that determine the row that a page gives.

    The repr is part of each piece's `stamp`, so renaming anything here invalidates saved pieces.
    """

    names: dict[str, int]  # the number of each of the wiki's namespaces, by lower-case name
    namespaces: tuple[int, ...]  # the namespaces whose pages become rows
    parser: str  # "fast" for the scanner, or "mwparserfromhell" for the reference parser
    words: WordRules


@dataclass
class PieceMetadata:
    """What a piece records about its segment. The fields are stored under these names."""

    stamp: str = ""  # the cache key: the release, the rules and the segment's checksum
    position: int = 0  # the offset up to which the file was read
    damage: str | None = None  # the error at which reading stopped, if there was one
    has_tail: bool = False  # False if no page begins in the segment, which is then all head
    trailed: bool = False  # whether other bytes follow the bzip2 data
    # The CRC of each bzip2 block or stream, and whether it is that of a stream that ends there.
    crcs: list[tuple[int, bool]] = field(default_factory=list)


@dataclass(frozen=True)
class PieceTask:
    """A worker's task: count a segment of a dump, or a batch of documents, into `path`."""

    segment: Segment | DocumentBatch
    rules: Rules
    path: Path
    skip_bad: bool = False  # whether a batch's bad records are left out, rather than an error


class MadePiece(NamedTuple):
    """The result of a worker's task."""

    path: Path
    was_reused: bool
    tallies: tuple[BlockTally, ...] = ()  # one for a batch of documents, numbered from 0


def make_piece(task: PieceTask) -> MadePiece:
    """Write a task's piece, unless it exists."""
    metadata = PieceMetadata(stamp=f"{__version__} {task.rules} {task.segment.digest()}")
    was_reused = _is_reusable(task.path, metadata.stamp)
    if not isinstance(task.segment, DocumentBatch):
        if not was_reused:
            _count_pages(task.segment, task.rules, task.path, metadata)
        return MadePiece(task.path, was_reused)

    # A piece does not store its bad records, so they are found again even if it is reused.
    documents, _, bad_records = separate_records(task.segment.records(), task.skip_bad)
    if fatal := first_fatal(bad_records, task.skip_bad):
        raise fatal.error
    if not was_reused:
        _count_documents(documents, task.rules, task.path, metadata)
    record_count = len(documents) + len(bad_records)
    tally = BlockTally(len(documents), len(bad_records), bad_records, record_count)
    return MadePiece(task.path, was_reused, (tally,))


def _is_reusable(path: Path, stamp: str) -> bool:
    """Return whether there is an undamaged piece at `path` with this stamp."""
    try:
        with open_arrays(path) as arrays, zipfile.ZipFile(path) as archive:
            return unpack_json(arrays["notes"])["stamp"] == stamp and archive.testzip() is None
    except ARCHIVE_ERRORS:
        return False


def _count_documents(
    documents: list[Document], rules: Rules, path: Path, metadata: PieceMetadata
) -> None:
    """Save a piece with a row for every document of a batch."""
    piece = Piece(rules.words)
    for document in documents:
        status = PageStatus.ARTICLE if document.text else PageStatus.WITHOUT_TEXT
        piece.text_ids.append(document.text_id)
        piece.add(Page(status, document.id, document.title, document.text))
    piece.save(path, metadata)


def _count_pages(segment: Segment, rules: Rules, path: Path, metadata: PieceMetadata) -> None:
    """Save a piece with the complete pages of a segment.

    Damage is recorded in the piece instead of being raised, so that the pages before it are kept.
    """
    splitter = PageSplitter(may_start_mid_page=True)
    metadata.position = segment.start
    with PieceBuilder(rules) as builder:
        try:
            for block in segment.blocks():
                metadata.position = block.position
                metadata.trailed = block.has_trailing_bytes
                if segment.access == "bzip2":
                    ends_stream = not block.data
                    metadata.crcs.append((block.crc, ends_stream))
                builder.add(splitter.feed(block.data))
        except DamagedInput as damage:
            metadata.damage = str(damage)
        head, tail = splitter.head_and_tail()
        metadata.has_tail = tail is not None
        builder.piece.save(path, metadata, head, tail or b"")


class PieceBuilder:
    """Converts the XML of pages to plain text, and adds them to its `piece`.

    Use it as a context manager, which stops the reference parser's process on exit.
    """

    def __init__(self, rules: Rules) -> None:
        self.piece = Piece(rules.words)
        self._word_rules = rules.words
        prefixes = hidden_prefixes(rules.names, rules.words.language)
        self._reader = PageReader(rules.names, rules.namespaces)
        self._scanner = Scanner(prefixes)
        self._reference = BoundedParser(prefixes) if rules.parser != "fast" else None

    def __enter__(self) -> "PieceBuilder":
        return self

    def __exit__(self, *_: object) -> None:
        if self._reference is not None:
            self._reference.close()

    def add(self, pages: Iterable[bytes]) -> None:
        """Add pages, each of which is a complete <page> element."""
        for xml in pages:
            status, page_id, title, text, revision = self._reader.read(xml)
            if text and self._word_rules.version > 1:
                text = simplify_wikitext(text, self._word_rules.language)
            if text:
                text, used_fallback = self._plain_text(text)
                if used_fallback:
                    status = PageStatus.SCANNER_FALLBACK
            self.piece.add(Page(status, page_id, title, text, revision))

    def _plain_text(self, wikitext: bytes) -> tuple[bytes, bool]:
        """Return the plain text, and whether the reference parser fell back to the scanner."""
        if self._reference is None:
            return self._scanner.plain_text(wikitext), False
        text = self._reference.plain_text(wikitext.decode())
        if text is None:
            return self._scanner.plain_text(wikitext), True
        return text.encode(), False


class Piece:
    """A piece in memory, which accumulates the word counts of pages until it is saved."""

    def __init__(self, rules: WordRules) -> None:
        self.statuses: list[int] = []  # of every page
        self.text_ids: list[str] = []  # of every row; the caller fills this, for documents only
        self._page_ids: list[int] = []
        self._titles: list[str] = []
        self._revisions: list[tuple[int, int]] = []
        self._counter = WordCounter(rules)
        self._counts: list[WordCounts] = []
        self._buffered_texts: list[bytes] = []
        self._buffered_bytes = 0

    def add(self, page: Page) -> None:
        """Record a page's status, and unless it is skipped, count its plain text as a new row."""
        self.statuses.append(page.status)
        if page.status < FIRST_SKIPPED_STATUS:
            self._page_ids.append(page.id)
            self._titles.append(page.title)
            self._revisions.append(page.revision)
            self._buffered_texts.append(page.text)
            self._buffered_bytes += len(page.text)
            if self._buffered_bytes >= COUNT_BUFFER_BYTES:
                self._count_buffered()

    def _count_buffered(self) -> None:
        self._counts.append(self._counter.count(PackedTexts.from_list(self._buffered_texts)))
        self._buffered_texts = []
        self._buffered_bytes = 0

    def save(
        self, path: Path, metadata: PieceMetadata, head: bytes = b"", tail: bytes = b""
    ) -> None:
        """Write the arrays that the module's docstring lists, with an atomic write."""
        self._count_buffered()
        lengths, word_ids, counts = map(np.concatenate, zip(*self._counts, strict=True))
        # There is no fsync. A piece that a power cut damages fails its CRC check, and is remade.
        with atomic_write(path, durable=False) as file:
            np.savez(
                file,
                notes=pack_json(asdict(metadata)),
                head=np.frombuffer(head, np.uint8),
                tail=np.frombuffer(tail, np.uint8),
                verdicts=np.array(self.statuses, np.uint8),
                page_ids=np.array(self._page_ids, np.int64),
                revisions=np.array(self._revisions, np.int64).reshape(-1, 2),
                titles=pack_json(self._titles),
                text_ids=pack_json(self.text_ids if any(self.text_ids) else []),
                words=self._counter.vocabulary(),
                totals=np.bincount(word_ids, counts).astype(np.int64),
                lengths=lengths,
                numbers=word_ids,
                counts=counts.astype(np.min_scalar_type(counts.max(initial=0))),
            )
