"""Bytes as an iterator of chunks, which is how every reader takes them."""

import io
import itertools
from collections.abc import Iterable, Iterator
from typing import Any


def peek(chunks: Iterable[bytes], size: int) -> tuple[bytes, Iterator[bytes]]:
    """At least `size` bytes from the start, if there are so many, and all the chunks again."""
    rest, start = iter(chunks), b""
    while len(start) < size and (chunk := next(rest, None)) is not None:
        start += chunk
    return start, itertools.chain([start], rest)


def read_chunks(file: Any, size: int = 1 << 20) -> Iterator[bytes]:
    """The bytes of a buffered file, each chunk as soon as it is there."""
    return iter(lambda: file.read1(size), b"")


class ChunkFile(io.RawIOBase):
    """Chunks, as the file object that a library wants."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = filter(None, chunks)
        self._held = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._held = self._held or memoryview(next(self._chunks, b""))
        size = min(len(buffer), len(self._held))
        buffer[:size], self._held = self._held[:size], self._held[size:]
        return size
