"""Helpers for iterators of byte chunks, the form in which every reader takes its input."""

import io
import itertools
from collections.abc import Iterable, Iterator
from typing import IO, TYPE_CHECKING

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer


def peek(chunks: Iterable[bytes], size: int) -> tuple[bytes, Iterator[bytes]]:
    """Return the first bytes of the input, and an iterator over the whole input from its start.

    The first bytes are whole chunks, at least `size` bytes in total unless the input is shorter.
    """
    rest = iter(chunks)
    start = b""
    while len(start) < size and (chunk := next(rest, None)) is not None:
        start += chunk
    return start, itertools.chain([start], rest)


def read_chunks(file: IO[bytes] | io.BufferedIOBase, size: int = 1 << 20) -> Iterator[bytes]:
    """Return an iterator over a file's bytes in chunks of up to `size`, as they arrive."""
    read = getattr(file, "read1", file.read)  # A buffered `read` would wait for a full chunk.
    return iter(lambda: read(size), b"")


class ChunkFile(io.RawIOBase):
    """A read-only file object over an iterator of chunks, for libraries that need a file."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = filter(None, chunks)  # An empty chunk would look like the end of the file.
        self._unread = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        if not self._unread:
            self._unread = memoryview(next(self._chunks, b""))
        target = memoryview(buffer)
        size = min(len(target), len(self._unread))
        target[:size] = self._unread[:size]
        self._unread = self._unread[size:]
        return size
