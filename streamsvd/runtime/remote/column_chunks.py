"""Fetch only the chosen columns of a Parquet row group, in few requests and bounded memory.

Parquet stores each column of a row group as one run of bytes, a *column chunk*. Arrow reads every
chosen chunk from start to end, a little at a time and all in step. So each chunk has a buffer here,
and when one runs out, all those that are low are refilled at once. Adjacent ranges are coalesced
into one request. No buffer reads ahead past the end of its chunk.
"""

import io
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field

from streamsvd.runtime.remote.files import RemoteFile
from streamsvd.runtime.remote.requests import map_concurrently

# A refill shares this many bytes among the columns, within the limits for each that follow.
REFILL_BYTES = 1 << 26
MIN_WINDOW_BYTES = 1 << 20  # the usual size of a page, which Arrow must hold anyway
MAX_REQUEST_BYTES = 1 << 23
# Ranges that are at most this far apart are coalesced. Some writers put metadata between chunks.
MAX_GAP_BYTES = 512


@dataclass
class _ChunkBuffer:
    """The bytes of a column chunk that have been fetched and not yet read."""

    position: int  # the offset in the file of the first byte of `unread`
    stop: int  # the offset of the chunk's end
    unread: memoryview = field(default_factory=lambda: memoryview(b""))

    @property
    def fetched_to(self) -> int:
        return self.position + len(self.unread)

    def move_to(self, position: int) -> None:
        """Discard the bytes before `position`, or all of them if it is not among them."""
        is_held = self.position <= position < self.fetched_to
        self.unread = self.unread[position - self.position :] if is_held else memoryview(b"")
        self.position = position


class ColumnChunkFile(io.RawIOBase):
    """A read-only file object over a remote file, which buffers the byte ranges in `chunks`.

    Any other range is fetched exactly as it is read. With `is_sample`, only the start of each chunk
    is expected to be read, and so the least is fetched ahead.
    """

    def __init__(
        self, file: RemoteFile, chunks: Sequence[range] = (), is_sample: bool = False
    ) -> None:
        self._file = file
        self._position = 0
        self._buffers = [_ChunkBuffer(chunk.start, chunk.stop) for chunk in chunks if chunk]
        self._buffers.sort(key=lambda buffer: buffer.position)
        self._starts = [buffer.position for buffer in self._buffers]
        share = 0 if is_sample else REFILL_BYTES // max(1, len(chunks))
        self._window = min(max(share, MIN_WINDOW_BYTES), MAX_REQUEST_BYTES)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._file.size}
        self._position = origins[whence] + offset
        return self._position

    def read(self, size: int = -1) -> bytes:
        start = self._position
        stop = self._file.size if size < 0 else start + size
        index = bisect_right(self._starts, start) - 1
        if index >= 0 and stop <= self._buffers[index].stop:
            content = self._read_buffered(self._buffers[index], start, stop)
        else:
            content = self._file.read(start, stop)
        self._position += len(content)
        return content

    def _read_buffered(self, buffer: _ChunkBuffer, start: int, stop: int) -> bytes:
        buffer.move_to(start)
        if buffer.fetched_to < stop:
            self._refill(buffer, stop)
        content = bytes(buffer.unread[: stop - start])
        buffer.move_to(stop)
        return content

    def _refill(self, exhausted: _ChunkBuffer, needed_to: int) -> None:
        """Fetch a window for each buffer that is low, and for `exhausted` up to `needed_to`."""
        refills = []
        for buffer in self._buffers:
            stop = buffer.fetched_to + self._window
            if buffer is exhausted:
                stop = max(stop, needed_to)
            elif 2 * len(buffer.unread) >= self._window:
                continue
            if span := range(buffer.fetched_to, min(stop, buffer.stop)):
                refills.append((buffer, span))

        requests = _coalesce([span for _, span in refills])
        contents = map_concurrently(lambda span: self._file.read(span.start, span.stop), requests)
        starts = [span.start for span in requests]
        for buffer, span in refills:
            index = bisect_right(starts, span.start) - 1
            fetched = memoryview(contents[index])[span.start - starts[index] :][: len(span)]
            if buffer.unread:
                fetched = memoryview(b"".join([buffer.unread, fetched]))
            buffer.unread = fetched


def _coalesce(spans: Sequence[range]) -> list[range]:
    """Return ranges that cover the sorted `spans`, joining those that are adjacent."""
    joined: list[range] = []
    for span in spans:
        if (
            joined
            and 0 <= span.start - joined[-1].stop <= MAX_GAP_BYTES
            and span.stop - joined[-1].start <= MAX_REQUEST_BYTES
        ):
            joined[-1] = range(joined[-1].start, span.stop)
        else:
            joined.append(span)
    return joined
