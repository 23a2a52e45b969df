"""Read a pipe without waiting on it for long, and stop between two lines."""

import os
import select
import time
from collections.abc import Iterable, Iterator
from threading import Event
from typing import Never, TypeVar

from streamsvd.runtime.errors import InputError

PATIENCE = 0.2  # seconds

Item = TypeVar("Item")


class Stopped(Exception):
    """A signal asked for the work to end. All that was read has been handed on."""


def until_fault(items: Iterable[Item], faults: list[Exception]) -> Iterator[Item]:
    """Yield the items, and end quietly on bad input or a signal, which is added to `faults`.

    A pipe cannot be read again. So a step that holds items hands them on first, and then raises.
    """
    try:
        yield from items
    except (InputError, Stopped) as fault:
        faults.append(fault)


def raising(faults: list[Exception]) -> Iterator[Never]:
    """Return an empty iterator that raises what `until_fault` caught, if anything."""
    yield from ()
    if faults:
        raise faults[0]


def pipe_chunks(descriptor: int, size: int, stop: Event) -> Iterator[bytes]:
    """Chunks of up to `size` bytes. An empty one says that the writer is slow just now."""
    chunk = last = b""
    while not stop.is_set():
        parts: list[bytes] = []
        wanted, deadline = size, time.monotonic() + PATIENCE
        while wanted and _ready(descriptor, deadline - time.monotonic()):
            if not (part := os.read(descriptor, min(wanted, 1 << 20))):
                yield b"".join(parts)
                return
            parts.append(part)
            wanted -= len(part)
        if chunk := b"".join(parts):
            yield (last := chunk)
        if wanted:
            yield b""
    # The next reader of this pipe must not start in the middle of a line.
    deadline = time.monotonic() + 5 * PATIENCE
    while last and not last.endswith(b"\n") and _ready(descriptor, deadline - time.monotonic()):
        yield (last := os.read(descriptor, 1))
    yield b""
    raise Stopped


def _ready(descriptor: int, seconds: float) -> bool:
    if seconds <= 0:
        return False
    # Windows cannot select on a pipe, so there the read itself waits.
    return os.name == "nt" or bool(select.select([descriptor], [], [], seconds)[0])
