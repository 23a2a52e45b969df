"""Join the pieces of one file: count the pages that straddle them, and check nothing is missing."""

from pathlib import Path

from streamsvd.runtime.errors import DamagedInput
from streamsvd.runtime.files import bzip2
from streamsvd.runtime.files.archive import open_arrays, unpack_json
from streamsvd.text.corpus.census import Census
from streamsvd.text.corpus.pieces import Notes, PieceBuilder, Rules
from streamsvd.text.wiki.splitter import PageSplitter


class Stitcher:
    """Hands a file's pieces to the census in order. Raises `DamagedInput` at the first fault."""

    def __init__(self, rules: Rules, census: Census) -> None:
        self.position, self.trailed = 0, False
        self._rules, self._census = rules, census
        self._splitter = PageSplitter()
        self._streams = bzip2.StreamCheck()

    def add(self, path: Path) -> None:
        with open_arrays(path) as piece:
            notes = Notes(**unpack_json(piece["notes"]))
            self._count_seam(piece["head"].tobytes(), path.with_suffix(".seam.npz"))
            if notes.has_tail:
                self._splitter.expect_page()
                self._census.add(path, piece)
            self.position = max(self.position, notes.position)
            self.trailed |= notes.trailed
            if notes.damage:
                raise DamagedInput(notes.damage)
            self._splitter.hold(piece["tail"].tobytes())
        for crc, ends_stream in notes.crcs:
            self._streams.add(crc, ends_stream)

    def finish(self) -> None:
        self._streams.finish()
        self._splitter.expect_end()

    def _count_seam(self, xml: bytes, path: Path) -> None:
        with PieceBuilder(self._rules) as builder:
            try:
                builder.add(self._splitter.feed(xml))
            finally:
                if builder.piece.verdicts:
                    builder.piece.save(path, Notes())
                    with open_arrays(path) as seam:
                        self._census.add(path, seam)
