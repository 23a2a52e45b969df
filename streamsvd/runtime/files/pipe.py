"""Read from a pipe with a timeout, and stop at a line boundary when a signal asks to.

A pipe cannot be read twice. So when an error or a signal ends the reading, every stage must first
pass on the data that it has buffered. `defer_errors` holds the exception back until then, and
`raise_deferred` raises it.
"""

import os
import select
import time
from collections.abc import Iterable, Iterator
from threading import Event
from typing import Never, TypeVar

from streamsvd.runtime.errors import InputError

CHUNK_WAIT_SECONDS = 0.2  # the maximum wait for a chunk to fill
LINE_WAIT_SECONDS = 1.0  # the maximum wait for the rest of the last line, after a request to stop
MAX_READ_BYTES = 1 << 20  # the maximum size of one `os.read`

Item = TypeVar("Item")


class StopRequested(Exception):
    """A signal asked the program to stop. All the data that was read has already been yielded."""


def defer_errors(items: Iterable[Item], errors: list[Exception]) -> Iterator[Item]:
    """Yield the items, catching an `InputError` or `StopRequested` and appending it to `errors`.

    The caller can then flush its buffer, and raise the error afterwards with `raise_deferred`.
    """
    try:
        yield from items
    except (InputError, StopRequested) as error:
        errors.append(error)


def raise_deferred(errors: list[Exception]) -> Iterator[Never]:
    """Return an iterator that yields nothing, and raises the error that `defer_errors` caught.

    `errors` is examined only when the iterator is advanced, and may be empty.
    """
    yield from ()
    if errors:
        raise errors[0]


def pipe_chunks(descriptor: int, size: int, stop: Event) -> Iterator[bytes]:
    """Yield chunks of up to `size` bytes from a pipe, until it closes or `stop` is set.

    An empty chunk means that no more data is ready, so the consumer should process what it has.
    Once `stop` is set, this reads to the end of the current line, and raises `StopRequested`.
    """
    last_chunk = b""
    while not stop.is_set():
        parts: list[bytes] = []
        missing = size
        deadline = time.monotonic() + CHUNK_WAIT_SECONDS
        while missing and _wait_until_readable(descriptor, deadline):
            part = os.read(descriptor, min(missing, MAX_READ_BYTES))
            if not part:  # The writer has closed the pipe.
                yield b"".join(parts)
                return
            parts.append(part)
            missing -= len(part)
        if parts:
            last_chunk = b"".join(parts)
            yield last_chunk
        if missing:
            yield b""

    # The next reader of this pipe must not start in the middle of a line.
    deadline = time.monotonic() + LINE_WAIT_SECONDS
    while last_chunk and not last_chunk.endswith(b"\n"):
        if not _wait_until_readable(descriptor, deadline):
            break
        last_chunk = os.read(descriptor, 1)
        yield last_chunk
    yield b""
    raise StopRequested


def _wait_until_readable(descriptor: int, deadline: float) -> bool:
    """Return whether the pipe becomes readable before `time.monotonic` reaches `deadline`."""
    seconds = deadline - time.monotonic()
    if seconds <= 0:
        return False
    if os.name == "nt":  # Windows cannot select on a pipe, so there the read itself blocks.
        return True
    readable, _, _ = select.select([descriptor], [], [], seconds)
    return bool(readable)
