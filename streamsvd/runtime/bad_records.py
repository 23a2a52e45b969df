"""Bad records, which are the lines, rows or documents of an input that cannot be read.

A reader raises `RecordError` for such a record. With `--skip-bad-rows` it reports a `BadRecord`
instead, and goes on. `FormatWatch` ends the reading if most recent records are bad.
"""

from collections import deque
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from streamsvd.runtime.errors import InputError

# The format has changed if more than half of this many consecutive records are bad.
FORMAT_WINDOW = 1000
# A pass may end before that shows, so its last records are also judged in a smaller window.
FINAL_WINDOW = 200
# That takes at least this many bad records.
MIN_FINAL_BAD = 20
# This many are enough if the pass has no good record at all.
MIN_ONLY_BAD = 3


class RecordError(InputError):
    """One record cannot be read, but those after it can.

    `place` locates the record, as in "a.csv, line 7". `problem` continues that sentence, so it
    starts with its own punctuation, as in " is not JSON" or ": the weight is negative".
    """

    def __init__(self, place: str, problem: str, remedy: str) -> None:
        super().__init__(place, problem, remedy)  # These arguments let a worker pickle the error.
        self.statement = place + problem
        self.reason = problem.lstrip(",: ").removeprefix("and ")
        self.remedy = remedy

    def __str__(self) -> str:
        return f"{self.statement}. {self.remedy}".rstrip()


class FormatChanged(InputError):
    """Most recent records are bad. All the good rows that were read have been passed on."""


class ChangedHeader(RecordError, FormatChanged):
    """A record has the header's names in another order. To skip it would misread what follows."""


class BadRecord(NamedTuple):
    """A record that was left out."""

    error: RecordError
    input_name: str
    line: int | None  # the line on which it starts, from 1; None in a binary file
    text: bytes  # as it was read, or a binary row's values written out
    row: int = 0  # the row number that it keeps

    @classmethod
    def of(cls, error: RecordError, input_name: str, line: int | None, text: bytes) -> "BadRecord":
        """Return the record of a caught error. The row number is filled in later."""
        # These refer to the parser's variables, and would keep its whole chunk in memory.
        error.__traceback__ = error.__context__ = error.__cause__ = None
        return cls(error, input_name, line, text.rstrip(b"\r\n"))


def first_fatal(bad_records: Iterable[BadRecord], skip_bad: bool) -> BadRecord | None:
    """Return the first bad record that ends the reading, which without `skip_bad` is any."""
    for record in bad_records:
        if not skip_bad or isinstance(record.error, ChangedHeader):
            return record
    return None


def check_not_header(cells: Sequence[str], names: Sequence[str], place: str) -> None:
    """Raise if a record is the header again, as after a log's rotation."""
    if list(cells) == list(names):
        raise RecordError(place, " repeats the header", "Remove the line.")
    if sorted(cells) == sorted(names):
        raise ChangedHeader(
            place,
            " is a header with the columns in another order, so the format has changed",
            "Send the rows after it with the columns in the first order.",
        )


class BlockTally(NamedTuple):
    """What became of the consecutive records of one block."""

    added: int
    skipped: int  # for a missing value, or as bad records
    bad_records: tuple[BadRecord, ...]
    stop_row: int  # one more than the number of the last record
    id_offset: int = 0  # identifies the input
    is_unfinished: bool = False  # whether the record is a last line that may be incomplete
    has_unnumbered_lines: bool = False  # as in `Block`

    def shifted(self, shift: int) -> "BlockTally":
        """Return the tally with `shift` added to every row number."""
        bad_records = tuple(bad._replace(row=bad.row + shift) for bad in self.bad_records)
        return self._replace(bad_records=bad_records, stop_row=self.stop_row + shift)


class FormatWatch:
    """Follows the records of a pass, and raises `FormatChanged` when most recent ones are bad."""

    def __init__(self) -> None:
        self._record_count = 0
        self._bad_positions = deque[int](maxlen=FORMAT_WINDOW // 2 + 1)  # in the pass, from 0
        self._latest: BadRecord | None = None
        self.has_changed = False

    def add(self, tally: BlockTally) -> None:
        """Count the next block."""
        self._record_count += tally.added + tally.skipped
        positions = self._bad_positions
        for record in tally.bad_records:
            if self.has_changed:
                return
            positions.append(self._record_count - (tally.stop_row - record.row))
            self._latest = record
            is_full = len(positions) == positions.maxlen
            self.has_changed = is_full and positions[-1] - positions[0] < FORMAT_WINDOW

    def check(self) -> None:
        """Raise if most of the records in any window so far were bad."""
        if self.has_changed:
            self._raise(
                len(self._bad_positions), self._bad_positions[-1] - self._bad_positions[0] + 1
            )

    def check_at_end(self) -> None:
        """Raise if most of the pass's last records were bad."""
        window = min(FINAL_WINDOW, self._record_count)
        bad = sum(1 for position in self._bad_positions if position >= self._record_count - window)
        min_bad = MIN_ONLY_BAD if bad == self._record_count else MIN_FINAL_BAD
        if 2 * bad > window and bad >= min_bad:
            self._raise(bad, window)

    def _raise(self, bad: int, window: int) -> None:
        assert self._latest is not None
        raise FormatChanged(
            f"Stopped, as {bad:,} of {window:,} consecutive records are bad: the format seems to "
            f"have changed. For example, {self._latest.error.statement}. Check the program that "
            "writes the input, and the options that read it."
        )
