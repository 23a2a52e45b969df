"""Cut text into chunks of whole lines, and parse the chunks on several threads."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import numpy as np

from streamsvd.errors import InputError
from streamsvd.workers import thread_workers

CHUNK_BYTES = 1 << 21
LONGEST_LINE = 1 << 26
MOST_THREADS = 8

Parsed = TypeVar("Parsed")


def whole_lines(chunks: Iterable[bytes], name: str) -> Iterator[tuple[int, bytes]]:
    """Each chunk with its first line's number. No chunk ends inside a line or a quoted cell.

    A last line with no line ending is a chunk by itself.
    """
    held, line = b"", 1
    for chunk in chunks:
        if b"\r" in chunk and b"\n" not in chunk:  # Old Macs end a line with a return alone.
            chunk = chunk[:-1].replace(b"\r", b"\n") + chunk[-1:]
        if chunk and held.endswith(b"\r") and not chunk.startswith(b"\n"):
            held = held[:-1] + b"\n"
        end = _last_break(held, chunk)
        lines, held = (held + memoryview(chunk)[:end], chunk[end:]) if end else (b"", held + chunk)
        if len(held) > LONGEST_LINE:
            raise InputError(
                f"{name}, from line {line:,}: a line or a quoted cell runs on for "
                f"over {LONGEST_LINE >> 20} MiB. Look for a quote that is never closed."
            )
        if lines or not chunk:
            yield line, lines
            line += int(np.count_nonzero(np.frombuffer(lines, np.uint8) == ord("\n")))
    if (end := held.rfind(b"\n") + 1) and held.count(b'"', 0, end) % 2 == held.count(b'"') % 2 == 1:
        yield line, held[:end]
        line, held = line + held.count(b"\n"), held[end:]
    if held:
        yield line, held


def _last_break(held: bytes, chunk: bytes) -> int:
    end = chunk.rfind(b"\n") + 1
    if b'"' not in chunk and b'"' not in held:
        return end
    place, quotes = end, held.count(b'"') + chunk.count(b'"', 0, end)
    while quotes % 2 and place:
        earlier = chunk.rfind(b"\n", 0, place - 1) + 1
        place, quotes = earlier, quotes - chunk.count(b'"', earlier, place)
    # A lone quote inside a cell, as in 5" disk, opens nothing, and must not hold up the rest.
    return place or (end if len(held) > CHUNK_BYTES else 0)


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
    for chunk in chunks:
        taken += [chunk] if chunk[1] else []
        start += chunk[1]
        if enough(start, not chunk[1]):
            break
    return start, itertools.chain(taken, chunks)


def parsed(
    parse: Callable[[int, bytes], Parsed], chunks: Iterable[tuple[int, bytes]]
) -> Iterator[Parsed]:
    """Results in order. An empty chunk lets all that are in hand through, without reading on."""
    with thread_workers(MOST_THREADS) as workers:
        yield from workers.map(lambda chunk: parse(*chunk), chunks, lambda chunk: not chunk[1])
