"""Append to a JSON Lines file that outlives many runs, such as a log.

The file is opened anew for each write, so it may be rotated at any time. A write that fails leaves
nothing behind, and half a line from a process that was killed is removed by the next one.
"""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from io import FileIO
from pathlib import Path

from streamsvd.runtime.files.writing import check_safe_to_overwrite, os_errors_naming

_SEARCH_BYTES = 1 << 16  # read at a time, in the backward search for the start of a line


def json_line(content: Mapping[str, object]) -> bytes:
    """Return one line of strict JSON, in ASCII, so that no reader finds a line break inside it."""
    return json.dumps(content, allow_nan=False).encode() + b"\n"


class AppendedFile:
    """A file of lines that each begin with the JSON key `first_key`, and that have `other_key` too.

    The constructor creates the file, so that a wrong path is reported before any input is read. It
    raises if the file has other content. A device or a named pipe is simply written to.
    """

    def __init__(self, path: Path, first_key: str, other_key: str) -> None:
        self.path = path
        self._device: FileIO | None = None
        if path.exists() and not (path.is_file() or path.is_dir()):
            self._device = path.open("ab", buffering=0)  # To close a pipe would end its reader.
            return
        check_safe_to_overwrite(path, lambda path: _starts_with_keys(path, first_key, other_key))
        path.parent.mkdir(parents=True, exist_ok=True)
        path.open("a+b").close()

    @property
    def size(self) -> int:
        """The bytes in the file's complete lines. It is 0 for a device, or after a rotation."""
        return self._start_of_line(self.path.stat().st_size) if self.path.is_file() else 0

    def append(self, content: bytes) -> None:
        """Append all the lines of `content`, or raise `OSError` and append none."""
        with os_errors_naming(self.path):
            if self._device is not None:
                _write_all(self._device, content)
                return
            with self.path.open("a+b", buffering=0) as file:
                start = file.seek(self.size)
                if last_line := file.readall():
                    if _is_cut_off(last_line):
                        file.truncate(start)
                    elif not last_line.endswith(b"\n"):  # An editor dropped its line ending.
                        content = b"\n" + content
                start = file.seek(0, os.SEEK_END)
                try:
                    _write_all(file, content)
                except OSError:
                    with suppress(OSError):
                        file.truncate(start)
                    raise

    def sync(self) -> None:
        """Wait until the lines so far would survive a power cut."""
        if self.path.is_file():
            with os_errors_naming(self.path), self.path.open("ab") as file:
                os.fsync(file.fileno())

    def read(self, start: int, stop: int) -> bytes:
        """Return the bytes between two offsets, or as many as there are."""
        if start >= stop or not self.path.is_file():
            return b""
        with self.path.open("rb") as file:
            file.seek(start)
            return file.read(stop - start)

    def line_before(self, offset: int) -> bytes:
        """Return the line that ends at a byte offset, or no bytes at the start of the file."""
        return self.read(self._start_of_line(max(offset - 1, 0)), offset)

    def _start_of_line(self, offset: int) -> int:
        """Return the offset just past the last newline before `offset`, or 0."""
        while offset:
            start = max(offset - _SEARCH_BYTES, 0)
            newline = self.read(start, offset).rfind(b"\n")
            if newline >= 0:
                return start + newline + 1
            offset = start
        return 0


def _starts_with_keys(path: Path, first_key: str, other_key: str) -> bool:
    """Return whether a file's first line has these keys, or is the start of such a line."""
    with path.open("rb") as file:
        first_line = file.readline(_SEARCH_BYTES)
    start = f'{{"{first_key}": '.encode()
    has_keys = first_line.startswith(start) and f'"{other_key}": '.encode() in first_line
    is_half_written = start.startswith(first_line[: len(start)]) and _is_cut_off(first_line)
    return has_keys or is_half_written


def _is_cut_off(line: bytes) -> bool:
    """Return whether a last line has no line ending, and is not complete JSON either."""
    if line.endswith(b"\n"):
        return False
    with suppress(ValueError):
        json.loads(line)
        return False
    return len(line) != _SEARCH_BYTES  # A line of that length was only read in part.


def _write_all(file: FileIO, content: bytes) -> None:
    unwritten = memoryview(content)
    while unwritten:
        unwritten = unwritten[file.write(unwritten) :]
