"""Open the files of a dump, and cut them into segments that workers can read apart."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from streamsvd.runtime.errors import DamagedInput, InputError
from streamsvd.runtime.files import bzip2, reading
from streamsvd.runtime.files.bzip2 import Block
from streamsvd.runtime.files.chunks import peek, read_chunks
from streamsvd.runtime.files.compression import compression_of, decompressed
from streamsvd.runtime.files.reading import STDIN
from streamsvd.text.wiki.header import HEADER_BYTES, Header, declared_encoding, read_header

# The least and most bytes in a segment. Sizes follow the file alone, never the workers.
SEGMENT_BYTES = {
    "bzip2": (3 << 18, 8 << 20),
    "plain": (3 << 20, 32 << 20),
    "serial": (8 << 20,) * 2,
}
SEGMENTS_WANTED = 64


@dataclass(frozen=True)
class Segment:
    """Bytes [start, stop) of a file. A serial file cannot be read so, and sends its XML along."""

    path: Path
    access: str  # "bzip2", "plain" or "serial"
    start: int
    stop: int
    xml: bytes = b""
    damage: str | None = None  # met just after `xml`

    def blocks(self) -> Iterator[Block]:
        """The segment's XML, as UTF-8."""
        if self.access == "bzip2":
            yield from bzip2.read_blocks(self.path, self.start, self.stop)
        elif self.access == "serial":
            yield Block(self.stop, self.xml, 0)
            if self.damage:
                raise DamagedInput(self.damage)
        else:
            with self.path.open("rb") as file:
                file.seek(self.start)
                while data := file.read(min(1 << 18, self.stop - file.tell())):
                    yield Block(file.tell(), data, 0)

    def digest(self) -> str:
        """Changes with any byte that `blocks` depends on."""
        if self.access == "serial":
            return f"{len(self.xml)} {zlib.crc32(self.xml)} {self.damage}"
        with self.path.open("rb") as file:
            file.seek(self.start)
            beyond = bzip2.LONGEST_BLOCK if self.access == "bzip2" else 0
            return (
                f"{self.start} {self.stop} {zlib.crc32(file.read(self.stop - self.start + beyond))}"
            )


class DumpFile:
    """One file of a dump, or standard input, with its header read and checked."""

    def __init__(self, path: Path, pipe: BinaryIO | None = None) -> None:
        self.path = path
        self.name = "standard input" if path == STDIN else str(path)
        self.size = None if pipe else path.stat().st_size
        self._position = 0
        if pipe:  # It can be read only once.
            start, self._pipe = self._open(pipe)
        else:
            with path.open("rb") as file:
                start, _ = self._open(file)
        self.header: Header = read_header(start, self.name)

    def describe(self) -> dict[str, object]:
        """Enough to notice, without reading it, that a file has changed."""
        modified = None if self.size is None else self.path.stat().st_mtime_ns
        return {"name": self.path.name, "bytes": self.size, "modified_ns": modified}

    def segments(self, segment_bytes: int | None = None) -> Iterator[Segment]:
        least, most = SEGMENT_BYTES[self.access]
        step = segment_bytes or min(max((self.size or 0) // SEGMENTS_WANTED, least), most)
        if self.size is None:
            yield from self._serial_segments(self._pipe, step)
        elif self.access == "serial":
            with self.path.open("rb") as file:
                yield from self._serial_segments(self._open(file)[1], step)
        else:
            for start in range(0, self.size, step):
                yield Segment(self.path.resolve(), self.access, start, min(start + step, self.size))

    def _open(self, file: BinaryIO) -> tuple[bytes, Iterator[bytes]]:
        """The start of the XML, and all of it. Also decides how the file can be read."""
        self._position = 0
        try:
            magic, chunks = peek(self._counted(file), 16)
            start, chunks = peek(decompressed(chunks, self.name, self.path), 200)
            encoding = reading.marked_encoding(start) or declared_encoding(start, self.name)
            xml = _Deferring(reading.as_utf8(chunks, encoding))
            start, chunks = peek(xml, HEADER_BYTES)
            if xml.damage and b"<page" not in start:
                raise xml.damage
        except DamagedInput as damage:
            raise InputError(
                f"{self.name}: {damage}, near byte {self._position:,}, after 0 articles. "
                "Download the dump again."
            ) from damage
        compression = compression_of(magic) or "plain"
        direct = self.size is not None and encoding == "utf-8" and compression in SEGMENT_BYTES
        self.access = compression if direct else "serial"
        return start[:HEADER_BYTES], xml.resumed(chunks)

    def _counted(self, file: BinaryIO) -> Iterator[bytes]:
        for chunk in read_chunks(file, 1 << 16):
            self._position += len(chunk)
            yield chunk

    def _serial_segments(self, chunks: Iterator[bytes], step: int) -> Iterator[Segment]:
        held, start, damage = bytearray(), 0, None
        try:
            for chunk in chunks:
                held += chunk
                while len(held) >= step:
                    yield Segment(self.path, "serial", start, self._position, bytes(held[:step]))
                    del held[:step]
                    start = self._position
        except DamagedInput as error:
            damage = str(error)
        yield Segment(self.path, "serial", start, self._position, bytes(held), damage)


class _Deferring:
    """Holds damage back while the header is read, so that the pages before it are not lost."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = chunks
        self.damage: DamagedInput | None = None

    def __iter__(self) -> Iterator[bytes]:
        try:
            yield from self._chunks
        except DamagedInput as damage:
            self.damage = damage

    def resumed(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        yield from chunks
        if self.damage:
            raise self.damage
