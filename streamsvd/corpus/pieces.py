"""The first stage of a build: each segment of a dump becomes a piece, a file of word counts.

A piece has its own vocabulary, so it needs nothing from the others, and a build that is run again
keeps every piece whose segment is unchanged.
"""

import zipfile
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np

from streamsvd import __version__
from streamsvd.errors import DamagedInput
from streamsvd.files.archive import DAMAGE, open_arrays, pack_json, unpack_json
from streamsvd.files.writing import atomic
from streamsvd.text.counting import WordCounter
from streamsvd.wiki.bounded import BoundedReference
from streamsvd.wiki.dump import Segment
from streamsvd.wiki.pages import FIRST_SKIP, PageReader, Verdict
from streamsvd.wiki.rules import hidden_prefixes
from streamsvd.wiki.scanner import Scanner
from streamsvd.wiki.splitter import PageSplitter


@dataclass(frozen=True)
class Rules:
    """All that decides a page's row, beside the page itself."""

    names: dict[str, int]
    namespaces: tuple[int, ...]
    parser: str


@dataclass
class Notes:
    """What a piece records about its segment."""

    stamp: str = ""
    position: int = 0  # how far the file was read
    damage: str | None = None
    has_tail: bool = False
    crcs: list[tuple[int, bool]] = field(default_factory=list)  # and whether a stream ends there


@dataclass(frozen=True)
class PieceTask:
    segment: Segment
    rules: Rules
    path: Path


def make_piece(task: PieceTask) -> tuple[Path, bool]:
    """Count a segment's whole pages, unless that was done. Says whether it was."""
    notes = Notes(f"{__version__} {task.rules} {task.segment.digest()}", task.segment.start)
    if _is_finished(task.path, notes.stamp):
        return task.path, True
    splitter = PageSplitter(midway=True)
    with PieceBuilder(task.rules) as builder:
        try:
            for block in task.segment.blocks():
                notes.position = block.position
                if task.segment.access == "bzip2":
                    notes.crcs.append((block.crc, not block.data))
                builder.add(splitter.feed(block.data))
        except DamagedInput as damage:
            notes.damage = str(damage)
        head, tail = splitter.edges()
        notes.has_tail = tail is not None
        builder.save(task.path, notes, head, tail or b"")
    return task.path, False


def _is_finished(path: Path, stamp: str) -> bool:
    try:
        with open_arrays(path) as arrays, zipfile.ZipFile(path) as archive:
            return unpack_json(arrays["notes"])["stamp"] == stamp and archive.testzip() is None
    except DAMAGE:
        return False


class PieceBuilder:
    """Turns pages into rows of counts."""

    def __init__(self, rules: Rules) -> None:
        prefixes = hidden_prefixes(rules.names)
        self._reader = PageReader(rules.names, rules.namespaces)
        self._scanner = Scanner(prefixes)
        self._reference = BoundedReference(prefixes) if rules.parser != "fast" else None
        self._counter = WordCounter()
        self._verdicts: list[int] = []
        self._page_ids: list[int] = []
        self._titles: list[str] = []
        self._numbers: list[np.ndarray] = []
        self._counts: list[np.ndarray] = []

    def __enter__(self) -> "PieceBuilder":
        return self

    def __exit__(self, *_: object) -> None:
        if self._reference:
            self._reference.close()

    def __len__(self) -> int:
        return len(self._verdicts)

    def add(self, pages: Iterable[bytes]) -> None:
        for xml in pages:
            page = self._reader.read(xml)
            verdict = page.verdict
            if verdict < FIRST_SKIP:
                text, fell_back = self._plain_text(page.text)
                verdict = Verdict.SCANNER_FALLBACK if fell_back else verdict
                numbers, counts = self._counter.count(text)
                self._numbers.append(numbers)
                self._counts.append(counts)
                self._page_ids.append(page.id)
                self._titles.append(page.title)
            self._verdicts.append(verdict)

    def _plain_text(self, wikitext: str) -> tuple[np.ndarray, bool]:
        if self._reference and (text := self._reference.plain_text(wikitext)) is not None:
            return np.frombuffer(bytearray(text, "utf-8"), np.uint8), False
        return self._scanner.plain_text(wikitext), self._reference is not None

    def save(self, path: Path, notes: Notes, head: bytes = b"", tail: bytes = b"") -> None:
        numbers = np.concatenate([np.zeros(0, np.int32), *self._numbers])
        counts = np.concatenate([np.zeros(0, np.int32), *self._counts])
        # A piece that a power cut damages fails its CRC and is made again, so none waits for disk.
        with atomic(path, durable=False) as file:
            np.savez(
                file,
                notes=pack_json(asdict(notes)),
                head=np.frombuffer(head, np.uint8),
                tail=np.frombuffer(tail, np.uint8),
                verdicts=np.array(self._verdicts, np.uint8),
                page_ids=np.array(self._page_ids, np.int64),
                titles=pack_json(self._titles),
                words=self._counter.vocabulary(),
                totals=np.bincount(numbers, counts).astype(np.int64),
                lengths=np.array([len(row) for row in self._numbers], np.int64),
                numbers=numbers,
                counts=counts.astype(np.min_scalar_type(counts.max(initial=0))),
            )
