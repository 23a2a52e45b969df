"""Open the files of a dump, and cut them into segments that workers can read independently.

A file has one of three access modes:

    "plain"   uncompressed UTF-8, of which a worker reads a range of bytes
    "bzip2"   bzip2 of UTF-8, of which a worker decodes the blocks that begin in a range of bytes
    "serial"  a pipe, or any other compression or encoding, which has no random access. The main
              process decodes it, and sends the XML to the workers.

Segments are cut without regard to pages, so a page may span two or more of them.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from streamsvd.runtime.errors import DamagedInput, InputError
from streamsvd.runtime.files import bzip2, reading
from streamsvd.runtime.files.bzip2 import Bzip2Block
from streamsvd.runtime.files.chunks import peek, read_chunks
from streamsvd.runtime.files.compression import decompressed, detect_compression
from streamsvd.runtime.files.reading import STDIN
from streamsvd.text.documents import InputFileJson
from streamsvd.text.wiki.header import HEADER_BYTES, DumpHeader, declared_encoding, read_header

# The minimum and maximum bytes in a segment, by access mode. The size depends only on the file, so
# that a build gives the same corpus with any number of workers.
SEGMENT_BYTES_RANGE = {
    "bzip2": (3 << 18, 8 << 20),
    "plain": (3 << 20, 32 << 20),
    "serial": (8 << 20, 8 << 20),
}
TARGET_SEGMENT_COUNT = 64  # for each file, as far as the range of sizes allows


@dataclass(frozen=True)
class Segment:
    """Bytes [start, stop) of a dump file. With serial access, it also carries the decoded XML."""

    path: Path
    access: str  # "bzip2", "plain" or "serial"
    start: int
    stop: int
    xml: bytes = b""
    damage: str | None = None  # the error, if the file could not be decoded beyond `xml`

    def blocks(self) -> Iterator[Bzip2Block]:
        """Yield the segment's XML as blocks of UTF-8. Raise `DamagedInput` where it is corrupt.

        XML that is not read from bzip2 blocks is wrapped in the same type, with an unused CRC of 0.
        """
        if self.access == "bzip2":
            yield from bzip2.read_blocks(self.path, self.start, self.stop)
        elif self.access == "serial":
            yield Bzip2Block(self.stop, self.xml, 0)
            if self.damage:
                raise DamagedInput(self.damage)
        else:
            with self.path.open("rb") as file:
                file.seek(self.start)
                while data := file.read(min(1 << 18, self.stop - file.tell())):
                    yield Bzip2Block(file.tell(), data, 0)

    def digest(self) -> str:
        """Return a checksum of every byte that `blocks` depends on, for resuming a build."""
        if self.access == "serial":
            return f"{len(self.xml)} {zlib.crc32(self.xml)} {self.damage}"
        size = self.stop - self.start
        if self.access == "bzip2":  # The last block may extend past `stop`.
            size += bzip2.MAX_COMPRESSED_BLOCK_BYTES
        with self.path.open("rb") as file:
            file.seek(self.start)
            return f"{self.start} {self.stop} {zlib.crc32(file.read(size))}"


class DumpFile:
    """One file of a dump, or a pipe. Opening it reads and validates its header."""

    access: str  # "bzip2", "plain" or "serial"

    def __init__(self, path: Path, pipe: BinaryIO | None = None) -> None:
        self.path = path
        self.name = "standard input" if path == STDIN else str(path)
        self.size = path.stat().st_size if pipe is None else None
        self._bytes_read = 0  # before decompression
        if pipe is None:
            with path.open("rb") as file:
                start, _ = self._open(file)
        else:  # A pipe cannot be opened again, so its chunks are kept for `segments`.
            start, self._pipe_chunks = self._open(pipe)
        self.header: DumpHeader = read_header(start, self.name)

    def describe(self) -> InputFileJson:
        """Return the file's entry for the manifest of a corpus."""
        modified = None if self.size is None else self.path.stat().st_mtime_ns
        return {"name": self.path.name, "bytes": self.size, "modified_ns": modified}

    def segments(self, segment_bytes: int | None = None) -> Iterator[Segment]:
        """Yield consecutive segments that cover the file. By default, size them from the file."""
        min_bytes, max_bytes = SEGMENT_BYTES_RANGE[self.access]
        target_bytes = (self.size or 0) // TARGET_SEGMENT_COUNT
        step = segment_bytes or min(max(target_bytes, min_bytes), max_bytes)
        if self.size is None:
            yield from self._serial_segments(self._pipe_chunks, step)
        elif self.access == "serial":
            with self.path.open("rb") as file:
                _, chunks = self._open(file)
                yield from self._serial_segments(chunks, step)
        else:
            for start in range(0, self.size, step):
                yield Segment(self.path.resolve(), self.access, start, min(start + step, self.size))

    def _open(self, file: BinaryIO) -> tuple[bytes, Iterator[bytes]]:
        """Detect the compression and the encoding, and set `access`.

        Return the first `HEADER_BYTES` of the XML, and an iterator over all of it, both in UTF-8.
        """
        self._bytes_read = 0
        try:
            magic, chunks = peek(self._read_counting_bytes(file), 16)
            start, chunks = peek(decompressed(chunks, self.name, self.path), 200)
            encoding = reading.detect_encoding(start) or declared_encoding(start, self.name)
            xml = _DeferredErrorChunks(reading.as_utf8(chunks, encoding))
            start, chunks = peek(xml, HEADER_BYTES)
            if xml.damage and b"<page" not in start:
                raise xml.damage
        except DamagedInput as damage:
            raise InputError(
                f"{self.name}: {damage}, near byte {self._bytes_read:,}, after 0 articles. "
                "Download the dump again."
            ) from damage

        compression = detect_compression(magic) or "plain"
        if self.size is not None and encoding == "utf-8" and compression in ("plain", "bzip2"):
            self.access = compression
        else:
            self.access = "serial"
        return start[:HEADER_BYTES], xml.raise_after(chunks)

    def _read_counting_bytes(self, file: BinaryIO) -> Iterator[bytes]:
        for chunk in read_chunks(file, 1 << 16):
            self._bytes_read += len(chunk)
            yield chunk

    def _serial_segments(self, chunks: Iterator[bytes], step: int) -> Iterator[Segment]:
        """Yield segments of `step` bytes of XML. The last has the remainder, and any error."""
        buffer = bytearray()
        start = 0
        damage = None
        try:
            for chunk in chunks:
                buffer += chunk
                while len(buffer) >= step:
                    xml = bytes(buffer[:step])
                    yield Segment(self.path, "serial", start, self._bytes_read, xml)
                    del buffer[:step]
                    start = self._bytes_read
        except DamagedInput as error:
            damage = str(error)
        yield Segment(self.path, "serial", start, self._bytes_read, bytes(buffer), damage)


class _DeferredErrorChunks:
    """An iterable of chunks that stops at a `DamagedInput`, and saves it to be raised later.

    Reading ahead for the header would otherwise lose the valid pages before an early error.
    """

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = chunks
        self.damage: DamagedInput | None = None

    def __iter__(self) -> Iterator[bytes]:
        try:
            yield from self._chunks
        except DamagedInput as damage:
            self.damage = damage

    def raise_after(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        """Yield `chunks`, and then raise the saved error, if there is one."""
        yield from chunks
        if self.damage:
            raise self.damage
