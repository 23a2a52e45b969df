"""Keep a run's bad records in the file of `--rejects`.

With `--state`, each bad record is in that file exactly once, whenever the process is killed. The
file is a write-ahead log: a record is on the disk before any state that counts it, and each state
stores how far the file had got. The lines after that mark are from a run that was killed before its
next checkpoint. When their records come again, they are recognised and not written twice.
"""

import base64
import json
import zlib
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from streamsvd.runtime.bad_records import BadRecord
from streamsvd.runtime.files.appending import AppendedFile, json_line

# With a state, lines wait for its next checkpoint until they are this large: 4 MiB.
BUFFER_BYTES = 1 << 22
# While the file cannot be written, as on a full disk, this much may wait in memory: 64 MiB.
MAX_UNWRITTEN_BYTES = 1 << 26
# At most this much of the end of the file is searched for the lines of a killed run: 64 MiB.
MAX_UNCONFIRMED_BYTES = 1 << 26


class RejectsMark(NamedTuple):
    """How far a rejects file had got at a checkpoint. State files store these field names."""

    offset: int
    checksum: int  # of the line before that offset, which shows whether the file is still the same
    path: str


class _UnconfirmedLine(NamedTuple):
    """A line that a killed run wrote, and that no state has counted."""

    offset: int
    row: int
    record: str


class RejectsFile:
    """The file of `--rejects`, which has a line of JSON for each bad record."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._file = AppendedFile(path, "input", "reason")
        self._unwritten = bytearray()
        self._state_name: str | None = None
        self._unconfirmed = deque[_UnconfirmedLine]()

    @property
    def is_empty(self) -> bool:
        return not self._file.size

    def resume(self, state_path: Path, mark: RejectsMark | None) -> None:
        """Find the lines that were written for a state after its last checkpoint, if it had one."""
        self._state_name = str(state_path.resolve())
        size = self._file.size
        offset = max(size - MAX_UNCONFIRMED_BYTES, 0)
        if mark and offset <= mark.offset <= size and self._checksum(mark.offset) == mark.checksum:
            offset = mark.offset
        for line in self._file.read(offset, size).splitlines(keepends=True):
            with suppress(ValueError, KeyError, TypeError):  # It may be the second half of a line.
                entry = json.loads(line)
                if entry["state"] == self._state_name:
                    self._unconfirmed.append(
                        _UnconfirmedLine(offset, int(entry["row"]), entry["record"])
                    )
            offset += len(line)

    def add(self, records: tuple[BadRecord, ...]) -> None:
        """Append the records. If that fails they wait for `commit`, unless too many are waiting.

        With a state they also wait until many have gathered. A crash then seldom leaves any line
        unconfirmed, which matters if the file is rotated before the next run.
        """
        for record in records:
            if not self._confirm(record):
                self._unwritten += json_line(self._entry(record))
        if self._state_name is not None and len(self._unwritten) < BUFFER_BYTES:
            return
        try:
            self._write()
        except OSError:
            if len(self._unwritten) > MAX_UNWRITTEN_BYTES:
                raise

    def commit(self) -> RejectsMark:
        """Put every record so far on the disk, and return the mark for a state to store."""
        self._write()
        self._file.sync()
        offset = self._unconfirmed[0].offset if self._unconfirmed else self._file.size
        return RejectsMark(offset, self._checksum(offset), str(self.path.resolve()))

    def _checksum(self, offset: int) -> int:
        return zlib.crc32(self._file.line_before(offset))

    def _write(self) -> None:
        if self._unwritten:
            self._file.append(bytes(self._unwritten))
            self._unwritten.clear()

    def _confirm(self, record: BadRecord) -> bool:
        """Return whether a killed run has written this record already.

        Records come again in their order, so the lines of earlier rows will never match, and are
        dropped. Those of later rows stay: this record's own line may have been rotated away.
        """
        while self._unconfirmed and self._unconfirmed[0].row <= record.row:
            line = self._unconfirmed.popleft()
            if (line.row, line.record) == (record.row, _as_text(record)):
                return True
        return False

    def _entry(self, record: BadRecord) -> dict[str, object]:
        text = _as_text(record)
        entry: dict[str, object] = {
            "input": record.input_name,
            "line": record.line,
            "row": record.row,
            "reason": record.error.reason,
            "record": text,
        }
        if text.encode() != record.text:  # JSON cannot hold bytes that are not UTF-8.
            entry["base64"] = base64.b64encode(record.text).decode()
        if self._state_name is not None:
            entry["state"] = self._state_name
        return entry


def _as_text(record: BadRecord) -> str:
    return record.text.decode(errors="backslashreplace")
