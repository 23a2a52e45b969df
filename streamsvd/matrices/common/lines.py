"""Cut text into chunks of whole lines, and parse the chunks on several threads."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import numpy as np

from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.pipe import Stopped, raising, until_fault
from streamsvd.runtime.workers import thread_workers

CHUNK_BYTES = 1 << 21
LONGEST_LINE = 1 << 26
MOST_THREADS = 8

Parsed = TypeVar("Parsed")


def end_of_whole_lines(text: bytes, is_last: bool) -> int:
    return text.rfind(b"\n") + 1


def whole_lines(
    chunks: Iterable[bytes], name: str, end_of: Callable[[bytes, bool], int] = end_of_whole_lines
) -> Iterator[tuple[int, bytes]]:
    """Each chunk with its first line's number. A last line with no ending is a chunk by itself.

    `end_of` says where some text may be cut, given whether it is the last.
    """
    held, line, faults = b"", 1, list[Exception]()
    for chunk in until_fault(chunks, faults):
        if b"\r" in chunk and b"\n" not in chunk:  # Old Macs end a line with a return alone.
            chunk = chunk[:-1].replace(b"\r", b"\n") + chunk[-1:]
        if chunk and held.endswith(b"\r") and not chunk.startswith(b"\n"):
            held = held[:-1] + b"\n"
        held += chunk
        end = end_of(held, False)
        lines, held = held[:end], held[end:]
        if len(held) > LONGEST_LINE:
            raise InputError(
                f"{name}, from line {line:,}: a line or a quoted cell runs on for "
                f"over {LONGEST_LINE >> 20} MiB. Look for a quote that is never closed."
            )
        if lines or not chunk:
            yield line, lines
            line += int(np.count_nonzero(np.frombuffer(lines, np.uint8) == ord("\n")))

    if end := end_of(held, True):
        yield line, held[:end]
    yield from raising(faults)
    if held[end:]:
        yield line + held.count(b"\n", 0, end), held[end:]


def from_line(chunks: Iterable[tuple[int, bytes]], first: int) -> Iterator[tuple[int, bytes]]:
    """The chunks without the lines before line `first`."""
    for line, lines in chunks:
        if line < first:
            parts = lines.split(b"\n", first - line)
            line, lines = line + len(parts) - 1, parts[-1]
        yield line, lines


def head(
    chunks: Iterator[tuple[int, bytes]], enough: Callable[[bytes, bool], bool]
) -> tuple[bytes, Iterator[tuple[int, bytes]]]:
    """The first lines, and all the chunks again. `enough` is also told whether a pipe is idle."""
    taken, start = [], b""
    try:
        for chunk in chunks:
            taken += [chunk] if chunk[1] else []
            start += chunk[1]
            if enough(start, not chunk[1]):
                break
    except (InputError, Stopped) as fault:  # It is raised again after the lines before it.
        if not re.search(rb"\d.*\n", start):
            raise
        chunks = raising([fault])
    return start, itertools.chain(taken, chunks)


def parsed(
    parse: Callable[[int, bytes], Parsed], chunks: Iterable[tuple[int, bytes]]
) -> Iterator[Parsed]:
    """Results in order. An empty chunk lets all that are in hand through, without reading on."""
    with thread_workers(MOST_THREADS) as workers:
        yield from workers.map(lambda chunk: parse(*chunk), chunks, lambda chunk: not chunk[1])
