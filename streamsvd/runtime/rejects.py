"""Count the rows that a run skips, and keep its bad records in the file of `--rejects`.

With `--state`, each bad record is in that file exactly once, whenever the process is killed. The
file is a write-ahead log: a record is on the disk before any state that counts it, and each state
stores how far the file had got. The lines after that mark are from a run that was killed before its
next checkpoint. When their records come again, they are recognised and not written twice.
"""

import base64
import json
import logging
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeVar

from streamsvd.runtime.bad_records import BadRecord, BlockTally, FormatWatch
from streamsvd.runtime.files.appending import AppendedFile, json_line

log = logging.getLogger(__name__)

# This many bad records are shown as warnings. Later ones are only counted.
MAX_SHOWN = 5
# While the file cannot be written, as on a full disk, this much may wait in memory: 64 MiB.
MAX_UNWRITTEN_BYTES = 1 << 26
# At most this much of the end of the file is searched for the lines of a killed run: 64 MiB.
MAX_UNCONFIRMED_BYTES = 1 << 26

Item = TypeVar("Item")


class RejectsMark(NamedTuple):
    """How far a rejects file had got at a checkpoint. State files store these field names."""

    path: str
    offset: int


class _UnconfirmedLine(NamedTuple):
    """A line that a killed run wrote, and that no state has counted."""

    offset: int
    row: object
    record: object


class RejectsFile:
    """The file of `--rejects`, which has a line of JSON for each bad record."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._file = AppendedFile(path, "input", "reason")
        self._unwritten: list[bytes] = []
        self._state_name: str | None = None
        self._unconfirmed = deque[_UnconfirmedLine]()

    @property
    def is_empty(self) -> bool:
        return not self._file.size

    def resume(self, state_path: Path, mark: RejectsMark | None) -> None:
        """Find the lines that were written for a state after its last checkpoint, if it had one."""
        self._state_name = state_path.name
        size = self._file.size
        is_same_file = mark and mark.path == str(self.path.resolve()) and mark.offset <= size
        offset = max(mark.offset if mark and is_same_file else 0, size - MAX_UNCONFIRMED_BYTES)
        for line in self._file.read_from(offset):
            with suppress(ValueError, KeyError, TypeError):  # It may be the second half of a line.
                entry = json.loads(line)
                if entry["state"] == self._state_name:
                    self._unconfirmed.append(
                        _UnconfirmedLine(offset, entry["row"], entry["record"])
                    )
            offset += len(line)

    def add(self, records: tuple[BadRecord, ...]) -> None:
        """Append the records. If that fails they wait for `commit`, unless too many are waiting."""
        for record in records:
            entry = self._entry(record)
            if not self._confirm(entry):
                self._unwritten.append(json_line(entry))
        try:
            self._write()
        except OSError:
            if sum(map(len, self._unwritten)) > MAX_UNWRITTEN_BYTES:
                raise

    def commit(self) -> RejectsMark:
        """Put every record so far on the disk, and return the mark for a state to store."""
        self._write()
        self._file.sync()
        offset = self._unconfirmed[0].offset if self._unconfirmed else self._file.size
        return RejectsMark(str(self.path.resolve()), offset)

    def _write(self) -> None:
        if self._unwritten:
            self._file.append(self._unwritten)
            self._unwritten = []

    def _confirm(self, entry: dict[str, object]) -> bool:
        """Return whether a killed run has written this entry already.

        Records come again in their order, so the lines that are passed over will never match.
        """
        while self._unconfirmed:
            line = self._unconfirmed.popleft()
            if (line.row, line.record) == (entry["row"], entry["record"]):
                return True
        return False

    def _entry(self, record: BadRecord) -> dict[str, object]:
        text = record.text.decode(errors="backslashreplace")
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


class SkippedRows:
    """The rows that a run has left out. Every pass reports its blocks here, in order.

    Each pass meets the same bad records, so one is shown and kept only by the first to reach it.
    With `is_quiet`, none is shown.
    """

    def __init__(self, rejects_path: Path | None = None, is_quiet: bool = False) -> None:
        self._is_quiet = is_quiet
        self.rejects = None if rejects_path is None else RejectsFile(rejects_path)
        self.bad = 0  # the number of bad records
        self.begin_pass()

    @property
    def total(self) -> int:
        return self.missing + self.bad

    def resume(self, state_path: Path, mark: RejectsMark | None) -> None:
        """Prepare to add to a state, whose last checkpoint stored `mark`."""
        if self.rejects is not None:
            self.rejects.resume(state_path, mark)
        elif mark is not None:
            log.warning(
                "Warning: earlier bad records are in %s, and this run's are only counted. To keep "
                "them too, give --rejects again.",
                mark.path,
            )

    def begin_pass(self) -> None:
        """Start again from the first row."""
        self.missing = 0  # the number of rows that `--skip-missing` has left out in this pass
        self._bad_in_pass = 0
        self._format = FormatWatch()

    def add(self, tally: BlockTally) -> None:
        """Count the next block of the pass."""
        self._format.add(tally)
        self.missing += tally.skipped - len(tally.bad_records)
        new_records = tally.bad_records[self.bad - self._bad_in_pass :]
        self._bad_in_pass += len(tally.bad_records)
        if new_records:
            if not self._is_quiet:
                self._show(new_records)
            self.bad = self._bad_in_pass
            if self.rejects is not None:
                self.rejects.add(new_records)

    def watch(self, blocks: Iterable[tuple[Item, BlockTally]]) -> Iterator[Item]:
        """Make a whole pass: count each block, and yield the item that comes with its tally."""
        self.begin_pass()
        for item, tally in blocks:
            self.add(tally)
            yield item
            self.check_format()
        self.end_pass()
        self.commit()

    def check_format(self) -> None:
        """Raise `FormatChanged` if most recent records were bad."""
        self._format.check()

    def end_pass(self) -> None:
        """Raise `FormatChanged` if most of the last records were bad."""
        self._format.check_at_end()

    def commit(self) -> RejectsMark | None:
        """Put every bad record so far on the disk, if they are kept. Raise `OSError` otherwise."""
        return None if self.rejects is None else self.rejects.commit()

    def _show(self, new_records: tuple[BadRecord, ...]) -> None:
        for count, record in enumerate(new_records[: MAX_SHOWN + 1], self.bad + 1):
            if count <= MAX_SHOWN:
                log.warning("Skipped a bad record: %s.", record.error.statement)
            elif count == MAX_SHOWN + 1 and self.rejects is None:
                log.warning("Later bad records are only counted. --rejects FILE keeps them all.")
            elif count == MAX_SHOWN + 1 and self.rejects is not None:
                log.warning("Later bad records are listed only in %s.", self.rejects.path)
