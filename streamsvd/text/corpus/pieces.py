"""The first stage of a build: each segment of the input becomes a piece, a file of word counts.

A piece has its own vocabulary, so it needs nothing from the others, and a build that is run again
keeps every piece whose segment is unchanged.
"""

import zipfile
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np

from streamsvd import __version__
from streamsvd.runtime.errors import DamagedInput
from streamsvd.runtime.files.archive import DAMAGE, open_arrays, pack_json, unpack_json
from streamsvd.runtime.files.writing import atomic
from streamsvd.text.counting import Counts, Texts, WordCounter
from streamsvd.text.records import Batch
from streamsvd.text.wiki.bounded import BoundedReference
from streamsvd.text.wiki.dialect import plain_wikitext
from streamsvd.text.wiki.dump import Segment
from streamsvd.text.wiki.pages import FIRST_SKIP, Page, PageReader, Verdict
from streamsvd.text.wiki.rules import hidden_prefixes
from streamsvd.text.wiki.scanner import Scanner
from streamsvd.text.wiki.splitter import PageSplitter
from streamsvd.text.words import WordRules

# Texts are counted together once there are this many bytes.
COUNTED_BYTES = 1 << 19


@dataclass(frozen=True)
class Rules:
    """All that decides a page's row, beside the page itself."""

    names: dict[str, int]
    namespaces: tuple[int, ...]
    parser: str
    words: WordRules


@dataclass
class Notes:
    """What a piece records about its segment."""

    stamp: str = ""
    position: int = 0  # how far the file was read
    damage: str | None = None
    has_tail: bool = False
    trailed: bool = False  # whether other bytes follow the bzip2 data
    crcs: list[tuple[int, bool]] = field(default_factory=list)  # and whether a stream ends there


@dataclass(frozen=True)
class PieceTask:
    segment: Segment | Batch
    rules: Rules
    path: Path


def make_piece(task: PieceTask) -> tuple[Path, bool]:
    """Count a segment's whole pages, unless that was done. Says whether it was."""
    notes = Notes(f"{__version__} {task.rules} {task.segment.digest()}")
    if _is_finished(task.path, notes.stamp):
        return task.path, True
    if isinstance(task.segment, Batch):
        piece = Piece(task.rules.words)
        for number, title, text, text_id, _ in task.segment.documents():
            piece.text_ids.append(text_id)
            piece.add(Page(Verdict.ARTICLE if text else Verdict.WITHOUT_TEXT, number, title, text))
        piece.save(task.path, notes)
        return task.path, False
    splitter, notes.position = PageSplitter(midway=True), task.segment.start
    with PieceBuilder(task.rules) as builder:
        try:
            for block in task.segment.blocks():
                notes.position, notes.trailed = block.position, block.trailed
                if task.segment.access == "bzip2":
                    notes.crcs.append((block.crc, not block.data))
                builder.add(splitter.feed(block.data))
        except DamagedInput as damage:
            notes.damage = str(damage)
        head, tail = splitter.edges()
        notes.has_tail = tail is not None
        builder.piece.save(task.path, notes, head, tail or b"")
    return task.path, False


def _is_finished(path: Path, stamp: str) -> bool:
    try:
        with open_arrays(path) as arrays, zipfile.ZipFile(path) as archive:
            return unpack_json(arrays["notes"])["stamp"] == stamp and archive.testzip() is None
    except DAMAGE:
        return False


class PieceBuilder:
    """Turns the XML of pages into plain text, for a piece."""

    def __init__(self, rules: Rules) -> None:
        self.piece, self._words = Piece(rules.words), rules.words
        prefixes = hidden_prefixes(rules.names, rules.words.language)
        self._reader = PageReader(rules.names, rules.namespaces)
        self._scanner = Scanner(prefixes)
        self._reference = BoundedReference(prefixes) if rules.parser != "fast" else None

    def __enter__(self) -> "PieceBuilder":
        return self

    def __exit__(self, *_: object) -> None:
        if self._reference:
            self._reference.close()

    def add(self, pages: Iterable[bytes]) -> None:
        for xml in pages:
            verdict, number, title, text, revision = self._reader.read(xml)
            if text and self._words.version > 1:
                text = plain_wikitext(text, self._words.language)
            if text and self._reference:
                parsed = self._reference.plain_text(text.decode())
                verdict = Verdict.SCANNER_FALLBACK if parsed is None else verdict
                text = self._scanner.plain_text(text) if parsed is None else parsed.encode()
            elif text:
                text = self._scanner.plain_text(text)
            self.piece.add(Page(verdict, number, title, text, revision))


class Piece:
    """Rows of counts, from pages whose text is plain."""

    def __init__(self, rules: WordRules) -> None:
        self.verdicts: list[int] = []
        self.text_ids: list[str] = []  # of documents
        self._counter, self._waiting_bytes = WordCounter(rules), 0
        self._rows: list[tuple[int, str, tuple[int, int]]] = []
        self._waiting: list[bytes] = []
        self._counts: list[Counts] = []

    def add(self, page: Page) -> None:
        self.verdicts.append(page.verdict)
        if page.verdict < FIRST_SKIP:
            self._rows.append((page.id, page.title, page.revision))
            self._waiting.append(page.text)
            self._waiting_bytes += len(page.text)
            if self._waiting_bytes >= COUNTED_BYTES:
                self._count()

    def _count(self) -> None:
        self._counts.append(self._counter.count(Texts.of(self._waiting)))
        self._waiting, self._waiting_bytes = [], 0

    def save(self, path: Path, notes: Notes, head: bytes = b"", tail: bytes = b"") -> None:
        self._count()
        lengths, numbers, counts = map(np.concatenate, zip(*self._counts, strict=True))
        # A piece that a power cut damages fails its CRC and is made again, so none waits for disk.
        with atomic(path, durable=False) as file:
            np.savez(
                file,
                notes=pack_json(asdict(notes)),
                head=np.frombuffer(head, np.uint8),
                tail=np.frombuffer(tail, np.uint8),
                verdicts=np.array(self.verdicts, np.uint8),
                page_ids=np.array([row[0] for row in self._rows], np.int64),
                revisions=np.array([row[2] for row in self._rows], np.int64).reshape(-1, 2),
                titles=pack_json([row[1] for row in self._rows]),
                text_ids=pack_json(self.text_ids if any(self.text_ids) else []),
                words=self._counter.vocabulary(),
                totals=np.bincount(numbers, counts).astype(np.int64),
                lengths=lengths,
                numbers=numbers,
                counts=counts.astype(np.min_scalar_type(counts.max(initial=0))),
            )
