"""Join the pieces of one dump file, and check that nothing is missing between them.

A piece has the word counts of the complete pages in one segment of the file. It also stores its
*head* and *tail*: the raw XML before and after those pages. A tail and the following heads make up
a page that spans segments. Such a page is counted here, into a small piece called a *seam*.
"""

from pathlib import Path

from streamsvd.runtime.errors import DamagedInput
from streamsvd.runtime.files import bzip2
from streamsvd.runtime.files.archive import open_arrays, unpack_json
from streamsvd.text.corpus.aggregator import PieceAggregator
from streamsvd.text.corpus.pieces import PieceBuilder, PieceMetadata, Rules
from streamsvd.text.wiki.splitter import PageSplitter


class PieceStitcher:
    """Passes one file's pieces, and the seams between them, to an aggregator in file order."""

    def __init__(self, rules: Rules, aggregator: PieceAggregator) -> None:
        self.position = 0  # how many bytes of the file have been read
        self.has_trailing_bytes = False  # whether other bytes follow the bzip2 data
        self._rules = rules
        self._aggregator = aggregator
        self._splitter = PageSplitter()
        self._crc_check = bzip2.StreamCRCCheck()

    def add(self, path: Path) -> None:
        """Add the file's next piece. Raise `DamagedInput` after the last page before any damage."""
        with open_arrays(path) as piece:
            metadata = PieceMetadata(**unpack_json(piece["notes"]))
            self._add_seam(piece["head"].tobytes(), path.with_suffix(".seam.npz"))
            if metadata.has_tail:
                self._splitter.expect_page()
                self._aggregator.add(path, piece)
            self.position = max(self.position, metadata.position)
            self.has_trailing_bytes |= metadata.trailed
            if metadata.damage:
                raise DamagedInput(metadata.damage)
            self._splitter.append_tail(piece["tail"].tobytes())
        for crc, ends_stream in metadata.crcs:
            self._crc_check.add(crc, ends_stream)

    def finish(self) -> None:
        """Raise `DamagedInput` if the bzip2 data or the XML is cut off after the last piece."""
        self._crc_check.finish()
        self._splitter.expect_end()

    def _add_seam(self, head: bytes, path: Path) -> None:
        """Count any page that a piece's head completes, and save it as a piece at `path`."""
        with PieceBuilder(self._rules) as builder:
            try:
                builder.add(self._splitter.feed(head))
            finally:  # A complete page is kept even if the XML after it is damaged.
                if builder.piece.statuses:
                    builder.piece.save(path, PieceMetadata())
                    with open_arrays(path) as seam:
                        self._aggregator.add(path, seam)
