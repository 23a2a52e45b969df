"""Append to a JSON Lines file that outlives many runs, such as a log.

The file is opened anew for each write, so it may be rotated at any time. A write that fails leaves
nothing behind, and half a line from a process that was killed is removed by the next one.
"""

import json
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.archive import FileFormat
from streamsvd.runtime.files.writing import os_errors_naming

LOG_FORMAT = FileFormat("log", 1)  # of `--log`, whose every line names it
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
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file to write.")
        if path.exists() and not path.is_file():
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a+b") as file:
            file.seek(0)
            first_line = file.readline(_SEARCH_BYTES)
        start = f'{{"{first_key}": '.encode()
        has_keys = first_line.startswith(start) and f'"{other_key}": '.encode() in first_line
        is_half_written = not first_line.endswith(b"\n") and start.startswith(
            first_line[: len(start)]
        )
        if not (has_keys or is_half_written):
            raise InputError(
                f"{path} exists, and streamsvd did not write it as this kind of output. "
                "Move it away, or choose another name."
            )
        if (end := self._start_of_line(self.size)) < self.size:
            os.truncate(path, end)

    @property
    def size(self) -> int:
        """The file's size in bytes, which is 0 if it has been moved away or is a device."""
        return self.path.stat().st_size if self.path.is_file() else 0

    def append(self, lines: Iterable[bytes]) -> None:
        """Append all the lines, or raise `OSError` and append none."""
        unwritten = memoryview(b"".join(lines))
        total = len(unwritten)
        with os_errors_naming(self.path), self.path.open("ab", buffering=0) as file:
            try:
                while unwritten:
                    unwritten = unwritten[file.write(unwritten) :]
            except OSError:
                if written := total - len(unwritten):
                    with suppress(OSError):
                        file.truncate(file.tell() - written)
                raise

    def sync(self) -> None:
        """Wait until the lines so far would survive a power cut."""
        if self.path.is_file():
            with os_errors_naming(self.path), self.path.open("ab") as file:
                os.fsync(file.fileno())

    def read_from(self, offset: int) -> list[bytes]:
        """Return the lines from a byte offset to the end, with their line endings."""
        if offset >= self.size:
            return []
        with self.path.open("rb") as file:
            file.seek(offset)
            return file.readlines()

    def last_line(self) -> bytes:
        """Return the last line, or no bytes if there is none."""
        return b"".join(self.read_from(self._start_of_line(max(self.size - 1, 0))))

    def _start_of_line(self, offset: int) -> int:
        """Return the offset just past the last newline before `offset`, or 0."""
        while offset:
            start = max(offset - _SEARCH_BYTES, 0)
            with self.path.open("rb") as file:
                file.seek(start)
                newline = file.read(offset - start).rfind(b"\n")
            if newline >= 0:
                return start + newline + 1
            offset = start
        return 0
