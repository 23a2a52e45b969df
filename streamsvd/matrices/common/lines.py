"""Split a stream of text into chunks of complete lines, and parse the chunks on several threads.

An empty chunk signals that a pipe is idle, so that later stages flush what they have buffered. A
pipe cannot be read again, so an error in reading is raised only after the complete lines before
it have been yielded.
"""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import numpy as np

from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.pipe import StopRequested, defer_errors, raise_deferred
from streamsvd.runtime.workers import thread_workers

# The amount of text that is read, and then parsed, at a time: 2 MiB.
LINE_CHUNK_BYTES = 1 << 21
# A longer line than this, 64 MiB, is an error, so that an unclosed quote cannot fill the memory.
MAX_LINE_BYTES = 1 << 26
MAX_PARSER_THREADS = 8

# The 1-based number of a chunk's first line, and the chunk's text.
LineChunk = tuple[int, bytes]
Parsed = TypeVar("Parsed")


def end_of_whole_lines(text: bytes, is_last: bool) -> int:
    """Return the offset just past the last newline in `text`, or 0 if it has none."""
    return text.rfind(b"\n") + 1


def whole_lines(
    chunks: Iterable[bytes],
    name: str,
    find_end: Callable[[bytes, bool], int] = end_of_whole_lines,
    may_grow: bool = False,
) -> Iterator[LineChunk]:
    """Regroup arbitrary chunks of text into chunks that end at the end of a line.

    `find_end(text, is_last)` returns the last offset at which `text` may be split, where `is_last`
    says that no more text will follow. Whatever remains after the final split, such as a last line
    with no line ending, is yielded as a chunk of its own. With `may_grow` that chunk never has a
    line ending, which marks it as unfinished. `name` is the input's name, for messages.
    """
    pending = b""
    line = 1
    errors: list[Exception] = []
    for chunk in defer_errors(chunks, errors):
        # Classic Mac OS ends lines with a bare CR. A CR in the last byte may be half of a CRLF, so
        # it is converted only when the next chunk arrives.
        if b"\r" in chunk and b"\n" not in chunk:
            chunk = chunk[:-1].replace(b"\r", b"\n") + chunk[-1:]
        if chunk and pending.endswith(b"\r") and not chunk.startswith(b"\n"):
            pending = pending[:-1] + b"\n"
        pending += chunk
        end = find_end(pending, False)
        complete, pending = pending[:end], pending[end:]
        if len(pending) > MAX_LINE_BYTES:
            raise InputError(
                f"{name}, from line {line:,}: a line or a quoted cell is longer than "
                f"{MAX_LINE_BYTES >> 20} MiB. Look for a quote that is never closed."
            )
        if complete or not chunk:
            yield line, complete
            line += int(np.count_nonzero(np.frombuffer(complete, np.uint8) == ord("\n")))

    if end := find_end(pending, True):
        yield line, pending[:end]
    yield from raise_deferred(errors)
    if rest := pending[end:]:
        yield line + pending.count(b"\n", 0, end), rest.rstrip(b"\n") if may_grow else rest


def skip_to_line(chunks: Iterable[LineChunk], first_line: int) -> Iterator[LineChunk]:
    """Yield the chunks with every line before number `first_line` removed."""
    for line, text in chunks:
        if line < first_line:
            *skipped, text = text.split(b"\n", first_line - line)
            line += len(skipped)
        yield line, text


def peek_lines(
    chunks: Iterator[bytes],
    split: Callable[[Iterator[bytes]], Iterator[LineChunk]],
    is_enough: Callable[[bytes, bool], bool],
) -> tuple[bytes, Iterator[bytes]]:
    """Return the start of the text, and an iterator over all the chunks, including those read.

    `split` regroups the chunks into lines. Reading stops when `is_enough(start, is_idle)` is true,
    where `is_idle` says that a pipe has no more text for now. If reading fails after a complete
    line with a digit in it, the error is deferred: the iterator raises it after the chunks read.
    """
    errors: list[Exception] = []
    unread = defer_errors(chunks, errors)
    consumed = []

    def recorded() -> Iterator[bytes]:
        for chunk in unread:
            if chunk:
                consumed.append(chunk)
            yield chunk
        yield from raise_deferred(errors)

    start = b""
    try:
        for _, text in split(recorded()):
            start += text
            if is_enough(start, not text):
                break
    except (InputError, StopRequested):
        if not re.search(rb"\d.*\n", start):
            raise
    return start, itertools.chain(consumed, unread, raise_deferred(errors))


def parse_on_threads(
    parse: Callable[[int, bytes], Parsed], chunks: Iterable[LineChunk]
) -> Iterator[Parsed]:
    """Call `parse(first_line, text)` for each chunk on a thread pool, and yield results in order.

    After an empty chunk, all pending results are yielded before another chunk is read.
    """
    with thread_workers(MAX_PARSER_THREADS) as workers:
        yield from workers.map(lambda chunk: parse(*chunk), chunks, _is_idle)


def _is_idle(chunk: LineChunk) -> bool:
    _, text = chunk
    return not text
